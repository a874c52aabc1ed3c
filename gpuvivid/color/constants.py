"""The numbers that steps read. `Constants.pack` mirrors kernels/constants.h, field for field."""

import struct
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gpuvivid.color.encoding import LUMA_WEIGHTS, Encoding
from gpuvivid.color.primaries import WHITE
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.transfer import HLG, Transfer
from gpuvivid.color.viewing import Appearance, Viewing

Weight = Callable[[Array], Array]
"""Chen's f: distances from the grey axis to vividness."""

FLOAT_SLACK = 1e-3
"""How far resampling may leave a float outside [0, 1]. Such samples are clipped."""
LARGEST_LIGHT = 1e7
_CURVE_LAST, _WEIGHT_LAST = 4096, 65536


_OKLAB_CONES = np.array(
    [
        [0.8189330101, 0.3618667424, -0.1288597137],
        [0.0329845436, 0.9293118715, 0.0361456387],
        [0.0482003018, 0.2643662691, 0.6338517070],
    ]
)


class Edit(NamedTuple):
    amount: float = 0.0
    grayness_power: float = 1.0
    lightness_power: float = 1.0
    hue_shift: float = 0.0
    hue_contrast: float = 0.0
    lightness_gain: float = 1.0
    lightness_offset: float = 0.0
    chroma_gain: float = 1.0
    cast_a: float = 0.0
    cast_b: float = 0.0


class Coding:
    """Code values to the signal R'G'B' (ITU-T H.273)."""

    def __init__(self, e: Encoding, bounded: bool) -> None:
        self.quantum = float(1 << e.shift)
        self.top = (2.0**e.depth - 1) * self.quantum if e.depth else 1.0
        self.neutral = 2.0 ** (e.depth - 1) * self.quantum if e.depth else 0.5
        unit = self.neutral / 128 if e.depth else 1 / 255
        limited = e.range == "limited"
        self.black = 16 * unit if limited else 0.0
        self.span = 219 * unit if limited else self.top
        low, high = e.value_range
        if not e.depth:
            self.black, self.span = low + self.black * (high - low), self.span * (high - low)
        self.scale = 1 / self.span
        if e.depth:
            self.lowest, self.highest = 0.0, self.top + self.quantum - 1
        elif e.is_light or not bounded:
            self.lowest, self.highest = -LARGEST_LIGHT, LARGEST_LIGHT
        else:
            slack = (LARGEST_LIGHT if e.clips else FLOAT_SLACK) * (high - low)
            self.lowest, self.highest = low - slack, high + slack

        self.luma = kr, kg, kb = LUMA_WEIGHTS[e.matrix]
        if e.matrix == "ycgco":
            self.to_chroma = self.span * np.array([[0, 0, 0], [-0.25, 0.5, -0.25], [0.5, 0, -0.5]])
        else:
            cb, cr = (
                np.array([-kr, -kg, 1 - kb]) / (1 - kb),
                np.array([1 - kr, -kg, -kb]) / (1 - kr),
            )
            self.to_chroma = (224 * unit if limited else self.top) / 2 * np.array([0 * cb, cb, cr])
        per_code = np.linalg.inv([self.luma, *self.to_chroma[1:]]).round(15)
        if e.depth == 8:
            # With multiples of 2^-23, 8-bit arithmetic is exact in float32, fused or not.
            per_code, self.scale = (
                np.rint(per_code * 2**23) / 2**23,
                round(2**23 / self.span) / 2**23,
            )
        self.per_cb: list[float] = per_code[:, 1].tolist()
        self.per_cr: list[float] = per_code[:, 2].tolist()


