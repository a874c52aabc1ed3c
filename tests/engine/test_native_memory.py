"""Every C++ engine stays inside its buffers, and agrees with NumPy, at awkward sizes and strides.

`make sanitize` runs these under AddressSanitizer and UndefinedBehaviorSanitizer. Inputs also end at
an unreadable page, which catches the masked vector loads that the sanitizer does not see.
"""

import ctypes
import math
import mmap
from functools import partial

import av
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.color.constants import constants_for, tabulate_weight
from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.backend import Upstream
from gpuvivid.engine.native import ENGINES, NativeBackend
from gpuvivid.engine.picture import Picture, packed_layout
from gpuvivid.engine.program import measure_chain

# On either side of the lengths of the vectors (8, 16, 32), of a shortcut's run and of a tile.
WIDTHS = (1, 2, 7, 9, 10, 16, 17, 31, 33, 48, 63, 64, 65, 255, 257)
DTYPES = ("uint8", "uint16", "float16", "float32", "float64")
SPACES = ("xyz", "lab", "lch", "hsv", "hsl", "hsi", "rho_mu", "runge", "cho", "cam16_ucs")
PROT_NONE = 0


@pytest.fixture(params=ENGINES)
def native(request):
    return NativeBackend(2, request.param)


def on_heap(array):
    """Return a copy that fills its allocation, so that the sanitizer guards both of its ends."""
    return array.copy()


def at_page_end(array):
    """Return a copy whose last byte is followed by a page that cannot be read."""
    readable = math.ceil(array.nbytes / mmap.PAGESIZE) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, readable + mmap.PAGESIZE), np.uint8)
    guard = ctypes.c_void_p(memory.ctypes.data + readable)
    assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), PROT_NONE) == 0
    copy = memory[readable - array.nbytes : readable].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.fixture(params=[on_heap, at_page_end])
def place(request):
    return request.param


def samples(shape, dtype="uint8", seed=0):
    """Return noise over the type's whole range, with many samples at either end of it."""
    values = np.random.default_rng(seed).uniform(-0.1, 1.1, shape).clip(0, 1)
    if np.dtype(dtype).kind == "u":
        values = np.rint(values * np.iinfo(dtype).max)
    return values.astype(dtype)


def layouts(width, dtype, place):
    """Yield images of three rows, in each layout that the engines read in a way of its own."""
    packed = place(samples((3, width, 3), dtype))
    yield packed
    yield packed[::-1, ::-1, ::-1]
    yield np.broadcast_to(packed[:, -1:], packed.shape)
    yield place(samples((3, width + 1, 3), dtype))[:, 1:]
    yield place(samples((3, 2 * width - 1, 3), dtype))[:, ::2]
    yield place(samples((3, width, 4), dtype))[..., 1:]
    yield np.moveaxis(place(samples((3, 3, width), dtype)), 0, -1)


def assert_same_scores(image, native, measures, **options):
    found = gv.score(image, measures, backend=native, **options)
    expected = gv.score(image, measures, backend="numpy", **options)
    assert found.pixels == expected.pixels
    assert found.mean == pytest.approx(expected.mean, rel=1e-3, abs=1e-4)


def means(image, backend, **options):
    values = gv.measure(image, list(gv.MEASURES), backend=backend, **options)
    return {name: float(value) for name, value in values.items()}


def assert_same_pixels(call, image, native, tolerance):
    found = np.asarray(call(image, backend=native), float)
    expected = np.asarray(call(image, backend="numpy"), float)
    assert found.shape == expected.shape
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    assert np.nan_to_num(np.abs(found - expected)).max() <= tolerance


@pytest.mark.parametrize("dtype", DTYPES)
def test_scores_maps_and_edits_in_every_layout(native, place, dtype):
    one_code = 1 if np.dtype(dtype).kind == "u" else 1e-3
    edit = partial(gv.vibrancy, amount=0.5, method="rgb", channel_axis=-1)
    for width in WIDTHS:
        for image in layouts(width, dtype, place):
            assert_same_scores(image, native, "vividness", channel_axis=-1)
            assert_same_scores(image, native, "chroma", channel_axis=-1)
            assert_same_pixels(partial(gv.pixel_map, channel_axis=-1), image, native, 1e-5)
            assert_same_pixels(edit, image, native, one_code)


