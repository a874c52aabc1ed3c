import re
from functools import cache

import colour
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.color.step import STEPS
from gpuvivid.engine import native
from gpuvivid.engine.choice import get_backend
from gpuvivid.measures.table import MEASURES
from tests.support import references
from tests.support.images import ROOT, chen, cube, engines, lattice, noise, photo

MAPPED = [name for name in MEASURES if name != "colorfulness"]


def each_pixel(image, backend, **options):
    """Every measure of every pixel. CUDA scores each as an image, so that one kernel serves."""
    if backend != "cuda":
        return {name: gv.pixel_map(image, name, backend=backend, **options) for name in MAPPED}
    scores = gv.score_batch(
        image.reshape(-1, 1, 1, 3), "all", bins=None, backend=backend, **options
    )
    return {name: np.reshape([s[name].mean for s in scores], image.shape[:2]) for name in MAPPED}


def assert_close(found, expected, tolerance=0.05):
    for name, values in expected.items():
        defined = np.isfinite(values)
        assert defined.mean() > 0.95 and np.isfinite(found[name]).all(), name
        assert np.abs(found[name] - values)[defined].max() <= tolerance, name


@cache
def srgb_references(step):
    rgb = lattice(step) / 255
    cubic = references.cubic(rgb) | {"vividness": chen(rgb)}
    return references.perceptual(colour.sRGB_to_XYZ(rgb)), cubic


def test_the_srgb_cube_agrees_with_colour_science(backend):
    step = 20 if backend == "cuda" else 5
    found, (perceptual, cubic) = each_pixel(lattice(step), backend), srgb_references(step)
    assert {*perceptual, *cubic} == set(MAPPED)
    assert_close(found, perceptual)
    assert_close(found, cubic, 1e-4)


@pytest.mark.parametrize("white", [10, 100, 1000, 10000])
def test_bt2020_agrees_with_colour_science(backend, white):
    signal = noise(10, 60, 3, dtype=np.float32)
    viewing = gv.Viewing(white=white)
    xyz = colour.RGB_to_XYZ(colour.models.eotf_sRGB(signal), references.BT2020)
    assert_close(
        each_pixel(signal, backend, primaries="bt2020", viewing=viewing),
        references.perceptual(xyz, white),
    )

    signal = colour.models.eotf_inverse_ST2084(white * signal**2).astype(np.float32)
    xyz = colour.RGB_to_XYZ(colour.models.eotf_ST2084(signal) / 203, references.BT2020)
    assert_close(
        each_pixel(signal, backend, transfer="pq", viewing=viewing),
        references.perceptual(xyz, white, 203 / white),
    )


def test_viewing_conditions_can_be_set(backend):
    signal = noise(10, 30, 3, dtype=np.float32)
    xyz = colour.RGB_to_XYZ(colour.models.eotf_sRGB(signal), references.BT2020)
    viewing = gv.Viewing(80, 35, surround="dark", discount_illuminant=True)
    found = each_pixel(signal, backend, primaries="bt2020", viewing=viewing)
    assert_close(found, references.perceptual(xyz, 80, 1, 35, "Dark", True))
    clarity = gv.pixel_map(
        signal, "berns_clarity", viewing=gv.Viewing(clarity_background=[100, 0, 0])
    )
    np.testing.assert_allclose(clarity, gv.pixel_map(signal, "berns_depth"), atol=1e-4)


def test_the_check_table(backend):
    names = (
        "cho_saturation cho_vividness cho_blackness cho_whiteness berns_vividness "
        "berns_depth li_vividness li_depth li_depth_qm"
    )
    found = each_pixel(np.array([[[1, 0, 0], [0.2, 0.5, 0.8]]], np.float32), backend)
    expected = [
        [115.55, 141.28, 55.59, 10.87, 117.35, 114.56, 126.73, 71.13, 88.51],
        [78.23, 62.62, 54.35, 52.41, 69.86, 66.56, 84.37, 63.56, 64.82],
    ]
    np.testing.assert_allclose(
        np.transpose([found[name][0] for name in names.split()]), expected, atol=0.05
    )


