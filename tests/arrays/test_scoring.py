import math
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import colour
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gpuvivid as gv
from gpuvivid.color.constants import Coding
from gpuvivid.color.encoding import Encoding
from tests.support.images import EXAMPLES, chen, cube, engines, noise, photo


def test_the_cube_gives_the_published_values(backend):
    score = gv.score(cube(), backend=backend)
    assert score.overall == pytest.approx(0.45827330935, abs=1e-11)
    assert score.variance == pytest.approx(0.04240338066, abs=1e-11)
    assert score.mean == pytest.approx(0.45777483138, abs=1e-7)
    assert score.pixels == score.counts.sum() == 1 << 24


def exact_counts(image, bins):
    """The least i >= 1 with (top i)^2 >= n^2 q, in Python's integers."""
    top = np.iinfo(image.dtype).max
    counts = np.zeros(bins, np.int64)
    for r, g, b in image.reshape(-1, 3).tolist():
        bound = bins**2 * (r * r + g * g + b * b - r * g - r * b - g * b)
        root = math.isqrt(bound - 1) + 1 if bound else 1
        counts[-(-root // top) - 1] += 1
    return counts


@given(
    image=arrays(
        st.sampled_from([np.uint8, np.uint16]),
        st.tuples(st.integers(1, 3), st.sampled_from([1, 7, 68, 260]), st.just(3)),
    ),
    bins=st.sampled_from([1, 7, 255, 1000, 16384, 65535, 1_000_000]) | st.integers(1, 5000),
)
def test_integer_bins_are_exact_everywhere(image, bins):
    expected = exact_counts(image, bins)
    for engine in engines():
        assert np.array_equal(gv.score(image, bins=bins, backend=engine).counts, expected)


@pytest.mark.parametrize("bins", [1020, 9973])
def test_every_8_bit_colour_has_one_bin_on_every_engine(bins):
    first, *others = (gv.score(cube(), bins=bins, backend=engine).counts for engine in engines())
    assert all(np.array_equal(first, counts) for counts in others)


def test_numpy_threads_count_each_kept_pixel_once():
    image = noise(1303, 1301, 3)
    mask = noise(1303, 1301, seed=1) > 9
    expected = exact_counts(image[mask][None], 1000)
    for threads in (1, 3):
        score = gv.score(image, mask=mask, backend="numpy", threads=threads)
        assert np.array_equal(score.counts, expected)


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("shifts", [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize("size", [(64, 256), (37, 291)])
def test_ycbcr_counts_are_identical_everywhere(depth, shifts, size):
    dtype = np.uint8 if depth == 8 else np.uint16
    small = (-(-size[0] >> shifts[1]), -(-size[1] >> shifts[0]))
    wild = [
        noise(*shape, dtype=dtype, seed=n) >> (-depth % 8)
        for n, shape in enumerate((size, small, small))
    ]
    tame = [plane // 4 + (96 << depth - 8) for plane in wild]  # no channel clips
    for planes, tags in (
        (wild, {"matrix": "bt601"}),
        (tame, {"matrix": "bt709"}),
        (wild, {"range": "full"}),
    ):
        first, *others = (
            gv.score(gv.Planes(*planes), bit_depth=depth, backend=e, **tags) for e in engines()
        )
        assert all(np.array_equal(first.counts, score.counts) for score in others)
        assert [score.mean for score in others] == pytest.approx(
            [first.mean] * len(others), abs=1e-6
        )


@pytest.mark.parametrize("matrix", ["bt601", "bt709", "bt2020", "ycgco"])
@pytest.mark.parametrize(("levels", "black", "span"), [("limited", 16, 219), ("full", 0, 255)])
def test_chroma_is_shared_only_where_no_channel_clips(matrix, levels, black, span):
    """Every chroma pair, at the lumas on each side of where it starts to clip."""
    pairs = np.indices((256, 256), np.uint8).reshape(2, -1)
    coding = Coding(Encoding("u1", 8, "ycbcr", matrix=matrix, range=levels), True)
    terms = span * np.array([coding.per_cb, coding.per_cr]).T @ (pairs - 128.0)
    lowest = np.ceil(black - terms.min(0))
    highest = np.floor(black + span - terms.max(0))
    luma = np.clip([lowest - 1, lowest, highest, highest + 1], 0, 255).astype(np.uint8)
    cb, cr = np.tile(pairs[:, None], (1, 4, 1))
    tags = {"matrix": matrix, "range": levels, "backend": "native"}
    blocks = gv.Planes(luma.repeat(2, 0).repeat(16, 1), cb.repeat(8, 1), cr.repeat(8, 1))
    expected = gv.score(gv.Planes(luma, cb, cr), bins=16384, **tags).counts
    assert np.array_equal(gv.score(blocks, bins=16384, **tags).counts, 32 * expected)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("width", [32, 48, 70, 2064])
@pytest.mark.parametrize("rows", [1, 2])
def test_one_clipped_pixel_is_found_wherever_it_lies(paired, width, rows):
    luma = np.full((280 * rows, width), 128, np.uint8)
    at = np.arange(280)
    luma[at * rows + at // 2 % rows, (-1 - at // 4) % width] = np.where(at % 2, 255, 0)
    chroma = noise(len(at), width // 2, 2) // 4 + 96
    cb, cr = chroma.transpose(2, 0, 1) if paired else chroma.transpose(2, 0, 1).copy()
    planes = gv.Planes(luma, cb, cr)
    for bins in (1000, None):
        ours, plain = (gv.score(planes, bins=bins, backend=b) for b in ("native", "numpy"))
        assert np.array_equal(ours.counts, plain.counts)
        assert (ours.mean, ours.variance) == pytest.approx((plain.mean, plain.variance), abs=1e-6)


def test_chens_check_values(backend):
    corners = np.array(
        [[[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1], [1, 0, 1]]], np.float32
    )
    assert (gv.pixel_map(corners, backend=backend) == 1).all()
    away = 0.5 + np.multiply.outer([[0.1, 0.3, 0.5]], [2**-0.5, -(2**-0.5), 0]).astype(np.float32)
    assert gv.pixel_map(away, backend=backend)[0] == pytest.approx(
        [0.122474, 0.367423, 0.612372], abs=1e-6
    )


def test_greys_score_zero_and_join_the_first_bin(backend):
    greys = np.arange(256, dtype=np.uint8).repeat(3).reshape(1, -1, 3)
    for image in (greys, greys / np.float32(255)):
        score = gv.score(image, backend=backend)
        assert (score.overall, score.mean, score.variance) == (0.001, 0, 0)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float16, np.float32, np.float64])
def test_scores_and_maps_follow_the_geometry(backend, dtype):
    image = noise(45, 123, 3, dtype=dtype)
    expected = chen(image)
    values = gv.pixel_map(image, backend=backend)
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, expected, atol=3e-7)
    score = gv.score(image, backend=backend)
    assert score.mean == pytest.approx(expected.mean(), abs=1e-6)
    for q in (0, 0.1, 0.5, 1):
        assert (
            -1e-6 <= score.quantile(q) - np.quantile(expected, q, method="inverted_cdf") <= 0.001001
        )


def test_no_bins_gives_exact_moments(backend):
    image = noise(150, 200, 3)
    mask = noise(150, 200) > 100
    score = gv.score(image, bins=None, mask=mask, backend=backend)
    assert (score.counts, score.edges, score.pixels) == (None, None, mask.sum())
    assert score.overall == score.mean == pytest.approx(chen(image)[mask].mean(), abs=1e-6)
    assert score.variance == pytest.approx(chen(image)[mask].var(), abs=1e-6)
    assert gv.score(image, bins=None, backend=backend).mean == pytest.approx(
        chen(image).mean(), abs=1e-6
    )
    with pytest.raises(ValueError, match="no histogram"):
        score.quantile(0.5)


@pytest.mark.parametrize("space", ["hsv", "hsl"])
def test_hsv_and_hsl_follow_equations_6_to_9_in_every_sector(backend, space):
    color = noise(20, 60, 3, dtype=np.float32)
    h, s, x = np.moveaxis(color.astype(np.float64), -1, 0)
    shape = np.sqrt(1 - 6 * (h % (1 / 6)) + 36 * (h % (1 / 6)) ** 2)
    expected = s * shape * (x if space == "hsv" else 2 * np.minimum(x, 1 - x))
    np.testing.assert_allclose(
        gv.pixel_map(color, space=space, backend=backend), expected, atol=2e-6
    )
    rgb = getattr(colour, f"{space.upper()}_to_RGB")(color)
    assert gv.score(color, space=space, backend=backend).mean == pytest.approx(
        chen(rgb).mean(), abs=1e-6
    )


def test_weight_is_a_function_of_distance(backend):
    score = gv.score(photo(), weight=lambda d: 1.5 * d**2, backend=backend)
    assert score.mean == pytest.approx((chen(photo()) ** 2).mean(), abs=1e-6)
    assert 0 <= score.overall - score.mean <= 0.001


@pytest.mark.parametrize("weight", [lambda d: 1 - d, lambda d: 2 * d, lambda d: math.nan])
def test_a_weight_must_rise_within_0_and_1(weight):
    with pytest.raises(ValueError, match="weight must"):
        gv.score(photo(), weight=weight)


def test_masks_and_alpha_leave_pixels_out(backend):
    image = noise(40, 300, 4)
    mask = noise(40, 300, seed=1) > 60
    image[::3, :, 3] = 0
    kept = mask & (image[..., 3] > 0)
    score = gv.score(image, mask=mask, backend=backend)
    assert np.array_equal(score.counts, exact_counts(image[kept][:, :3], 1000))
    assert np.array_equal(np.isnan(gv.pixel_map(image, mask=mask, backend=backend)), ~kept)


def test_a_batch_equals_its_images(backend):
    images = noise(5, 130, 132, 3)
    masks = noise(5, 130, 132, seed=1) > 30
    for bins in (1000, None):
        scores = gv.score_batch(images, mask=masks, bins=bins, backend=backend)
        expected = [chen(image)[mask].mean() for image, mask in zip(images, masks)]
        assert [score.mean for score in scores] == pytest.approx(expected, abs=1e-6)
    scores = gv.score_batch(images.transpose(0, 3, 1, 2).copy(), channel_axis=1, backend=backend)
    assert [s.overall for s in scores] == [
        s.overall for s in gv.score_batch(list(images), backend="numpy")
    ]


def test_a_list_of_measures_gives_a_dict():
    assert list(gv.score(photo(), ["chroma"])) == ["chroma"]
    assert gv.score(photo(), "chroma").measure == "chroma"


def _overall(image):
    return gv.score(image, backend="native", threads=4).overall


def test_native_is_safe_to_fork_and_to_share():
    image = noise(600, 600, 3)
    expected = _overall(image)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(_overall, [image] * 4).get(60) == [expected] * 4
    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(_overall, [image] * 32)) == {expected}


def test_threads_do_not_change_a_mean():
    image = noise(700, 700, 3)
    assert len({gv.score(image, "li_depth", threads=n).mean for n in (1, 2, 5)}) == 1


def test_results_can_be_pickled():
    score = gv.score(photo(), transfer="bt1886")
    clip = gv.score_file(EXAMPLES / "flight_hdr.mp4", frames=2)
    assert [x.overall for x in pickle.loads(pickle.dumps((score, clip)))] == [
        score.overall,
        clip.overall,
    ]


def test_scores_show_in_jupyter():
    score = gv.score(photo())
    assert f"{score.overall:.4g}" in score._repr_html_() and "<svg" in score._repr_html_()
