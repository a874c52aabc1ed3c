"""Sets of primaries, as matrices from linear RGB to CIE XYZ under D65."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuvivid.color.step import Array

Chromaticity = tuple[float, float]
D65: Chromaticity = (0.3127, 0.3290)
_FILE_ROUNDING = 6e-4
"""How far a file's rounded numbers may move an entry of the matrix to XYZ."""

_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)


class Primaries(NamedTuple):
    """A set of RGB primaries."""

    name: str
    entries: tuple[float, ...]
    """The matrix `to_xyz` row by row, as a tuple so that it can be hashed."""

    def __reduce__(self) -> tuple[Callable[..., "Primaries"], tuple[object, ...]]:
        """Pickle a standard set by name, so that `is` still works in another process."""
        if PRIMARIES.get(self.name) is self:
            return _named, (self.name,)
        return Primaries, tuple(self)

    @property
    def to_xyz(self) -> Array:
        """The matrix from linear RGB to XYZ."""
        return np.reshape(self.entries, (3, 3))

    @property
    def to_srgb(self) -> Array:
        """The matrix from linear RGB to linear sRGB."""
        return np.eye(3) if self == BT709 else np.linalg.solve(_EXACT_BT709.to_xyz, self.to_xyz)


def xyz_of(white: Chromaticity) -> Array:
    """Return the XYZ that has this chromaticity and Y = 1."""
    x, y = white
    return np.array([x / y, 1.0, (1 - x - y) / y])


WHITE = xyz_of(D65)


def from_colorants(name: str, colorants: Array) -> Primaries:
    """Return the primaries whose XYZ are the columns of `colorants`.

    The columns' sum is their white, which is adapted to D65 by the Bradford transform.
    """
    gains = (_BRADFORD @ WHITE) / (_BRADFORD @ colorants.sum(axis=1))
    adapted = np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD) @ colorants
    return Primaries(name, tuple(adapted.ravel().tolist()))


def from_chromaticities(name: str, *rgb: Chromaticity, white: Chromaticity = D65) -> Primaries:
    """Return the primaries with these x, y of red, green and blue, adapted to D65."""
    columns = np.array([[x, y, 1 - x - y] for x, y in rgb]).T
    if white[1] <= 0 or not abs(np.linalg.det(columns)) > 1e-4:
        raise ValueError(f"the primaries {rgb} with white {white} span no colour space")
    return from_colorants(name, columns * np.linalg.solve(columns, xyz_of(white)))


_EXACT_BT709 = from_chromaticities("bt709", (0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))

# IEC 61966-2-1 prints this matrix, and published values use it. Its rows are scaled here so that
# white is exactly D65.
_IEC = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
BT709 = Primaries("bt709", tuple((_IEC * (WHITE / _IEC.sum(axis=1))[:, None]).ravel().tolist()))
BT2020 = from_chromaticities("bt2020", (0.708, 0.292), (0.170, 0.797), (0.131, 0.046))
PRIMARIES = {
    primaries.name: primaries
    for primaries in (
        BT709,
        BT2020,
        from_chromaticities("display_p3", *_P3),
        from_chromaticities("dci_p3", *_P3, white=(0.314, 0.351)),
        from_chromaticities("adobe_rgb", (0.64, 0.33), (0.21, 0.71), (0.15, 0.06)),
    )
}


def recognized(primaries: Primaries) -> Primaries:
    """Return the standard set that these equal to within a file's rounding, or else themselves."""
    for known in PRIMARIES.values():
        if np.abs(known.to_xyz - primaries.to_xyz).max() < _FILE_ROUNDING:
            return known
    return primaries


def stated_primaries(points: Sequence[float]) -> Primaries | None:
    """Return the primaries for a file's x, y of red, green, blue and white, or None for zeros."""
    if not any(points[:6]):
        return None
    *rgb, white = zip(points[::2], points[1::2])
    return recognized(from_chromaticities("custom", *rgb, white=white))


def _named(name: str) -> Primaries:
    return PRIMARIES[name]
