"""The natural vibrancy against colour-science's Oklab, and every edit's smoothness."""

import warnings

import colour
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from skimage import data

import gpuvivid as gv
from gpuvivid.arrays.operations import METHODS, SCALES
from tests.support.images import chen, noise, photo
from tests.support.references import store


def oklch(rgb):
    L, a, b = np.moveaxis(colour.XYZ_to_Oklab(colour.sRGB_to_XYZ(rgb)), -1, 0)
    return L, np.hypot(a, b), a + 1j * b


@pytest.mark.parametrize("source", [data.astronaut, data.chelsea, data.rocket])
def test_at_1_4_times_the_vividness_hue_and_lightness_hold_and_skin_is_spared(source):
    image = source()[::4, ::4]
    match = gv.match_vividness(image, 1.4 * gv.score(image).overall, "natural")
    (L, C, ab) = oklch(image / 255)
    (new_L, _, new_ab) = oklch(match.image / 255)
    turns = np.abs(np.angle(new_ab[C > 0.03] / ab[C > 0.03], deg=True))
    assert np.quantile(turns, 0.95) <= 2 and np.abs(new_L - L)[L > 0.2].max() < 0.01
    chart = colour.CCS_COLOURCHECKERS["cc2005"]
    xyz = colour.xyY_to_XYZ(
        [[chart.data[name] for name in ("dark skin", "light skin", "blue sky")]]
    )
    patches = colour.XYZ_to_sRGB(xyz, chart.illuminant)
    *skins, sky = (oklch(gv.vibrancy(patches, match.amount, "natural"))[1] - oklch(patches)[1])[0]
    assert 0 < max(skins) <= sky / 2


def test_dull_colours_gain_most_but_not_noise_and_little_clips(backend):
    noisy = (0.5 + 0.008 * (noise(30, 30, 3, dtype=np.float32) - 0.5)).astype(np.float32)
    assert (
        chen(gv.vibrancy(noisy, 1, "natural", backend=backend)).mean() < 1.02 * chen(noisy).mean()
    )
    blues = np.float32(0.5 + np.multiply.outer([[0.07, 0.15, 0.3]], [-1, 0, 1]))
    dull, middle, vivid = (
        oklch(gv.vibrancy(blues, 0.5, "natural", backend=backend))[1] / oklch(blues)[1]
    )[0]
    assert dull > middle > vivid > 1
    light = 0.02 + 0.96 * noise(40, 40, 3, dtype=np.float32)
    edited = gv.vibrancy(light, 3, "natural", transfer="linear", clip=True, backend=backend)
    assert ((edited <= 0) | (edited >= 1)).any(axis=-1).mean() < 0.03


@pytest.mark.parametrize("transfer", ["pq", "hlg"])
def test_hdr_gets_the_edit_that_its_light_does(backend, transfer):
    dull = 0.35 + 0.25 * photo() / 255
    tags = {"transfer": transfer, "primaries": "bt2020"}
    edited = gv.vibrancy(
        store(dull, "bt2020", transfer).astype(np.float32), 0.5, "natural", backend=backend, **tags
    )
    expected = gv.pixel_map(gv.vibrancy(dull, 0.5, "natural"))
    np.testing.assert_allclose(gv.pixel_map(edited, **tags), expected, atol=0.004)


def test_a_target_that_takes_an_extreme_amount_warns():
    with pytest.warns(gv.GpuvividWarning, match="extreme amount"):
        assert gv.match_vividness(np.array([[[0.52, 0.5, 0.48]]]), 0.3).reached


EDITS = {
    **{m: lambda x, t, m=m: gv.vibrancy(x, t, m) for m in METHODS},
    **{
        s: lambda x, t, s=s: gv.adjust(x, s, t * (1 if "ness" in s and "vivid" not in s else 10))
        for s in SCALES
    },
    "runge": lambda x, t: gv.runge_edit(
        x, hue_shift=40 * t, grayness_power=1.5**t, lightness_power=1.2**t
    ),
}


@pytest.mark.parametrize("edit", EDITS)
@given(color=st.tuples(*[st.integers(0, 255)] * 3), strength=st.floats(-1, 1))
@example(color=(240, 240, 240), strength=0.1)
@example(color=(0, 0, 0), strength=1)
@example(color=(255, 255, 255), strength=1)
@example(color=(252, 252, 40), strength=1)
@example(color=(252, 252, 4), strength=-1)
def test_neighbouring_colours_stay_neighbours(edit, color, strength):
    """A step of a quarter of a code, which shows a jump whole, stays within 5 of CIELAB."""
    block = np.clip(np.moveaxis(np.mgrid[-12:13, -12:13, -12:13], 0, -1) / 4 + color, 0, 255) / 255
    with warnings.catch_warnings(action="ignore"):
        lab = gv.convert(EDITS[edit](block.astype(np.float32), strength), "srgb", "lab")
    assert max(np.linalg.norm(np.diff(lab, axis=axis), axis=-1).max() for axis in range(3)) < 5
