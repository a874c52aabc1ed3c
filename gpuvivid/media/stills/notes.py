"""Reads an image file's metadata, so that an edited copy can keep it."""

import io
import re
import struct
import warnings
import zlib
from contextlib import suppress

from PIL import Image
from PIL.ExifTags import IFD, Base

from gpuvivid.media.stills import jpeg, jxl, png
from gpuvivid.media.stills.still import ImageMetadata

MAIN_DIRECTORY = 0
_DESCRIPTIVE_TAGS = (
    Base.DocumentName,
    Base.ImageDescription,
    Base.Make,
    Base.Model,
    Base.PageName,
    Base.Software,
    Base.DateTime,
    Base.Artist,
    Base.HostComputer,
    Base.Rating,
    Base.RatingPercent,
    Base.Copyright,
    Base.XPTitle,
    Base.XPComment,
    Base.XPAuthor,
    Base.XPKeywords,
    Base.XPSubject,
)
"""The fields of EXIF's main directory that do not describe how the pixels are stored."""
_MAX_DECOMPRESSED_BYTES = 1 << 26
_CM_PER_INCH = 2.54
_JFIF_UNITS_PER_INCH = {b"\1": 1, b"\2": _CM_PER_INCH}
_TIFF_INCH = 2
_TIFF_UNITS_PER_INCH = {_TIFF_INCH: 1, 3: _CM_PER_INCH}
_TIFF_LAYERS_TAG = 37724
_SUBSAMPLINGS = {0x11: "4:4:4", 0x21: "4:2:2", 0x22: "4:2:0"}
_IPTC_RESOURCE = 1028
_EXIF_RESOURCE = 1058
_XMP_RESOURCE = 1060
_KINDS_WITHOUT_METADATA = ("radiance", "pnm", "tga", "qoi")


def exif_fields(exif: bytes | None) -> dict[int, dict[int, object]]:
    """Return the EXIF fields worth keeping, by directory and then by tag."""
    directories: dict[int, dict[int, object]] = {}
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # cameras write broken EXIF
        parsed = Image.Exif()
        parsed.load(exif or b"")
        directories[MAIN_DIRECTORY] = {
            int(tag): parsed[tag] for tag in _DESCRIPTIVE_TAGS if tag in parsed
        }
        for pointer in (IFD.Exif, IFD.GPSInfo):
            directories[int(pointer)] = {
                tag: value for tag, value in parsed.get_ifd(pointer).items() if tag != IFD.Interop
            }
    return {pointer: fields for pointer, fields in directories.items() if fields}


def _extract_iptc(resources: bytes) -> bytes:
    """Return the IPTC block among Photoshop's resources. A bare block is returned as it is."""
    if not resources.startswith(b"8BIM"):
        return resources
    match = re.search(rb"8BIM\x04\x04(.)", resources, re.DOTALL)
    if not match:
        return b""
    padded_name_length = ord(match[1]) | 1
    at = match.end() + padded_name_length
    size = int.from_bytes(resources[at : at + 4])
    return resources[at + 4 : at + 4 + size]


def _read_jpeg(data: bytes, metadata: ImageMetadata) -> None:
    end = 0
    for marker, start, end in jpeg.segments(data):
        body = data[start:end]
        if marker == jpeg.APP0 and body.startswith(b"JFIF\0"):
            if per_inch := _JFIF_UNITS_PER_INCH.get(body[7:8]):
                across, down = struct.unpack_from(">HH", body, 8)
                metadata.dpi = across * per_inch, down * per_inch
        elif marker == jpeg.APP1 and body.startswith(jpeg.XMP_PREFIX):
            metadata.xmp = body.removeprefix(jpeg.XMP_PREFIX)
        elif marker == jpeg.APP1 and body.startswith(b"http://ns.adobe.com/xmp/ext"):
            metadata.jpeg_segments.append((marker, body))
            metadata.others.append("extended XMP")
        elif marker == jpeg.APP13:
            metadata.jpeg_segments.append((marker, body))
            metadata.iptc = metadata.iptc or _extract_iptc(body[len(jpeg.PHOTOSHOP_PREFIX) :])
        elif marker == jpeg.COMMENT:
            metadata.text["Comment"] = body.rstrip(b"\0").decode(errors="replace")
        elif marker == jpeg.APP11:
            metadata.others.append("content credentials")
        elif marker in jpeg.FRAME_MARKERS:
            channels, luma_sampling = struct.unpack_from("5xBxB", body)
            if channels == 3:
                metadata.subsampling = _SUBSAMPLINGS.get(luma_sampling, "other")
    if re.search(rb"\xff\xd9\0*(\xff\xd8\xff|.{4}ftyp)", data[end:], re.DOTALL):
        metadata.others.append("the gain map, preview or clip that follows the picture")


def _read_png_text(name: bytes, body: bytes, metadata: ImageMetadata) -> None:
    key, _, text = body.partition(b"\0")
    is_compressed = name == b"zTXt"
    if name == b"zTXt":
        text = text[1:]  # after the compression method
    elif name == b"iTXt":
        is_compressed = text[0] == 1
        _language, _translated_key, text = text[2:].split(b"\0", 2)
    if is_compressed:
        text = zlib.decompressobj().decompress(text, _MAX_DECOMPRESSED_BYTES)
    if key == png.XMP_KEY:
        metadata.xmp = text
    elif key == png.IPTC_KEY:
        _type, _length, digits = text.split(None, 2)
        metadata.iptc = _extract_iptc(bytes.fromhex(digits.decode()))
    else:
        encoding = "utf-8" if name == b"iTXt" else "latin-1"
        metadata.text[key.decode("latin-1")] = text.decode(encoding, "replace")


