"""Every measure. A row's name is the name of its step, in kernels/ and in NumPy."""

from collections.abc import Iterable
from types import MappingProxyType
from typing import NamedTuple

from gpuvivid.errors import unknown


class Measure(NamedTuple):
    """A measure's name, default histogram limits and description."""

    name: str
    space: str
    """The colour space that its step takes; see color/routes.py."""
    low: float
    high: float
    """The default limits of its histogram. They hold sRGB under the default viewing conditions."""
    source: str
    """The paper or standard that defines it."""
    use: str
    """What it tells, in a few words."""

    @property
    def range(self) -> tuple[float, float]:
        return self.low, self.high


_CHO = "Cho, Cui and Sohn"
_BERNS = "Berns 2014"
_LI = "Li and Luo"
_CAM = "CIECAM16"
_HELLWIG = "Hellwig and Fairchild 2022"
_RESTREPO = "Restrepo and Junco"
_ROWS = (
    Measure(
        name="vividness",
        space="cube",
        low=0,
        high=1,
        source="Chen",
        use="Distance from grey. The fastest; finds colourless files",
    ),
    Measure(
        name="cho_saturation",
        space="lab",
        low=-10,
        high=180,
        source=_CHO,
        use="Colour for its lightness; reversible",
    ),
    Measure(
        name="cho_vividness",
        space="lab",
        low=-1,
        high=190,
        source=_CHO,
        use="Rescaled chroma; reversible",
    ),
    Measure(
        name="cho_blackness",
        space="lab",
        low=-20,
        high=140,
        source=_CHO,
        use="Likeness to black; reversible",
    ),
    Measure(
        name="cho_whiteness",
        space="lab",
        low=-40,
        high=100,
        source=_CHO,
        use="Likeness to white; reversible",
    ),
    Measure(
        name="berns_vividness",
        space="lab",
        low=0,
        high=150,
        source=_BERNS,
        use="Distance from black; light greys score high",
    ),
    Measure(
        name="berns_depth", space="lab", low=0, high=160, source=_BERNS, use="Distance from white"
    ),
    Measure(
        name="berns_clarity",
        space="lab",
        low=0,
        high=140,
        source=_BERNS,
        use="Distance from the background",
    ),
    Measure(
        name="li_vividness",
        space="cam16",
        low=0,
        high=140,
        source=_LI,
        use="Distance from black in J', M'; the best fit to patches",
    ),
    Measure(
        name="li_vividness_jc", space="cam16", low=0, high=170, source=_LI, use="The same in J, C"
    ),
    Measure(
        name="li_vividness_qm",
        space="cam16",
        low=0,
        high=160,
        source=_LI,
        use="The same in Q, M; grows with luminance",
    ),
    Measure(
        name="li_vividness_qm_ucs",
        space="cam16",
        low=0,
        high=130,
        source=_LI,
        use="The same in Q, M'",
    ),
    Measure(
        name="li_depth",
        space="cam16",
        low=0,
        high=130,
        source=_LI,
        use="Distance from white in J', M'; the best fit to patches",
    ),
    Measure(name="li_depth_jc", space="cam16", low=0, high=110, source=_LI, use="The same in J, C"),
    Measure(name="li_depth_qm", space="cam16", low=0, high=180, source=_LI, use="The same in Q, M"),
    Measure(
        name="li_depth_qm_ucs", space="cam16", low=0, high=180, source=_LI, use="The same in Q, M'"
    ),
    Measure(name="lightness", space="lab", low=0, high=100, source="CIELAB", use="L*"),
    Measure(
        name="chroma",
        space="lab",
        low=0,
        high=140,
        source="CIELAB",
        use="C*; perceptual, and finds colourless files",
    ),
    Measure(
        name="lab_saturation",
        space="lab",
        low=0,
        high=21,
        source="CIELAB",
        use="C*/L*; noisy near black",
    ),
    Measure(
        name="luebbe_saturation",
        space="lab",
        low=0,
        high=100,
        source="Luebbe",
        use="Chroma's share of the distance from black",
    ),
    Measure(
        name="luv_saturation",
        space="xyz",
        low=0,
        high=4.1,
        source="CIELUV",
        use="s_uv; does not depend on exposure",
    ),
    Measure(name="cam16_lightness", space="cam16", low=0, high=100, source=_CAM, use="J"),
    Measure(
        name="cam16_brightness",
        space="cam16",
        low=0,
        high=200,
        source=_CAM,
        use="Q; grows with luminance",
    ),
    Measure(name="cam16_chroma", space="cam16", low=0, high=120, source=_CAM, use="C"),
    Measure(
        name="cam16_colorfulness",
        space="cam16",
        low=0,
        high=110,
        source=_CAM,
        use="M; grows with luminance",
    ),
    Measure(name="cam16_saturation", space="cam16", low=0, high=130, source=_CAM, use="s"),
    Measure(
        name="hellwig_brightness",
        space="hellwig",
        low=0,
        high=110,
        source=_HELLWIG,
        use="Q, linear in lightness",
    ),
    Measure(name="hellwig_colorfulness", space="hellwig", low=0, high=90, source=_HELLWIG, use="M"),
    Measure(
        name="hellwig_brightness_hk",
        space="hellwig",
        low=0,
        high=110,
        source=_HELLWIG,
        use="Q with the Helmholtz-Kohlrausch effect",
    ),
    Measure(
        name="hsv_saturation",
        space="cube",
        low=0,
        high=1,
        source=_RESTREPO,
        use="HSV's S; noisy near black",
    ),
    Measure(
        name="hsl_saturation",
        space="cube",
        low=0,
        high=1,
        source=_RESTREPO,
        use="HSL's S; noisy near black and white",
    ),
    Measure(
        name="hsi_saturation",
        space="cube",
        low=0,
        high=1,
        source=_RESTREPO,
        use="HSI's S; noisy near black",
    ),
    Measure(
        name="rgb_range",
        space="cube",
        low=0,
        high=1,
        source=_RESTREPO,
        use="Largest less smallest channel",
    ),
    Measure(
        name="runge_colorfulness",
        space="cube",
        low=0,
        high=1,
        source=_RESTREPO,
        use="Distance from mid-grey; 1 for black and white",
    ),
    Measure(
        name="colorfulness",
        space="cube",
        low=0,
        high=315,
        source="Hasler and Suesstrunk",
        use="Variety of colour; no map",
    ),
)
MEASURES = MappingProxyType({measure.name: measure for measure in _ROWS})


def select_measures(names: str | Iterable[str]) -> tuple[str, ...]:
    """Return the checked names, each once, from a list, `a,b,c` or `all`."""
    chosen: list[str] = []
    for given in names.split(",") if isinstance(names, str) else names:
        name = str(given).strip().lower().replace("colour", "color").replace("-", "_")
        if name == "all":
            chosen.extend(MEASURES)
        elif name in MEASURES:
            chosen.append(name)
        else:
            raise unknown("measure", given, MEASURES, "`gpuvivid measures` lists them.")
    if not chosen:
        raise ValueError("no measure was named")
    return tuple(dict.fromkeys(chosen))
