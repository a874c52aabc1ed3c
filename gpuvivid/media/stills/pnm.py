"""PBM, PGM, PPM, PAM and PFM, through FFmpeg, which keeps 16 bits. PFM is linear light."""

import re
from typing import Any

import av
import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.color.transfer import LINEAR
from gpuvivid.errors import MediaError
from gpuvivid.media.source import check_size
from gpuvivid.media.stills.still import Still

_DECODERS = {b"7": "pam", b"F": "pfm", b"f": "pfm"}


def read(kind: str, data: bytes) -> Still:
    header = re.sub(rb"#[^\r\n]*", b"", data[2 : 1 << 16])
    if data[1:2] == b"7":
        fields = dict(re.findall(rb"(WIDTH|HEIGHT)\s+(\d+)", header.partition(b"ENDHDR")[0]))
        check_size(int(fields[b"WIDTH"]), int(fields[b"HEIGHT"]))
        if b"CMYK" in header.partition(b"ENDHDR")[0]:
            raise MediaError("a PAM file of CMYK is not read; convert it to TIFF")
    else:
        check_size(*map(int, header.split(None, 2)[:2]))
    codec: Any = av.CodecContext.create(_DECODERS.get(data[1:2], "ppm"), "r")
    frame = codec.decode(av.Packet(data))[0]
    name = frame.format.name
    if name.startswith("mono"):
        frame, name = frame.reformat(format="gray"), "gray"
    if name.startswith("gbrp"):
        return Still(frame.to_ndarray(), Tags(transfer=LINEAR))
    channels, is_float = len(frame.format.components), "f32" in name
    dtype = np.dtype("f4" if is_float else "u2" if frame.format.components[0].bits > 8 else "u1")
    stored = dtype.newbyteorder(">" if name.endswith("be") else "<")
    rows = np.frombuffer(frame.planes[0], stored).reshape(frame.height, -1)
    pixels = rows[:, : frame.width * channels].reshape(frame.height, -1, channels).astype(dtype)
    return Still(pixels, Tags(transfer=LINEAR if is_float else None))
