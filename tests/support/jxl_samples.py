"""What the files in tests/media/jxl hold. tools/make_jxl_samples.py has libjxl write them."""

import struct
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "media" / "jxl"
MILLISECONDS = (40, 1, 300, 70000)
"""How long each frame of each animation is shown."""
COLOR = (0.8, 0.4, 0.2)
"""The colour of each still. A grey one has the first of these."""
ALPHA = 0.6
PRIMARIES = (0.7347, 0.2653, 0.14, 0.86, 0.1, -0.05)
WHITE = (0.32168, 0.33767)


def _fixed(*values):
    return struct.pack(f">{len(values)}i", *(round(value * 65536) for value in values))


def matrix_profile(curves, platform=b"APPL", extra=()):
    """Return a profile with Adobe RGB's primaries. Equal tags share their bytes."""
    xyz = b"XYZ " + bytes(4)
    tags = [
        (b"wtpt", xyz + _fixed(0.9642, 1, 0.8249)),
        (b"rXYZ", xyz + _fixed(0.60974, 0.31111, 0.01947)),
        (b"gXYZ", xyz + _fixed(0.20528, 0.62567, 0.06087)),
        (b"bXYZ", xyz + _fixed(0.14919, 0.06322, 0.74457)),
        *zip((b"rTRC", b"gTRC", b"bTRC"), curves),
        *extra,
    ]
    start = 132 + 12 * len(tags)
    table = len(tags).to_bytes(4)
    contents = b""
    offsets = {}
    for name, body in tags:
        if body not in offsets:
            offsets[body] = start + len(contents)
            contents += body + bytes(-len(body) % 4)
        table += struct.pack(">4sII", name, offsets[body], len(body))
    header = (start + len(contents)).to_bytes(4) + b"none\4\x30\0\0mntrRGB XYZ " + bytes(12)
    header += b"acsp" + platform + bytes(24) + _fixed(0.9642, 1, 0.8249)
    return header.ljust(128, b"\0") + table + contents


def table_curve(values):
    return b"curv" + bytes(4) + struct.pack(f">I{len(values)}H", len(values), *values)


def parametric_curve(curve_type, *parameters):
    return b"para" + bytes(4) + struct.pack(">H2x", curve_type) + _fixed(*parameters)


def _power_table(length, power):
    return table_curve([65535 * step**power // (length - 1) ** power for step in range(length)])


_SQUARES = [_power_table(1024, 2)] * 3
_NUMBERS = b"text" + bytes(4) + b" ".join(b"%d" % (n**3 % 1009) for n in range(900))
_GAMUT = b"gbd " + bytes(4) + (np.arange(300) ** 2 * 977).astype(">u4").tobytes()
_NAME = b"mluc" + bytes(4) + struct.pack(">II4sII", 1, 12, b"enUS", 80, 28)
PROFILES = {
    "one_table": matrix_profile(_SQUARES),
    "three_tables": matrix_profile(
        [_power_table(256, 2), _power_table(4096, 3), _power_table(33, 2)], b"SUNW"
    ),
    "text": matrix_profile(
        _SQUARES, b"MSFT", [(b"targ", _NUMBERS), (b"desc", _NAME + 10 * "Test".encode("utf-16be"))]
    ),
    "gamut": matrix_profile(_SQUARES, b"SGI ", [(b"gbd0", _GAMUT)]),
}