class Constants:
    """Get one from `constants_for`: they are cached, and compared by identity."""

    def __init__(
        self, encoding: Encoding, viewing: Viewing, edit: Edit, weight: bytes, bounded: bool
    ) -> None:
        self.encoding = encoding
        self.edit = edit
        self.coding = Coding(encoding, bounded)
        self.transfer = encoding.transfer
        self.peak = LARGEST_LIGHT if encoding.is_light else encoding.transfer.peak
        self.luminance = tuple(encoding.primaries.to_xyz[1].tolist())
        self.to_srgb = encoding.primaries.to_srgb
        self.to_xyz = encoding.primaries.to_xyz / WHITE[:, None]
        self.from_xyz = np.linalg.inv(self.to_xyz)
        self.to_lms = _OKLAB_CONES @ encoding.primaries.to_xyz / (_OKLAB_CONES @ WHITE)[:, None]
        self.from_lms = np.linalg.inv(self.to_lms)
        self.view = Appearance(viewing, encoding.primaries.to_xyz, encoding.transfer.is_hdr)
        self.weight = np.frombuffer(weight, np.float32)

    @cached_property
    def light_of_codes(self) -> Array:
        """A row for each curve, with an entry for every value that a sample can hold."""
        return _light_of_codes(
            self.transfer, self.encoding.dtype, self.coding.black, self.coding.span
        )

    def tables(self, steps: Chain) -> list[Array | None]:
        """The curve, inverse curve and weight tables, where these steps read them."""
        curve = None
        if "codes_to_light" in steps:
            curve = self.light_of_codes.astype(np.float32)
        elif "signal_to_light" in steps:
            curve = _curve_table(self.transfer)
        inverse = _inverse_table(self.transfer) if "light_to_signal" in steps else None
        return [curve, inverse, self.weight if len(self.weight) else None]

    def pack(self, tables: list[Array | None], addresses: list[int]) -> bytes:
        c, v, curve = self.coding, self.view, tables[0]
        stride = curve.shape[1] if curve is not None and len(curve) > 1 else 0
        numbers = [
            *(c.black, c.scale, c.span, c.neutral, c.top, c.quantum, c.lowest, c.highest),
            *(*c.per_cb, *c.per_cr, *c.luma, *_rows(c.to_chroma)),
            *(_CURVE_LAST, stride, self.peak, self.transfer is HLG, *self.luminance),
            *(*_rows(self.to_srgb), *_rows(self.to_xyz), *_rows(self.from_xyz)),
            *(*_rows(self.to_lms), *_rows(self.from_lms)),
            *(*_rows(v.to_cones), *_rows(v.from_cones)),
            *(v.cone_gain, v.toe_response, v.top_response, v.top_slope, v.per_white),
            *(v.lightness_exponent, v.brightness, v.t_gain, v.colorfulness_gain, v.chroma_per_m),
            *(v.hellwig_brightness, v.hellwig_gain, v.q0, *v.background),
            *self.edit,
        ]
        return struct.pack(f"3Q{len(numbers)}f0Q", *addresses, *numbers)


@lru_cache(maxsize=128)
def constants_for(
    encoding: Encoding,
    viewing: Viewing | None = None,
    edit: Edit | None = None,
    weight: bytes = b"",
    bounded: bool = True,
) -> Constants:
    """Floats that are not `bounded` may leave [0, 1], as the coordinates of other spaces do."""
    return Constants(encoding, viewing or Viewing(), edit or Edit(), weight, bounded)


def tabulate_weight(weight: Weight) -> bytes:
    distances = np.linspace(0, np.sqrt(6) / 3, _WEIGHT_LAST + 1)
    try:
        values = np.asarray(weight(distances), np.float64)
    except (TypeError, ValueError):  # a function of one number
        values = np.array([weight(d) for d in distances], np.float64)
    if values.shape != distances.shape or not (np.abs(values - 0.5) <= 0.5 + 1e-6).all():
        raise ValueError("weight must map every distance in [0, sqrt(6)/3] to a number in [0, 1]")
    if (np.diff(values) < -1e-9).any():
        raise ValueError("weight must be an increasing function of the distance")
    return _for_interpolation(np.clip(values, 0, 1)[None]).tobytes()


def _rows(matrix: Array) -> list[float]:
    return [float(x) for row in matrix for x in (row[0], round(row.sum(), 12), row[2])]


def _for_interpolation(rows: Array) -> Array:
    return np.concatenate([rows, rows[:, -1:]], axis=1).astype(np.float32)


def _decode_all(transfer: Transfer, signal: Array) -> Array:
    return np.array([transfer.decode(c, signal) for c in range(len(transfer.curves))])


@lru_cache(maxsize=16)
def _light_of_codes(transfer: Transfer, dtype: str, black: float, span: float) -> Array:
    codes = np.arange(np.iinfo(dtype).max + 1)
    return _decode_all(transfer, np.clip((codes - black) / span, 0, 1))


@lru_cache(maxsize=16)
def _curve_table(transfer: Transfer) -> Array:
    return _for_interpolation(_decode_all(transfer, np.linspace(0, 1, _CURVE_LAST + 1)))


@lru_cache(maxsize=16)
def _inverse_table(transfer: Transfer) -> Array:
    light = np.linspace(0, 1, _CURVE_LAST + 1) ** 4 * transfer.peak
    return _for_interpolation(np.array([transfer.encode(c, light) for c in range(3)]))
