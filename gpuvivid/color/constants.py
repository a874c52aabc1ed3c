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

LARGEST_LIGHT = 1e7
"""The largest magnitude that a float sample may have."""
_CURVE_INTERVALS = 4096
_WEIGHT_INTERVALS = 65536
_EXACT_DENOMINATOR = 2**23
"""With coefficients that are multiples of 1 / this, 8-bit arithmetic is exact in float32."""


_OKLAB_CONES = np.array(
    [
        [0.8189330101, 0.3618667424, -0.1288597137],
        [0.0329845436, 0.9293118715, 0.0361456387],
        [0.0482003018, 0.2643662691, 0.6338517070],
    ]
)


class Edit(NamedTuple):
    """The settings of every edit. Each step reads its own, and the defaults change nothing."""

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


class Tables(NamedTuple):
    """The look-up tables that a kernel reads. None stands for one that it does not need."""

    curve: Array | None
    inverse_curve: Array | None
    weight: Array | None


class Coding:
    """The numbers that turn code values into the signal R'G'B', and back (ITU-T H.273)."""

    quantum: float
    """Codes are multiples of this: 64 in P010, and otherwise 1."""
    top: float
    """The largest code."""
    neutral: float
    """The chroma code of grey."""
    black: float
    """The code of signal 0."""
    span: float
    """The codes from black to white."""
    scale: float
    """The signal per code."""
    per_cb: list[float]
    per_cr: list[float]
    """The change in R', G' and B' per chroma code."""

    def __init__(self, encoding: Encoding, bounded: bool) -> None:
        self.quantum = float(1 << encoding.shift)
        if encoding.depth:
            self.top = (2.0**encoding.depth - 1) * self.quantum
            self.neutral = 2.0 ** (encoding.depth - 1) * self.quantum
            code_of_8_bits = self.neutral / 128
        else:
            self.top = 1.0
            self.neutral = 0.5
            code_of_8_bits = 1 / 255

        if encoding.range == "limited":
            self.black = 16 * code_of_8_bits
            self.span = 219 * code_of_8_bits
            chroma_span = 224 * code_of_8_bits
        else:
            self.black = 0.0
            self.span = self.top
            chroma_span = self.top
        if not encoding.depth:
            low, high = encoding.value_range
            self.black = low + self.black * (high - low)
            self.span *= high - low
        self.scale = 1 / self.span
        self.lowest, self.highest = self._valid_range(encoding, bounded)

        self.luma = LUMA_WEIGHTS[encoding.matrix]
        self.to_chroma = self._chroma_matrix(encoding.matrix, chroma_span)
        per_code = np.linalg.inv([self.luma, *self.to_chroma[1:]]).round(15)
        if encoding.depth == 8:
            per_code = np.rint(per_code * _EXACT_DENOMINATOR) / _EXACT_DENOMINATOR
            self.scale = round(_EXACT_DENOMINATOR / self.span) / _EXACT_DENOMINATOR
        self.per_cb = per_code[:, 1].tolist()
        self.per_cr = per_code[:, 2].tolist()

    def _valid_range(self, encoding: Encoding, bounded: bool) -> tuple[float, float]:
        """Return the lowest and highest sample that is accepted."""
        if encoding.depth:
            return 0.0, self.top + self.quantum - 1
        if encoding.is_light or not bounded:
            return -LARGEST_LIGHT, LARGEST_LIGHT
        low, high = encoding.value_range
        slack = (LARGEST_LIGHT if encoding.clips else encoding.slack) * (high - low)
        return low - slack, high + slack

    def _chroma_matrix(self, matrix: str, chroma_span: float) -> Array:
        """Return the matrix from R'G'B' to (0, Cb, Cr), in codes less `neutral`."""
        if matrix == "ycgco":
            return np.asarray(
                self.span * np.array([[0, 0, 0], [-0.25, 0.5, -0.25], [0.5, 0, -0.5]])
            )
        kr, kg, kb = self.luma
        cb = np.array([-kr, -kg, 1 - kb]) / (1 - kb)
        cr = np.array([1 - kr, -kg, -kb]) / (1 - kr)
        return np.asarray(chroma_span / 2 * np.array([0 * cb, cb, cr]))


