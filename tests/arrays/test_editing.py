import colour
import numpy as np
import pytest
from PIL import Image

import gpuvivid as gv
from gpuvivid.arrays.operations import METHODS, SCALES
from tests.support.images import MEDIA, chen, lattice, needs_media, noise, photo
from tests.support.references import store, ycbcr

EDITS = {
    **{m: lambda x, amount=0.6, m=m, **k: gv.vibrancy(x, amount, m, **k) for m in METHODS},
    **{s: lambda x, amount=2.0, s=s, **k: gv.adjust(x, s, amount, **k) for s in SCALES},
    "runge": lambda x, amount=0.2, **k: gv.runge_edit(
        x,
        grayness_power=1 + amount,
        lightness_power=1 + amount / 2,
        hue_shift=50 * amount,
        hue_contrast=amount,
        **k,
    ),
}
PAIRS = np.stack(np.meshgrid(np.arange(256), np.arange(256))).astype(np.uint8)


@pytest.mark.parametrize("edit", EDITS)
def test_back_ends_agree_within_one_code(edit):
    image = np.vstack([photo(), noise(20, 128, 3)])
    expected = EDITS[edit](image, backend="numpy").astype(int)
    assert np.abs(expected - image).mean() > 0.5
    for backend in ("cuda", "native"):
        assert np.abs(EDITS[edit](image, backend=backend) - expected).max() <= 1


@pytest.mark.parametrize("edit", EDITS)
def test_amount_zero_changes_nothing(backend, edit):
    image = lattice(15)
    result = EDITS[edit](image, 0, backend=backend)
    assert np.array_equal(result, image) and not np.shares_memory(result, image)
    assert np.array_equal(EDITS[edit](image, 1e-6, backend=backend), image)  # with no shortcut


@pytest.mark.parametrize("method", [method for method in METHODS if method != "natural"])
def test_greys_stay_grey_and_dull_colours_gain_most(backend, method):
    greys = np.arange(256, dtype=np.uint8).repeat(3).reshape(1, -1, 3)
    assert np.array_equal(gv.vibrancy(greys, 3, method, backend=backend), greys)
    colors = (128 + np.multiply.outer([[8, 30, 60]], [1, 0, -1])).astype(np.uint8)
    dull, middle, vivid = (chen(gv.vibrancy(colors, 0.8, method, backend=backend)) / chen(colors))[
        0
    ]
    assert dull > middle > vivid > 1
    assert not chen(gv.vibrancy(colors, -50, method, backend=backend)).any()  # and no hue flips


@pytest.mark.parametrize("method", ["yuv", "yuv_magnitude"])
@pytest.mark.parametrize("amount", [-2, 0.5, 3])
def test_table_and_kernels_equal_the_formula_on_all_pairs(backend, method, amount):
    u, v = PAIRS - 128.0
    headroom = (
        128 - np.maximum(abs(u), abs(v)) if method == "yuv" else np.maximum(128 - np.hypot(u, v), 0)
    )
    exact = np.clip(np.maximum(1 + amount * headroom / 128, 0) * [u, v] + 128, 0, 255)
    direct = gv.vibrancy(gv.Planes(PAIRS[0], *PAIRS), amount, method, backend=backend)
    assert np.abs(np.array(direct[1:3]) - exact).max() <= 0.5001
    many = np.tile(PAIRS, (1, 3, 1))  # enough for the numpy back end to use its table
    luma = many[0].repeat(2, 0).repeat(2, 1)
    edited = gv.vibrancy(gv.Planes(luma, *many), amount, method, backend=backend)
    assert np.array_equal(np.array(edited[1:3])[:, :256], direct[1:3]) and np.array_equal(
        edited.y, luma
    )


def test_hsl_and_rgb_follow_their_formulas():
    rgb = 0.35 + 0.3 * noise(10, 10, 3, dtype=np.float32)
    hsl = colour.RGB_to_HSL(rgb)
    hsl[..., 1] *= 1 + 0.5 * (1 - hsl[..., 1])
    np.testing.assert_allclose(gv.vibrancy(rgb, 0.5, "hsl"), colour.HSL_to_RGB(hsl), atol=1e-6)
    grey = (rgb @ [0.2126, 0.7152, 0.0722])[..., None]
    expected = grey + (rgb - grey) * (1 + 0.5 * (1 - np.ptp(rgb, axis=-1, keepdims=True)))
    np.testing.assert_allclose(gv.vibrancy(rgb, 0.5, "rgb"), expected, atol=1e-6)


@pytest.mark.parametrize(("scale", "amount"), list(zip(SCALES, (4, -5, 0.3, 1.5, 5, -4))))
def test_adjusting_a_scale_moves_it_by_the_amount(scale, amount):
    rgb = 0.3 + 0.4 * noise(30, 30, 3, dtype=np.float32)
    rgb = rgb[gv.pixel_map(rgb, "chroma") > 15][None]
    for backend in ("native", "numpy"):
        edited = gv.adjust(rgb, scale, amount, backend=backend)
        assert edited.min() > 0 and edited.max() < 1
        np.testing.assert_allclose(
            gv.pixel_map(edited, scale) - gv.pixel_map(rgb, scale), amount, atol=0.05
        )


def turn_between(a, b, period):
    return np.abs((a - b + period / 2) % period - period / 2)