def add_gradient(native, image, gradient, name, per_pixel, mask=None, weight=b""):
    """Add one image's gradient to `gradient`, with the fused kernel."""
    encoding = Encoding(dtype=image.dtype.str[1:], depth=0)
    picture = Picture((image[None],), packed_layout(3), encoding, mask)
    native.gradient(
        picture,
        measure_chain(name, encoding, bool(weight)),
        constants_for(encoding, weight=weight),
        [gradient[None, ..., c] for c in range(3)],
        Upstream(per_image=np.ones(1, np.float32), per_pixel=per_pixel),
        accumulate=True,
    )


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_gradients_in_every_layout(native, place, dtype):
    for width in WIDTHS:
        per_pixel = place(samples((3, width), "float32", seed=1))
        mask = place(samples((1, 3, width), seed=2) > 50)
        for image, gradient in zip(layouts(width, dtype, place), layouts(width, "float32", place)):
            if not gradient.flags.writeable:
                gradient = gradient.copy()
            expected = gradient.copy()
            add_gradient(native, image.copy(), expected, "chroma", per_pixel, mask)
            assert not np.array_equal(gradient, expected)
            add_gradient(native, image, gradient, "chroma", per_pixel, mask)
            assert np.array_equal(gradient, expected)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, 1.0])
def test_gradients_read_no_table_past_its_ends(native, place, value):
    image = place(samples((3, 33, 3), "float32"))
    image[:, ::2, 0] = value
    gradient = place(np.zeros_like(image))
    add_gradient(native, image, gradient, "li_vividness", None)
    add_gradient(native, image, gradient, "vividness", None, weight=tabulate_weight(np.sqrt))
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("bins", [1, 7, 8, 255, 1000, 16384, 16385])
def test_the_last_bin_is_inside_the_histogram(native, bins):
    image = samples((5, 129, 3))
    image[-1] = 255, 0, 0
    found = gv.score(image, bins=bins, backend=native)
    assert np.array_equal(found.counts, gv.score(image, bins=bins, backend="numpy").counts)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_masks_and_alpha(native, place, dtype):
    for width in WIDTHS:
        image = samples((5, width, 4), dtype)
        mask = samples((5, width), seed=1) > 99
        image[-1, -1] = 1
        mask[-1, -1] = True
        options = {"mask": place(mask), "channel_axis": -1}
        assert_same_scores(place(image), native, "chroma", **options)
        assert_same_pixels(partial(gv.pixel_map, **options), place(image), native, 1e-5)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(("across", "down"), [(1, 1), (2, 1), (2, 2), (4, 1)])
def test_planes(native, place, dtype, across, down):
    depth = 8 * np.dtype(dtype).itemsize
    for width in WIDTHS:
        for rows in (3, 4):
            luma = place(samples((rows, width), dtype))
            chroma = samples((math.ceil(rows / down), math.ceil(width / across), 2), dtype, seed=1)
            separate = gv.Planes(luma, place(chroma[..., 0]), place(chroma[..., 1]))
            for planes in (separate, gv.Planes(luma, place(chroma))):
                assert_same_scores(planes, native, "vividness", bit_depth=depth)
                assert_same_scores(planes, native, "chroma", bit_depth=depth)
                assert_same_pixels(partial(gv.pixel_map, bit_depth=depth), planes, native, 1e-5)
            found = gv.vibrancy(separate, 0.5, "yuv", bit_depth=depth, backend=native)
            expected = gv.vibrancy(separate, 0.5, "yuv", bit_depth=depth, backend="numpy")
            assert np.array_equal(found.cb, expected.cb)
            assert np.array_equal(found.cr, expected.cr)


