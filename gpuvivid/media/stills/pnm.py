"""Reads PBM, PGM, PPM, PAM and PFM, through FFmpeg, which keeps 16 bits. PFM is linear light."""

import re

import av
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still

_DECODERS = {b"7": "pam", b"F": "pfm", b"f": "pfm"}


def _check_header(data: bytes) -> None:
    header = re.sub(rb"#[^\r\n]*", b"", data[2 : 1 << 16])  # without its comments
    if data[1:2] != b"7":
        check_size(*map(int, header.split(None, 2)[:2]))
        return
    header, _, _ = header.partition(b"ENDHDR")
    fields = dict(re.findall(rb"(WIDTH|HEIGHT)\s+(\d+)", header))
    check_size(int(fields[b"WIDTH"]), int(fields[b"HEIGHT"]))
    if b"CMYK" in header:
        raise MediaError("a PAM file of CMYK is not read; convert it to TIFF")


def _frame_to_array(frame: av.VideoFrame) -> Array:
    if frame.format.name.startswith("gbrp"):  # planar floats
        return frame.to_ndarray()
    if frame.format.name.startswith("mono"):
        frame = frame.reformat(format="gray")
    components = frame.format.components
    integer_type = "u2" if components[0].bits > 8 else "u1"
    sample_type = "f4" if "f32" in frame.format.name else integer_type
    byte_order = ">" if frame.format.name.endswith("be") else "<"
    padded_rows = np.frombuffer(memoryview(frame.planes[0]), byte_order + sample_type).reshape(
        frame.height, -1
    )
    rows = padded_rows[:, : frame.width * len(components)]
    return rows.reshape(frame.height, frame.width, -1).astype(sample_type)


def read(kind: str, data: bytes) -> Still:
    """Decode a file of any of these formats."""
    _check_header(data)
    codec = av.CodecContext.create(_DECODERS.get(data[1:2], "ppm"), "r")
    assert isinstance(codec, av.VideoCodecContext)
    pixels = _frame_to_array(codec.decode(av.Packet(data))[0])
    return Still(pixels, tags=Tags(transfer=LINEAR if pixels.dtype.kind == "f" else None))
