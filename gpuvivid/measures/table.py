"""Every measure. A row's name is the name of its step, in kernels/ and in NumPy."""

from collections.abc import Iterable
from types import MappingProxyType
from typing import NamedTuple

from gpuvivid.errors import unknown


class Measure(NamedTuple):
    name: str
    space: str
    low: float
    high: float
    """The default limits of its histogram. They hold sRGB under the default viewing conditions."""
    source: str
    use: str

    @property
    def range(self) -> tuple[float, float]:
        return self.low, self.high


_CHO, _BERNS, _LI = "Cho, Cui and Sohn", "Berns 2014", "Li and Luo"
_CAM, _HELLWIG, _RESTREPO = "CIECAM16", "Hellwig and Fairchild 2022", "Restrepo and Junco"
_ROWS = (
    ("vividness", "cube", 0, 1, "Chen", "Distance from grey. The fastest; finds colourless files"),
    ("cho_saturation", "lab", -10, 180, _CHO, "Colour for its lightness; reversible"),
    ("cho_vividness", "lab", -1, 190, _CHO, "Rescaled chroma; reversible"),
    ("cho_blackness", "lab", -20, 140, _CHO, "Likeness to black; reversible"),
    ("cho_whiteness", "lab", -40, 100, _CHO, "Likeness to white; reversible"),
    ("berns_vividness", "lab", 0, 150, _BERNS, "Distance from black; light greys score high"),
    ("berns_depth", "lab", 0, 160, _BERNS, "Distance from white"),
    ("berns_clarity", "lab", 0, 140, _BERNS, "Distance from the background"),
    (
        "li_vividness",
        "cam16",
        0,
        140,
        _LI,
        "Distance from black in J', M'; the best fit to patches",
    ),
    ("li_vividness_jc", "cam16", 0, 170, _LI, "The same in J, C"),
    ("li_vividness_qm", "cam16", 0, 160, _LI, "The same in Q, M; grows with luminance"),
    ("li_vividness_qm_ucs", "cam16", 0, 130, _LI, "The same in Q, M'"),
    ("li_depth", "cam16", 0, 130, _LI, "Distance from white in J', M'; the best fit to patches"),
    ("li_depth_jc", "cam16", 0, 110, _LI, "The same in J, C"),
    ("li_depth_qm", "cam16", 0, 180, _LI, "The same in Q, M"),
    ("li_depth_qm_ucs", "cam16", 0, 180, _LI, "The same in Q, M'"),
    ("lightness", "lab", 0, 100, "CIELAB", "L*"),
    ("chroma", "lab", 0, 140, "CIELAB", "C*; perceptual, and finds colourless files"),
    ("lab_saturation", "lab", 0, 21, "CIELAB", "C*/L*; noisy near black"),
    ("luebbe_saturation", "lab", 0, 100, "Luebbe", "Chroma's share of the distance from black"),
    ("luv_saturation", "xyz", 0, 4.1, "CIELUV", "s_uv; does not depend on exposure"),
    ("cam16_lightness", "cam16", 0, 100, _CAM, "J"),
    ("cam16_brightness", "cam16", 0, 200, _CAM, "Q; grows with luminance"),
    ("cam16_chroma", "cam16", 0, 120, _CAM, "C"),
    ("cam16_colorfulness", "cam16", 0, 110, _CAM, "M; grows with luminance"),
    ("cam16_saturation", "cam16", 0, 130, _CAM, "s"),
    ("hellwig_brightness", "hellwig", 0, 110, _HELLWIG, "Q, linear in lightness"),
    ("hellwig_colorfulness", "hellwig", 0, 90, _HELLWIG, "M"),
    (
        "hellwig_brightness_hk",
        "hellwig",
        0,
        110,
        _HELLWIG,
        "Q with the Helmholtz-Kohlrausch effect",
    ),
    ("hsv_saturation", "cube", 0, 1, _RESTREPO, "HSV's S; noisy near black"),
    ("hsl_saturation", "cube", 0, 1, _RESTREPO, "HSL's S; noisy near black and white"),
    ("hsi_saturation", "cube", 0, 1, _RESTREPO, "HSI's S; noisy near black"),
    ("rgb_range", "cube", 0, 1, _RESTREPO, "Largest less smallest channel"),
    (
        "runge_colorfulness",
        "cube",
        0,
        1,
        _RESTREPO,
        "Distance from mid-grey; 1 for black and white",
    ),
    ("colorfulness", "cube", 0, 315, "Hasler and Suesstrunk", "Variety of colour; no map"),
)
MEASURES = MappingProxyType({row[0]: Measure(*row) for row in _ROWS})


def select_measures(names: str | Iterable[str]) -> tuple[str, ...]:
    """Checked names, each once, from a list, `a,b,c` or `all`."""
    chosen: list[str] = []
    for given in names.split(",") if isinstance(names, str) else names:
        name = str(given).strip().lower().replace("colour", "color").replace("-", "_")
        if name != "all" and name not in MEASURES:
            raise unknown("measure", given, MEASURES, "`gpuvivid measures` lists them.")
        chosen += MEASURES if name == "all" else [name]
    if not chosen:
        raise ValueError("no measure was named")
    return tuple(dict.fromkeys(chosen))