def _read_png(data: bytes, metadata: ImageMetadata) -> None:
    for name, chunk in png.iter_chunks(data):
        body = png.chunk_body(chunk)
        if name == b"pHYs" and bytes(body[8:]) == b"\1":  # in pixels per metre
            across, down = struct.unpack_from(">II", body)
            metadata.dpi = across * png.METRES_PER_INCH, down * png.METRES_PER_INCH
        elif name == b"caBX":
            metadata.others.append("content credentials")
        elif body and name in (b"tEXt", b"zTXt", b"iTXt"):
            _read_png_text(name, bytes(body), metadata)


def _read_tiff(data: bytes, metadata: ImageMetadata) -> None:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = file.pages[0]

        def stored_bytes(code: int) -> bytes:
            tag = page.tags.get(code)
            return data[tag.valueoffset : tag.valueoffset + tag.valuebytecount] if tag else b""

        metadata.xmp = stored_bytes(Base.XMLPacket)
        metadata.iptc = stored_bytes(Base.IPTCNAA)
        per_inch = _TIFF_UNITS_PER_INCH.get(page.tags.valueof(Base.ResolutionUnit, _TIFF_INCH))
        if per_inch and Base.XResolution in page.tags:
            across, down = page.resolution
            metadata.dpi = across * per_inch, down * per_inch
        if len(file.pages) > 1:
            metadata.others.append("further pages")
        if _TIFF_LAYERS_TAG in page.tags:
            metadata.others.append("layers")
    if directories := exif_fields(data):
        exif = Image.Exif()
        exif.update(directories.pop(MAIN_DIRECTORY, {}))
        exif.update(directories)
        metadata.exif = exif.tobytes()


def _read_heic(data: bytes, metadata: ImageMetadata) -> None:
    import pillow_heif

    file = pillow_heif.open_heif(io.BytesIO(data))
    metadata.exif = file.info.get("exif") or b""
    metadata.xmp = file.info.get("xmp") or b""
    blocks = file.info.get("metadata", ())
    metadata.iptc = next((block["data"] for block in blocks if block["type"] == "iptc"), b"")
    if len(file) > 1 or file.info.get("depth_images") or file.info.get("aux"):
        metadata.others.append("further pictures, such as a gain map or a depth map")


def _read_jxl(data: bytes, metadata: ImageMetadata) -> None:
    import imagecodecs

    for name, body in jxl.container_boxes(data):
        if name == b"brob":  # another box, compressed
            name = body[:4]
            body = bytes(imagecodecs.brotli_decode(body[4:], out=_MAX_DECOMPRESSED_BYTES))
        if name == b"Exif":
            metadata.exif = body[4 + int.from_bytes(body[:4]) :]
        elif name == b"xml ":
            metadata.xmp = body


def _read_exr(data: bytes, metadata: ImageMetadata) -> None:
    import OpenEXR

    parts = OpenEXR.File(io.BytesIO(data), header_only=True).parts
    header = parts[0].header
    if len(parts) > 1 or {channel.name for channel in header["channels"]} - set("RGBAY"):
        metadata.others.append("further layers")
    metadata.text = {name: value for name, value in header.items() if isinstance(value, str)}


def _read_with_pillow(data: bytes, metadata: ImageMetadata) -> None:
    formats = ("AVIF", "WEBP", "GIF", "BMP", "PSD", "JPEG2000")
    with Image.open(io.BytesIO(data), formats=formats) as image:
        resources = {code: body for code, _, body in getattr(image, "resources", ())}
        metadata.exif = image.info.get("exif") or resources.get(_EXIF_RESOURCE, b"")
        metadata.xmp = image.info.get("xmp") or resources.get(_XMP_RESOURCE, b"")
        metadata.iptc = resources.get(_IPTC_RESOURCE, b"")
        if (dpi := image.info.get("dpi")) and all(dpi):
            metadata.dpi = dpi
        if getattr(image, "layers", None):
            metadata.others.append("layers")
        if image.format == "GIF" and (comment := image.info.get("comment")):
            metadata.text["Comment"] = comment.decode(errors="replace")


_READERS = {
    "jpeg": _read_jpeg,
    "png": _read_png,
    "tiff": _read_tiff,
    "heic": _read_heic,
    "jxl": _read_jxl,
    "exr": _read_exr,
}


def read_image_metadata(kind: str, data: bytes, exif: bytes | None) -> ImageMetadata:
    """Read a file's metadata. `exif` is any that was found when the image was decoded."""
    metadata = ImageMetadata(exif=exif or b"")
    if kind in _KINDS_WITHOUT_METADATA:
        return metadata
    try:
        with warnings.catch_warnings(action="ignore"):
            _READERS.get(kind, _read_with_pillow)(data, metadata)
    except Exception:  # each library raises its own types
        metadata.others.append("metadata that cannot be read")
    return metadata