@pytest.mark.parametrize("transfer", ["srgb", "pq", "hlg"])
def test_every_measure(native, transfer):
    image = samples((5, 67, 3), "uint16")
    image[0, :2] = [[0], [65535]]
    expected = means(image, "numpy", transfer=transfer)
    assert means(image, native, transfer=transfer) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    "edit",
    [
        *(
            pytest.param(partial(gv.vibrancy, amount=0.7, method=method), id=method)
            for method in ("yuv", "yuv_magnitude", "hsl", "natural")
        ),
        pytest.param(partial(gv.adjust, scale="berns_depth", amount=5), id="berns_depth"),
        pytest.param(partial(gv.adjust, scale="cho_vividness", amount=5), id="cho_vividness"),
        pytest.param(partial(gv.runge_edit, grayness_power=2, hue_contrast=0.5), id="runge"),
    ],
)
def test_every_kind_of_edit(native, place, edit):
    for width in (7, 33, 257):
        assert_same_pixels(edit, place(samples((6, width, 3))), native, 1)


@pytest.mark.parametrize("space", SPACES)
def test_conversions_both_ways(native, place, space):
    image = 0.1 + 0.8 * samples((5, 33, 3), "float32")
    there = gv.convert(place(image), "srgb", space, backend=native)
    back = gv.convert(place(there), space, "srgb", backend=native)
    assert back == pytest.approx(image, abs=0.5 / 255)


@pytest.mark.parametrize("space", ["xyz", "lab", "lch", "cam16_ucs"])
def test_colors_outside_the_gamut(native, space):
    """Their negative light reaches the logarithm, in lanes whose results are discarded."""
    there = gv.convert(samples((5, 33, 3), "float32"), "srgb", space)
    for factor in (-1.0, 3.0):
        assert np.isfinite(gv.convert(factor * there, space, "srgb", backend=native)).all()


def test_negative_light(native):
    light = samples((5, 33, 3), "float32") - 0.5
    expected = means(light, "numpy", transfer="linear")
    assert means(light, native, transfer="linear") == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
@pytest.mark.parametrize("value", [np.nan, -np.nan, np.inf, -np.inf])
def test_samples_that_are_not_finite_are_refused_unless_masked(native, place, dtype, value):
    calls = (
        partial(gv.score, measures="li_vividness"),
        partial(gv.pixel_map, measure="chroma"),
        partial(gv.vibrancy, amount=0.5, method="natural"),
        gv.characterize,
    )
    for width in (7, 17, 257):
        image = place(samples((6, width, 3), dtype))
        image[-1, -1, -1] = value
        for options in ({}, {"transfer": "linear"}):
            for call in calls:
                with pytest.raises(ValueError, match=r"NaN|inf"):
                    call(image, backend=native, **options)
        mask = np.isfinite(image).all(-1)
        assert_same_scores(image, native, "chroma", mask=mask)
        assert_same_pixels(partial(gv.pixel_map, measure="chroma", mask=mask), image, native, 0.01)


@pytest.mark.parametrize("location", ["mean", "median"])
@pytest.mark.parametrize(
    ("window", "rows", "width"), [(2, 2, 2), (3, 35, 33), (5, 5, 993), (5, 6, 1025), (31, 31, 32)]
)
def test_windows(native, place, window, rows, width, location):
    image = place(samples((rows, width, 3)))
    found = gv.characterize(image, window, hue_location=location, backend=native)
    expected = gv.characterize(image, window, hue_location=location, backend="numpy")
    assert found.luminance_word == expected.luminance_word
    assert found.saturation_word == expected.saturation_word
    assert found.hue_counts.sum() == expected.hue_counts.sum()


def test_an_image_that_is_scored_by_its_distinct_colors(native):
    tile = samples((3, 1001, 3))
    image = at_page_end(np.tile(tile, (667, 1, 1)))
    assert means(image, native) == pytest.approx(means(tile, native), rel=1e-4)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p", "yuv444p"])
def test_video_that_is_scored_by_its_distinct_colors(native, tmp_path, pixel_format):
    path = tmp_path / "odd.mkv"
    image = np.tile(samples((1, 515, 3)), (79, 1, 1))
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 25, width=515, height=79, pix_fmt=pixel_format)
        for shift in range(3):
            frame = av.VideoFrame.from_ndarray(np.roll(image, shift, 1), "rgb24")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    measures = ["vividness", "chroma", "li_vividness"]
    found = gv.score_file(path, measures, backend=native)
    expected = gv.score_file(path, measures, backend="numpy")
    for name in measures:
        assert found[name].mean == pytest.approx(expected[name].mean, rel=1e-3)
