"""Transfer curves: the signal in [0, 1] to linear light, where 1 is reference white."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

REFERENCE_WHITE = 203.0
"""In cd/m2 (BT.2408)."""

Curve = Callable[[Array], Array]


class Transfer(NamedTuple):
    """A transfer function, as the curves that decode its signal."""

    name: str
    curves: tuple[Curve, ...]
    """One curve, or one for each channel. None of them falls."""
    peak: float = 1.0
    """The light of signal 1."""

    def __reduce__(self) -> tuple[Callable[..., "Transfer"], tuple[object, ...]]:
        """Pickle a standard transfer by name, so that `is` still works in another process."""
        if TRANSFERS.get(self.name) is self:
            return _named, (self.name,)
        return Transfer, tuple(self)

    @property
    def is_hdr(self) -> bool:
        return self.peak > 1.0

    def decode(self, channel: int, signal: Array) -> Array:
        """Return the linear light of one channel's signal."""
        return self.curves[channel % len(self.curves)](signal.astype(np.float64, copy=False))

    def encode(self, channel: int, light: Array) -> Array:
        """Return the signal of one channel's linear light, clipped to [0, 1]."""
        if self is SRGB:
            return srgb_encode(np.clip(light, 0, 1))
        roots, signals = _inverse(self, channel % len(self.curves))
        return np.interp(np.clip(light / self.peak, 0, 1) ** 0.25, roots, signals)


@cache
def _inverse(transfer: Transfer, channel: int) -> tuple[Array, Array]:
    """Return rising fourth roots of light, and the signal of each.

    Against the fourth root of light, every curve is smooth enough to interpolate.
    """
    signals = np.linspace(0, 1, 1 << 15) ** 2
    roots = np.clip(transfer.decode(channel, signals) / transfer.peak, 0, 1) ** 0.25
    rises = np.concatenate([[True], np.diff(np.maximum.accumulate(roots)) > 0])
    return roots[rises], signals[rises]


def srgb_decode(signal: Array) -> Array:
    """Decode sRGB (IEC 61966-2-1), continued past [0, 1] as an odd function."""
    x = np.abs(signal)
    return np.where(x > 0.04045, np.copysign(((x + 0.055) / 1.055) ** 2.4, signal), signal / 12.92)


def srgb_encode(light: Array) -> Array:
    """Encode linear light as sRGB: the inverse of `srgb_decode`."""
    x = np.abs(light)
    return np.where(
        x > 0.0031308, np.copysign(1.055 * x ** (1 / 2.4) - 0.055, light), 12.92 * light
    )


def _pq_decode(signal: Array) -> Array:
    """Decode PQ (SMPTE ST 2084), whose signal 1 is 10,000 cd/m2."""
    root = signal ** (32 / 2523)
    relative = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return relative ** (8192 / 1305) * (10000 / REFERENCE_WHITE)


def _hlg_decode(signal: Array) -> Array:
    """Apply BT.2100's inverse OETF, scaled to a 1000 cd/m2 peak. `hlg_ootf` must follow."""
    a = 0.17883277
    b = 0.28466892
    c = 0.55991073
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - c) / a) + b) / 12)
    return np.minimum(scene, 1) * (1000 / REFERENCE_WHITE)


@cache
def gamma(exponent: float, name: str = "") -> Transfer:
    """Return the transfer whose light is signal ** exponent."""
    return Transfer(name or f"gamma {exponent:.4g}", (lambda signal: signal**exponent,))


SRGB = Transfer("srgb", (srgb_decode,))
LINEAR = gamma(1.0, "linear")
PQ = Transfer("pq", (_pq_decode,), 10000 / REFERENCE_WHITE)
HLG = Transfer("hlg", (_hlg_decode,), 1000 / REFERENCE_WHITE)
TRANSFERS = {
    transfer.name: transfer
    for transfer in (SRGB, gamma(2.4, "bt1886"), gamma(2.2, "gamma22"), LINEAR, PQ, HLG)
}


def _named(name: str) -> Transfer:
    return TRANSFERS[name]