class Constants:
    """All that a step needs beside the pixel, which steps take as `k`.

    Get one from `constants_for`: they are cached, and compared by identity.
    """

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
        """Return a table of linear light, with a row for each curve and a column for each code."""
        return _light_of_codes(
            self.transfer, self.encoding.dtype, self.coding.black, self.coding.span
        )

    def tables(self, steps: Chain) -> Tables:
        """Return the look-up tables that these steps read."""
        curve = None
        if "codes_to_light" in steps:
            curve = self.light_of_codes.astype(np.float32)
        elif "signal_to_light" in steps:
            curve = _curve_table(self.transfer)
        inverse = _inverse_table(self.transfer) if "light_to_signal" in steps else None
        return Tables(
            curve=curve, inverse_curve=inverse, weight=self.weight if len(self.weight) else None
        )

    def pack(self, tables: Tables, addresses: list[int], straight_through: bool = False) -> bytes:
        """Return the bytes of the C++ struct. `addresses` says where the kernel finds `tables`.

        With `straight_through`, a gradient kernel gives a clipped signal the slope at its limit.
        """
        coding = self.coding
        view = self.view
        channel_stride = 0
        if tables.curve is not None and len(tables.curve) > 1:
            channel_stride = tables.curve.shape[1]
        numbers = [
            # struct Coding
            *(
                coding.black,
                coding.scale,
                coding.span,
                coding.neutral,
                coding.top,
                coding.quantum,
                coding.lowest,
                coding.highest,
            ),
            *(*coding.per_cb, *coding.per_cr, *coding.luma, *_packed_matrix(coding.to_chroma)),
            # struct Light
            *(_CURVE_INTERVALS, channel_stride, self.peak, self.transfer is HLG, *self.luminance),
            *(
                *_packed_matrix(self.to_srgb),
                *_packed_matrix(self.to_xyz),
                *_packed_matrix(self.from_xyz),
            ),
            *(*_packed_matrix(self.to_lms), *_packed_matrix(self.from_lms)),
            # struct Appearance
            *(*_packed_matrix(view.to_cones), *_packed_matrix(view.from_cones)),
            *(view.cone_gain, view.toe_response, view.top_response, view.top_slope, view.per_white),
            *(
                view.lightness_exponent,
                view.brightness,
                view.t_gain,
                view.colorfulness_gain,
                view.chroma_per_m,
            ),
            *(view.hellwig_brightness, view.hellwig_gain, view.q0, *view.background),
            # struct Edit
            *self.edit,
            # the rest of struct Constants
            straight_through,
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
    """Return the cached constants for these settings.

    Floats that are not `bounded` may leave [0, 1], as the coordinates of other colour spaces do.
    """
    return Constants(encoding, viewing or Viewing(), edit or Edit(), weight, bounded)


def tabulate_weight(weight: Weight) -> bytes:
    """Check a weight function, and return its values as the bytes of a float32 table."""
    distances = np.linspace(0, np.sqrt(6) / 3, _WEIGHT_INTERVALS + 1)
    try:
        values = np.asarray(weight(distances), np.float64)
    except (TypeError, ValueError):  # a function of one number
        values = np.array([weight(d) for d in distances], np.float64)
    if values.shape != distances.shape or not (np.abs(values - 0.5) <= 0.5 + 1e-6).all():
        raise ValueError("weight must map every distance in [0, sqrt(6)/3] to a number in [0, 1]")
    if (np.diff(values) < -1e-9).any():
        raise ValueError("weight must be an increasing function of the distance")
    return _for_interpolation(np.clip(values, 0, 1)[None]).tobytes()


def _packed_matrix(matrix: Array) -> list[float]:
    """Return a matrix as the kernels hold it: with each row's sum as its middle entry."""
    return [float(x) for row in matrix for x in (row[0], round(row.sum(), 12), row[2])]


def _for_interpolation(rows: Array) -> Array:
    """Return float32 rows with the last entry repeated, so that entry i + 1 always exists."""
    return np.concatenate([rows, rows[:, -1:]], axis=1).astype(np.float32)


def _decode_all(transfer: Transfer, signal: Array) -> Array:
    return np.array([transfer.decode(channel, signal) for channel in range(len(transfer.curves))])


@lru_cache(maxsize=16)
def _light_of_codes(transfer: Transfer, dtype: str, black: float, span: float) -> Array:
    codes = np.arange(np.iinfo(dtype).max + 1)
    return _decode_all(transfer, np.clip((codes - black) / span, 0, 1))


@lru_cache(maxsize=16)
def _curve_table(transfer: Transfer) -> Array:
    return _for_interpolation(_decode_all(transfer, np.linspace(0, 1, _CURVE_INTERVALS + 1)))


@lru_cache(maxsize=16)
def _inverse_table(transfer: Transfer) -> Array:
    """Return each channel's signal, at even steps of the fourth root of light."""
    light = np.linspace(0, 1, _CURVE_INTERVALS + 1) ** 4 * transfer.peak
    return _for_interpolation(np.array([transfer.encode(channel, light) for channel in range(3)]))
