"""The dataset that earlier releases scored for tests/dataset/stored. Its bytes never change."""

import io
import os
import struct
import tarfile
from pathlib import Path

ARGUMENTS = ["a.tar", "b.bmp", "bad.bmp", "--manifest", "m.csv", "-m", "vividness,chroma"]
LEVELS = {"a.bmp": 51, "a.tar/x.bmp": 102, "a.tar/y.bmp": 153, "b.bmp": 204}


def _bmp(level):
    pixels = bytes([0, 0, level]) * 16
    header = struct.pack("<2sI4xIIiiHH24x", b"BM", 54 + len(pixels), 54, 40, 4, 4, 1, 24)
    return header + pixels


def write_dataset():
    """Write it in the current folder."""
    Path("a.bmp").write_bytes(_bmp(51))
    Path("b.bmp").write_bytes(_bmp(204))
    Path("bad.bmp").write_bytes(b"not a picture")
    frames = b"".join(b"FRAME\n" + bytes([120] * 16 + [128] * 4 + [v] * 4) for v in (140, 150, 160))
    Path("clip.y4m").write_bytes(b"YUV4MPEG2 W4 H4 F1:1 Ip A1:1 C420jpeg\n" + frames)
    Path("m.csv").write_text("path,start,end,source_id\na.bmp,,,one\nclip.y4m,1,3,two\n")
    with tarfile.open("a.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
        for name in ("x.bmp", "y.bmp"):
            data = _bmp(LEVELS[f"a.tar/{name}"])
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    for name in ("a.bmp", "b.bmp", "bad.bmp", "clip.y4m", "a.tar"):
        os.utime(name, ns=(10**18, 10**18))
