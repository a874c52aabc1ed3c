"""What a still's file says beside its pixels. It is read only to be written again."""

import io
import re
import struct
import warnings
import zlib
from contextlib import suppress
from typing import Any

from PIL import Image

from gpuvivid.media.boxes import boxes
from gpuvivid.media.stills import jpeg, png
from gpuvivid.media.stills.still import Notes

XMP_TAG, IPTC_TAG, SUB_DIRECTORIES = 700, 33723, (0x8769, 0x8825)
_INTEROPERABILITY = 0xA005
_DESCRIPTIVE = (
    269,
    270,
    271,
    272,
    285,
    305,
    306,
    315,
    316,
    18246,
    18249,
    33432,
    *range(40091, 40096),
)
"""The fields of the first directory that do not describe how the pixels are stored."""
_LARGEST = 1 << 26


def exif_fields(exif: bytes | None) -> dict[int, dict[int, Any]]:
    """By directory, where the first is 0."""
    fields: dict[int, dict[int, Any]] = {}
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # cameras write broken EXIF
        (tags := Image.Exif()).load(exif or b"")
        fields[0] = {tag: tags[tag] for tag in _DESCRIPTIVE if tag in tags}
        for pointer in SUB_DIRECTORIES:
            fields[pointer] = {
                t: v for t, v in tags.get_ifd(pointer).items() if t != _INTEROPERABILITY
            }
    return {pointer: found for pointer, found in fields.items() if found}


def _iptc_of(resources: bytes) -> bytes:
    """From Photoshop's resources, or as it is if it is bare."""
    if not resources.startswith(b"8BIM"):
        return resources
    match = re.search(rb"8BIM\x04\x04(.)", resources, re.DOTALL)
    at = match.end() + (match[1][0] | 1) if match else len(resources)
    return resources[at + 4 :][: int.from_bytes(resources[at : at + 4])]


def _of_jpeg(data: bytes, notes: Notes) -> None:
    end = 0
    for marker, start, end in jpeg.segments(data):
        body = data[start:end]
        if marker == 0xE0 and body.startswith(b"JFIF\0") and body[7:8] in (b"\1", b"\2"):
            across, down = (n * (1, 2.54)[body[7] - 1] for n in struct.unpack_from(">HH", body, 8))
            notes.dpi = across, down
        elif marker == 0xE1 and body.startswith(jpeg.XMP_MARK):
            notes.xmp = body.removeprefix(jpeg.XMP_MARK)
        elif marker == 0xED or (marker == 0xE1 and body.startswith(b"http://ns.adobe.com/xmp/ext")):
            notes.segments.append((marker, body))
            notes.iptc = notes.iptc or (_iptc_of(body[14:]) if marker == 0xED else b"")
            notes.others += ["extended XMP"] * (marker == 0xE1)
        elif marker == 0xFE:
            notes.text["Comment"] = body.rstrip(b"\0").decode(errors="replace")
        elif marker == 0xEB:
            notes.others.append("content credentials")
        elif marker in jpeg.FRAME_MARKERS and body[5] == 3:
            notes.subsampling = {0x11: "4:4:4", 0x21: "4:2:2", 0x22: "4:2:0"}.get(body[7], "other")
    if re.search(rb"\xff\xd9\0*(\xff\xd8\xff|.{4}ftyp)", data[end:], re.DOTALL):
        notes.others.append("the gain map, preview or clip that follows the picture")


def _of_png(data: bytes, notes: Notes) -> None:
    for name, chunk in png.chunks_of(data):
        body = bytes(chunk[8:-4]) if name[1:] == b"TXt" or name in (b"tEXt", b"pHYs") else b""
        if name == b"pHYs" and body[8:] == b"\1":
            across, down = (0.0254 * n for n in struct.unpack_from(">II", body))
            notes.dpi = across, down
        elif name == b"caBX":
            notes.others.append("content credentials")
        elif body and name != b"pHYs":
            key, _, text = body.partition(b"\0")
            is_packed = name == b"zTXt" or (name == b"iTXt" and text[0] == 1)
            text = text[2:].split(b"\0", 2)[2] if name == b"iTXt" else text[is_packed:]
            text = zlib.decompressobj().decompress(text, _LARGEST) if is_packed else text
            if key == png.XMP_KEY:
                notes.xmp = text
            elif key == png.IPTC_KEY:
                notes.iptc = _iptc_of(bytes.fromhex(text.split(None, 2)[2].decode()))
            else:
                notes.text[key.decode("latin-1")] = text.decode(
                    "utf-8" if name == b"iTXt" else "latin-1", "replace"
                )