def test_colours_come_back_into_gamut_at_constant_hue():
    rgb = noise(40, 40, 3, dtype=np.float32)
    rgb = rgb[gv.pixel_map(rgb, "chroma") > 10][None]
    with pytest.warns(gv.GpuvividWarning, match=r"move by only \+\d\d.* not \+80"):
        edited = gv.adjust(rgb, "cho_vividness", 80)
    before, after = (gv.convert(x, "srgb", "lch") for x in (rgb, edited))
    assert turn_between(before[..., 2], after[..., 2], 360).max() < 0.1
    np.testing.assert_allclose(after[..., 0], before[..., 0], atol=0.05)
    for method in ("hsl", "rgb"):
        before, after = (
            gv.convert(x, "srgb", "hsv")[..., 0] for x in (rgb, gv.vibrancy(rgb, 5, method))
        )
        assert turn_between(before, after, 1).max() < 1e-4


def test_runge_edits():
    rgb = noise(12, 12, 3, dtype=np.float32)
    hue, kappa, lightness = np.moveaxis(gv.convert(rgb, "srgb", "runge"), -1, 0)
    edited = gv.convert(
        gv.runge_edit(rgb, grayness_power=1.2, lightness_power=1.1, hue_shift=-20), "srgb", "runge"
    )
    np.testing.assert_allclose(
        edited[..., 1:], np.stack([1 - (1 - kappa) ** 1.2, lightness**1.1], -1), atol=1e-4
    )
    assert turn_between(edited[..., 0], hue - np.radians(20), 2 * np.pi).max() < 1e-3
    for location in ("mean", "median"):
        edited = gv.convert(
            gv.runge_edit(rgb, hue_contrast=0.5, window=3, hue_location=location), "srgb", "runge"
        )
        for y, x in ((1, 1), (5, 7), (10, 10)):
            local = getattr(gv, f"circular_{location}")(
                hue[y - 1 : y + 2, x - 1 : x + 2], 2 * np.pi
            )
            expected = hue[y, x] + 0.5 * ((hue[y, x] - local + np.pi) % (2 * np.pi) - np.pi)
            assert turn_between(edited[y, x, 0], expected, 2 * np.pi) < 2e-3


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float16, np.float64])
def test_edits_keep_dtype_layout_alpha_and_masked_pixels(dtype):
    image = noise(9, 30, 4, dtype=dtype)
    mask = noise(9, 30) > 100
    expected = gv.vibrancy(image[..., :3].copy(), 0.5)
    given = image[..., [2, 1, 0, 3]].transpose(2, 0, 1).copy()
    edited = gv.vibrancy(given, 0.5, channel_axis=0, channel_order="bgr", mask=mask)
    assert edited.dtype == dtype and np.array_equal(edited[3], given[3])
    assert np.array_equal(
        edited[2::-1].transpose(1, 2, 0), np.where(mask[..., None], expected, image[..., :3])
    )


def test_hdr_planes_stay_hdr(backend):
    codes = ycbcr(store(photo()[:95, :127] / 255, "bt2020", "pq"), "bt2020", 10)
    planes = gv.Planes(codes[..., 0] << 6, codes[::2, ::2, 1:] << 6, msb_aligned=True)
    tags = {"bit_depth": 10, "transfer": "pq"}
    edited = gv.adjust(planes, "berns_vividness", 30, backend=backend, **tags)
    assert edited.cb.shape == planes.cb.shape and not (edited.y & 63).any()
    before, after = (gv.pixel_map(p, "lightness", **tags) for p in (planes, edited))
    assert before.max() < 105 and after.max() > 125
    with pytest.raises(ValueError, match="cannot keep PQ HDR"):
        gv.vibrancy(planes, 0.5, "hsl", backend=backend, **tags)


def test_linear_light_keeps_its_highlights():
    light = np.array([[[0.3, 0.2, 0.2], [30, 20, 20]]], np.float32)
    edited = gv.vibrancy(light, 0.5, transfer="linear")
    assert (
        edited[0, 1].min() > 15
        and (gv.pixel_map(edited, transfer="linear") > gv.pixel_map(light, transfer="linear")).all()
    )


@needs_media
@pytest.mark.parametrize("name", ["kodak_03.png", "kodak_05.png", "kodak_23.png"])
@pytest.mark.parametrize("method", METHODS)
def test_kodak_photos_reach_their_targets(name, method):
    image = np.asarray(Image.open(MEDIA / name))
    for factor in (0.7, 1.3):
        target = factor * gv.score(image).overall
        assert chen(
            gv.match_vividness(image, target, method).image
        ).mean() + 0.0005 == pytest.approx(target, abs=0.002)


def test_matching_a_reference(backend):
    reference = noise(20, 20, 3) // 2
    match = gv.match_vividness(photo(), reference, backend=backend)
    assert match.reached and gv.score(match.image).overall == pytest.approx(
        gv.score(reference).overall, abs=0.002
    )
    assert np.array_equal(match.image, gv.vibrancy(photo(), match.amount, backend=backend))


def test_an_unreachable_target_says_how_near_it_got():
    with pytest.warns(
        gv.GpuvividWarning, match=r"0\.9900 cannot be reached; the nearest is 0\.\d+"
    ):
        match = gv.match_vividness(photo(), 0.99)
    assert not match.reached and match.before < match.achieved == gv.score(match.image).overall


@pytest.mark.parametrize(
    "call",
    [
        lambda: gv.vibrancy(photo(), np.nan),
        lambda: gv.vibrancy(photo(), 1, "hsv"),
        lambda: gv.adjust(photo(), "chroma", 1),
        lambda: gv.runge_edit(photo(), grayness_power=0),
        lambda: gv.runge_edit(photo(), window=4),
        lambda: gv.match_vividness(photo(), 30),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(ValueError, match=r" is |unknown"):
        call()
