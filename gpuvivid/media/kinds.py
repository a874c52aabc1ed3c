"""Identifies a file's format from its first bytes."""

import re
import struct

from gpuvivid.errors import MediaError
from gpuvivid.media.source import UnknownFormatError

MEDIA_EXTENSIONS = frozenset(
    """jpg jpeg jpe jfif png apng tif tiff webp avif heic heif hif gif bmp exr hdr pic mp4 m4v
    mov mkv webm avi flv ts mts m2ts mpg mpeg m2v vob mxf wmv asf ogv nut y4m ivf obu h264
    264 h265 265 hevc 3gp mjpeg mjpg dv jxl jp2 j2k j2c jpc jpf jpx jph pbm ppm pgm pnm pam
    pfm tga qoi psd psb dib dpx cin dng cr2 cr3 crw nef nrw arw raf orf rw2 pef srw x3f m4s
    cmfv rm rmvb 3g2 f4v wtv ico cur icns dds ktx ktx2 pcx sgi ras xcf svg eps jxr wdp bpg
    flif dcm fits xbm xpm mng braw r3d""".split()
)

_SIGNATURES = {
    b"\xff\xd8\xff": "jpeg",
    b"\x89PNG\r\n\x1a\n": "png",
    b"GIF87a": "gif",
    b"GIF89a": "gif",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"v/1\x01": "exr",
    b"#?RADIANCE": "radiance",
    b"#?RGBE": "radiance",
    b"\x1aE\xdf\xa3": "matroska",
    b"\xff\x0a": "jxl",
    b"\0\0\0\x0cJXL \r\n\x87\n": "jxl",
    b"\0\0\0\x0cjP  \r\n\x87\n": "jpeg2000",
    b"\xff\x4f\xff\x51": "jpeg2000",
    b"qoif": "qoi",
    b"8BPS": "psd",
}
_UNSUPPORTED_IMAGES = {
    "a camera raw file": rb"FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM|II\x1a\0\0\0HEAP"
    rb"|.{4}ftypcrx ",
    "a DPX or Cineon image": rb"SDPX|XPDS|\x80\x2a\x5f\xd7",
    "a DDS or KTX texture": rb"DDS \x7c|\xabKTX ",
    "an icon": rb"\x00\x00[\x01\x02]\x00[\x01-\x20]\x00...\x00|icns\x00",
    "a JPEG XR image": rb"II\xbc",
    "a BPG or FLIF image": rb"BPG\xfb|FLIF",
    "a GIMP document": rb"gimp xcf ",
    "a PCX image": rb"\x0a[\x00\x02-\x05]\x01[\x01\x02\x04\x08]",
    "an SGI or Sun raster image": rb"\x01\xda[\x00\x01][\x01\x02]|\x59\xa6\x6a\x95",
    "a DICOM or FITS image": rb".{128}DICM|SIMPLE  =",
    "an MNG animation": rb"\x8aMNG",
    "an SVG drawing": rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<svg",
}
# FFmpeg searches whatever it is given for a stream, and would find the media inside these.
_DOCUMENTS = {
    "a tar archive": rb".{257}ustar[\0 ]|[^\0].{99}[0-7 ]{6,7}[\0 ]{1,2}[0-7 \0]{48}",
    "a PDF document": rb"[\t-~\xef\xbb\xbf]*?%PDF-\d",
    "a zip archive, or a document that is stored as one": rb"PK(?:\x03\x04|\x05\x06|\x07\x08)",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a 7z archive": rb"7z\xbc\xaf\x27\x1c",
    "a cpio or ar archive": rb"07070[127]|!<arch>\n",
    "a compressed file": rb"\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|\x04\x22M\x18",
    "a Microsoft Office document": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1|\{\\rtf",
    "a PostScript document": rb"%!PS|\xc5\xd0\xd3\xc6",
    "a Parquet or Arrow table": rb"PAR1|ARROW1",
    "an SQLite database": rb"SQLite format 3\0",
    "an HDF5 or NumPy file": rb"\x89HDF\r\n|\x93NUMPY",
    "a web archive": rb"WARC/\d",
}
_POINTER_FILES = {
    "a Git LFS pointer, not the file itself; fetch that with `git lfs pull`": (
        rb"(?:\xef\xbb\xbf)?version https://(?:git-lfs|hawser)\.github\.com/spec/"
    ),
    "a git-annex pointer, not the file itself; fetch that with `git annex get`": (
        rb"[./]*(?:git)?/annex/objects/"
    ),
}


_BMP_HEADER_SIZES = [size.to_bytes(4, "little") for size in (12, 40, 52, 56, 64, 108, 124)]
_HEIF_BRANDS = {b"avif", b"heic", b"heix", b"mif1"}
_MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"styp")
_TGA_HEADER = struct.Struct("<xBB2xHB4xHHBB")
_TGA_RUN_LENGTH_BIT = 8
_TGA_COLOR_MAPPED = 1


def refuse_other_files(head: bytes) -> None:
    """Raise if these bytes start an archive, a document, or a pointer to a file elsewhere."""
    if head.startswith(tuple(_SIGNATURES)) or head[4:8] == b"ftyp":
        return
    for name, pattern in _POINTER_FILES.items():
        if re.match(pattern, head):
            raise MediaError(f"it is {name}")
    for name, pattern in _DOCUMENTS.items():
        if re.match(pattern, head, re.DOTALL):
            raise UnknownFormatError(f"it is {name}, not an image or a video")


def _is_tga(head: bytes) -> bool:
    """Return whether every field of a TGA header makes sense, since it has no signature."""
    if len(head) < _TGA_HEADER.size:
        return False
    map_type, image_type, map_length, map_bits, width, height, pixel_bits, descriptor = (
        _TGA_HEADER.unpack_from(head)
    )
    image_type &= ~_TGA_RUN_LENGTH_BIT
    if image_type not in (1, 2, 3) or pixel_bits not in (1, 8, 15, 16, 24, 32):
        return False
    has_map = map_type == 1 and map_bits in (15, 16, 24, 32)
    needs_no_map = map_type == 0 and image_type != _TGA_COLOR_MAPPED and map_length == 0
    return (has_map or needs_no_map) and descriptor < 64 and 0 not in (width, height)


def sniff(head: bytes) -> str:
    """Return the kind of file that starts with these bytes, or "" if FFmpeg must tell."""
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head[:4] == b"RIFF":
        return "webp" if head[8:12] == b"WEBP" else "riff"
    if head[:2] == b"BM" and head[14:18] in _BMP_HEADER_SIZES:
        return "bmp"
    if head[4:8] == b"ftyp":
        box_end = min(int.from_bytes(head[:4]), len(head))
        brands = {head[i : i + 4] for i in range(8, box_end, 4)}
        is_animated_avif = b"avis" in brands
        if brands & _HEIF_BRANDS and not is_animated_avif:
            return "avif" if b"avif" in brands else "heic"
    if re.match(rb"P[1-6]\s+(#|\d+\s+[\d#])|P7\s+[A-Z#]|P[Ff]\s+\d+\s+\d", head):
        return "pnm"
    if _is_tga(head):
        return "tga"
    for name, pattern in _UNSUPPORTED_IMAGES.items():
        if re.match(pattern, head, re.DOTALL):
            raise MediaError(f"it is {name}, which is not read; convert it to PNG or TIFF")
    return "mp4" if head[4:8] in _MP4_FIRST_BOXES else ""