def _of_tiff(data: bytes, notes: Notes) -> None:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as file:
        tags = file.pages[0].tags
        xmp, iptc = (tags.get(code) for code in (XMP_TAG, IPTC_TAG))
        notes.xmp, notes.iptc = (
            data[t.valueoffset :][: t.valuebytecount] if t else b"" for t in (xmp, iptc)
        )
        if 282 in tags and (unit := {2: 1, 3: 2.54}.get(tags.valueof(296, 2))):
            across, down = (unit * side for side in file.pages[0].resolution)
            notes.dpi = across, down
        notes.others += ["further pages"] * (len(file.pages) > 1) + ["layers"] * (37724 in tags)
    if fields := exif_fields(data):
        exif = Image.Exif()
        exif.update(fields.pop(0, {}) | fields)
        notes.exif = exif.tobytes()


def _of_heic(data: bytes, notes: Notes) -> None:
    import pillow_heif

    file = pillow_heif.open_heif(io.BytesIO(data))
    notes.exif, notes.xmp = file.info.get("exif") or b"", file.info.get("xmp") or b""
    notes.iptc = next(
        (m["data"] for m in file.info.get("metadata", ()) if m["type"] == "iptc"), b""
    )
    if len(file) > 1 or file.info.get("depth_images") or file.info.get("aux"):
        notes.others.append("further pictures, such as a gain map or a depth map")


def _of_jxl(data: bytes, notes: Notes) -> None:
    import imagecodecs

    for name, start, end in boxes(lambda at, n: data[at : at + n], 0, len(data) * (data[0] == 0)):
        body = data[start:end]
        if name == b"brob":
            name, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_LARGEST))
        notes.exif = body[4 + int.from_bytes(body[:4]) :] if name == b"Exif" else notes.exif
        notes.xmp = body if name == b"xml " else notes.xmp


def _of_exr(data: bytes, notes: Notes) -> None:
    import OpenEXR

    parts = OpenEXR.File(io.BytesIO(data), header_only=True).parts
    if len(parts) > 1 or {channel.name for channel in parts[0].header["channels"]} - set("RGBAY"):
        notes.others.append("further layers")
    notes.text = {k: v for k, v in parts[0].header.items() if isinstance(v, str)}


def _through_pillow(data: bytes, notes: Notes) -> None:
    with Image.open(
        io.BytesIO(data), formats=("AVIF", "WEBP", "GIF", "BMP", "PSD", "JPEG2000")
    ) as image:
        resources = {code: body for code, _, body in getattr(image, "resources", ())}
        notes.exif = image.info.get("exif") or resources.get(1058, b"")
        notes.xmp, notes.iptc = (
            image.info.get("xmp") or resources.get(1060, b""),
            resources.get(1028, b""),
        )
        notes.dpi = image.info.get("dpi") if all(image.info.get("dpi", [0])) else None
        notes.others += ["layers"] * bool(getattr(image, "layers", None))
        if image.format == "GIF" and (comment := image.info.get("comment")):
            notes.text["Comment"] = comment.decode(errors="replace")


_READERS = {
    "jpeg": _of_jpeg,
    "png": _of_png,
    "tiff": _of_tiff,
    "heic": _of_heic,
    "jxl": _of_jxl,
    "exr": _of_exr,
}


def notes_of(kind: str, data: bytes, exif: bytes | None) -> Notes:
    notes = Notes(exif or b"")
    try:
        if kind not in ("radiance", "pnm", "tga", "qoi"):
            with warnings.catch_warnings(action="ignore"):
                _READERS.get(kind, _through_pillow)(data, notes)
    except Exception:  # each library has its own kinds
        notes.others.append("metadata that cannot be read")
    return notes
