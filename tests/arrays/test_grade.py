"""The grade that steadies a clip, against colour-science's Oklab."""

import colour
import numpy as np

from gpuvivid.color.constants import Edit, constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.oklab import light_to_oklab, oklab_to_light
from gpuvivid.edits.natural import grade_oklab


def test_a_grade_moves_oklab_as_it_says():
    edit = Edit(
        lightness_gain=0.9, lightness_offset=0.03, chroma_gain=1.2, cast_a=0.01, cast_b=-0.02
    )
    constants = constants_for(Encoding(), edit=edit)
    light = np.random.default_rng(0).uniform(0.05, 1, (200, 3))
    lab = colour.XYZ_to_Oklab(colour.sRGB_to_XYZ(light, apply_cctf_decoding=False))
    lightness = 0.9 * lab[:, :1] + 0.03
    graded = np.hstack([lightness, 1.2 * lab[:, 1:] + lightness * [0.01, -0.02]])
    expected = colour.XYZ_to_sRGB(colour.Oklab_to_XYZ(graded), apply_cctf_encoding=False)
    color = tuple(light.T)
    for step in (light_to_oklab, grade_oklab, oklab_to_light):
        color = step(color, constants)
    np.testing.assert_allclose(np.transpose(color), expected, atol=1e-3)