def test_extreme_colours_give_no_nan(backend):
    levels = [-5, -1e-3, 0, 1e-30, 1e-6, 1, 50, 1e7]
    light = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(8, -1, 3).astype(np.float32)
    for name, values in each_pixel(light, backend, transfer="linear").items():
        assert np.isfinite(values).all(), name


def test_one_pass_equals_the_maps():
    image = noise(130, 132, 3)
    maps = each_pixel(image, "numpy")
    for engine in engines():
        scores = gv.score(image, "all", bins=50, backend=engine)
        for name, values in maps.items():
            score, span = scores[name], MEASURES[name].high - MEASURES[name].low
            assert score.mean == pytest.approx(values.mean(dtype=float), abs=3e-6 * span), name
            assert score.counts.sum() == score.pixels, name
            if name != "vividness":
                assert score.variance == pytest.approx(values.var(dtype=float), rel=1e-4), name
                # Rounding may move a value that is on an edge to either side.
                assert (
                    score.counts.cumsum()
                    >= np.searchsorted(np.sort(values, None), score.edges[1:] - 1e-5 * span)
                ).all()
                assert (
                    score.counts.cumsum()
                    <= np.searchsorted(np.sort(values, None), score.edges[1:] + 1e-5 * span)
                ).all()


def test_default_limits_hold_the_whole_cube():
    for name, score in gv.score(cube(), "all").items():
        assert score.below == score.above == 0, name


def test_counting_colours_first_changes_nothing():
    image = np.tile(photo(), (14, 14, 1))
    image[:300] = 77  # one colour, far past 256 times
    together = gv.score(image, "all")
    for name in ("vividness", "chroma", "li_depth", "colorfulness"):
        alone = gv.score(image, name)
        assert np.array_equal(together[name].counts, alone.counts)
        assert together[name].mean == pytest.approx(alone.mean, rel=1e-6)


def test_values_past_the_limits_are_counted_and_do_not_bend_the_mean(backend):
    image = noise(130, 132, 3)
    values = gv.pixel_map(image, "lightness", backend="numpy")
    score = gv.score(image, "all", limits={"lightness": (40, 60)}, bins=50, backend=backend)[
        "lightness"
    ]
    assert (score.below, score.above) == pytest.approx(
        ((values < 40).sum(), (values > 60).sum()), abs=1
    )
    assert score.below + score.counts.sum() + score.above == score.pixels
    assert score.overall == pytest.approx(values.mean(dtype=float), abs=1e-3)
    with pytest.raises(ValueError, match="outside its histogram"):
        score.quantile(0.99)


def test_a_flat_picture_has_no_variance(backend):
    scores = gv.score(np.full((200, 200, 3), (250, 240, 235), np.uint8), "all", backend=backend)
    assert max(scores[name].variance for name in MAPPED) < 1e-9


def test_hasler_and_suesstrunk(backend):
    r, g, b = np.moveaxis(photo().astype(float), -1, 0)
    rg, yb = r - g, (r + g) / 2 - b
    expected = np.sqrt(rg.var() + yb.var()) + 0.3 * np.hypot(rg.mean(), yb.mean())
    assert gv.score(photo(), "all", backend=backend)["colorfulness"].overall == pytest.approx(
        expected, abs=1e-3
    )
    with pytest.raises(ValueError, match="no map"):
        gv.pixel_map(photo(), "colorfulness", backend=backend)


def test_a_mistyped_name_suggests_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'li_vividness'"):
        gv.score(photo(), "li_vivdness")


def test_each_step_exists_in_both_languages():
    get_backend("numpy")  # which loads every step
    assert set(native._native.STEPS) == set(STEPS) >= set(MAPPED)


def test_the_docs_list_every_measure_with_its_range():
    rows = re.findall(
        r"^\| `(\w+)` \| (\S+) to (\S+) \|", (ROOT / "docs/measures.md").read_text(), re.MULTILINE
    )
    assert rows == [(m.name, f"{m.low:g}", f"{m.high:g}") for m in MEASURES.values()]
