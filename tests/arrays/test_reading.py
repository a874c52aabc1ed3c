import subprocess
import sys

import cupy
import numpy as np
import pytest
from PIL import Image

import gpuvivid as gv
from tests.support.images import chen, noise, photo
from tests.support.references import store, ycbcr

IMAGE = noise(24, 200, 3)
LAYOUTS = {
    "bgr": (IMAGE[..., ::-1].copy(), {"channel_order": "bgr"}),
    "reversed channels": (IMAGE[..., ::-1].copy()[..., ::-1], {}),
    "channels first": (IMAGE.transpose(2, 0, 1).copy(), {"channel_axis": 0}),
    "fortran": (np.asfortranarray(IMAGE), {}),
    "strided": (IMAGE.repeat(2, 0).repeat(3, 1)[::2, ::3], {}),
    "flipped": (IMAGE[::-1, ::-1].copy()[::-1, ::-1], {}),
    "three of four": (np.dstack([IMAGE, IMAGE[..., :1]])[..., :3], {}),
    "last three of four": (np.dstack([IMAGE[..., :1], IMAGE])[..., 1:], {}),
    "big-endian": ((IMAGE * np.uint16(257)).astype(">u2"), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_does_not_matter(backend, layout):
    image, options = LAYOUTS[layout]
    np.testing.assert_allclose(
        gv.pixel_map(image, backend=backend, **options), chen(IMAGE), atol=3e-7
    )
    assert np.array_equal(
        gv.score(image, backend=backend, **options).counts, gv.score(IMAGE).counts
    )
    assert gv.score(image, "lightness", **options).mean == pytest.approx(
        gv.score(IMAGE, "lightness").mean
    )


def test_device_arrays_stay_on_their_device(backend):
    wide = cupy.asarray(IMAGE.repeat(2, 1))
    for image in (cupy.asarray(IMAGE), wide[:, ::2]):
        values = gv.pixel_map(image, backend=backend)
        assert isinstance(values, cupy.ndarray)
        np.testing.assert_allclose(values.get(), chen(IMAGE), atol=3e-7)
        assert np.array_equal(gv.score(image, backend=backend).counts, gv.score(IMAGE).counts)
    assert isinstance(gv.vibrancy(wide, 0.3, backend=backend), cupy.ndarray)
    assert isinstance(gv.convert(wide, "srgb", "lab", backend=backend), cupy.ndarray)
    assert isinstance(gv.pixel_map(IMAGE, backend=backend), np.ndarray)


class Foreign:
    def __init__(self, array):
        self.__dlpack__ = array.__dlpack__
        self.__dlpack_device__ = array.__dlpack_device__


def test_dlpack_input(backend):
    for array in (IMAGE, cupy.asarray(IMAGE)):
        assert gv.score(Foreign(array), backend=backend).overall == gv.score(IMAGE).overall


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "L", "1", "CMYK", "YCbCr", "HSV"])
def test_pillow_images_score_as_they_show(mode):
    image = Image.fromarray(photo()).convert(mode)
    assert gv.score(image).mean == pytest.approx(chen(image.convert("RGB")).mean(), abs=1e-6)
    edited = gv.vibrancy(image, 0)
    assert np.array_equal(edited.convert("RGB"), image.convert("RGB"))


@pytest.mark.parametrize(
    ("matrix", "depth", "full", "primaries", "transfer"),
    [
        ("bt601", 8, False, "bt709", "srgb"),
        ("bt709", 8, True, "bt709", "bt1886"),
        ("bt709", 12, False, "display_p3", "srgb"),
        ("bt2020", 10, False, "bt2020", "pq"),
        ("bt2020", 16, True, "bt2020", "hlg"),
    ],
)
def test_arrays_and_planes_carry_tags(backend, matrix, depth, full, primaries, transfer):
    signal = store(photo() / 255, primaries, transfer)
    expected = chen(photo()).mean()
    light = {"primaries": primaries, "transfer": transfer, "backend": backend}
    assert gv.score(signal.astype(np.float32), **light).mean == pytest.approx(expected, abs=2e-4)
    planes = gv.Planes(*np.moveaxis(ycbcr(signal, matrix, depth, full), -1, 0))
    score = gv.score(
        planes, matrix=matrix, bit_depth=depth, range="full" if full else "limited", **light
    )
    assert score.mean == pytest.approx(expected, abs=0.002)


def test_nv12_and_p010_equal_separate_planes(backend):
    for dtype, depth, shift in ((np.uint8, 8, 0), (np.uint16, 10, 6)):
        y = noise(32, 64, dtype=dtype) >> shift
        chroma = noise(16, 32, 2, dtype=dtype, seed=1) >> shift
        expected = gv.score(
            gv.Planes(y, chroma[..., 0].copy(), chroma[..., 1].copy()), bit_depth=depth
        )
        for paired in (chroma, chroma.reshape(16, 64)):
            planes = gv.Planes(y << shift, paired << shift, msb_aligned=True)
            assert np.array_equal(
                gv.score(planes, bit_depth=depth, backend=backend).counts, expected.counts
            )


def test_highlights_keep_their_colour(backend):
    light = np.array(
        [[[8, 0, 0], [8, 8, 8], [1, -0.2, -0.1], [40, 40 * 0.214041, 40 * 0.214041]]], np.float32
    )
    assert gv.pixel_map(light, transfer="linear", backend=backend)[0] == pytest.approx(
        [1, 0, 1, 0.5], abs=1e-4
    )


def with_value(value):
    image = noise(8, 300, 3, dtype=np.float32)
    image[5, 290, 1] = value
    return image


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((9, 3), np.uint8), {}, "grey or a list of colours"),
        (IMAGE, {"value_range": (0, 1)}, "run from 0 to 255"),
        (IMAGE / 255, {"value_range": (1, 0)}, "black, white"),
        (IMAGE / 127.5 - 1, {}, r"value_range=\(-1, 1\).*clip=True"),
        (with_value(1.5), {"value_range": (-1, 1)}, r"in \[-1, 1\].*clip=True"),
        (with_value(np.nan), {"clip": True}, "NaN"),
        (np.zeros((3, 8, 8), np.uint8), {}, "channel_axis=0"),
        (np.zeros((2, 8, 8, 3), np.uint8), {}, "score_batch"),
        (np.zeros((0, 4, 3), np.uint8), {}, "empty"),
        (np.zeros((4, 4, 3), np.int64), {}, "dtype int64"),
        (IMAGE, {"mask": np.zeros((24, 200), bool)}, "mask is empty"),
        (IMAGE, {"mask": np.ones((200, 24), bool)}, "mask has shape"),
        (IMAGE, {"mask": np.ones((24, 200))}, "mask has dtype"),
        (with_value(np.nan), {}, "NaN"),
        (with_value(np.nan), {"bins": None}, "NaN"),
        (with_value(np.inf), {}, "infinity"),
        (np.dstack([with_value(0), with_value(np.nan)[..., 1:2]]), {}, "NaN in its alpha"),
        (with_value(255), {}, "Divide by 255"),
        (with_value(-0.5), {}, r"must lie in \[0, 1\]"),
        (IMAGE, {"space": "hsv"}, "hue in turns"),
        (IMAGE, {"bins": 0}, "bins is 0"),
        (IMAGE, {"bins": 10**9}, "bins is"),
        (IMAGE, {"transfer": "pqq"}, "Did you mean 'pq'"),
        (noise(4, 4, 3, dtype=np.uint16), {"bit_depth": 10}, "do not fit 10 bits"),
        (gv.Planes(*noise(3, 4, 4, dtype=np.uint16)), {}, "needs bit_depth"),
        (gv.Planes(noise(8, 8), noise(3, 3), noise(3, 3)), {}, "no chroma subsampling"),
        ("photo.jpg", {}, "score_file"),
    ],
)
def test_bad_input_gets_one_clear_error_on_every_back_end(image, options, message):
    texts = set()
    for backend in ("cuda", "native", "numpy"):
        with pytest.raises((ValueError, TypeError), match=message) as caught:
            gv.score(image, backend=backend, **options)
        texts.add(str(caught.value))
    assert len(texts) == 1


def test_nan_is_refused_by_every_function_unless_it_is_masked(backend):
    image = with_value(np.nan)
    for call in (
        gv.pixel_map,
        gv.characterize,
        lambda x, **k: gv.vibrancy(x, 0, **k),
        lambda x, **k: gv.convert(x, "srgb", "lab", **k),
    ):
        with pytest.raises(ValueError, match="NaN"):
            call(image, backend=backend)
    mask = ~np.isnan(image).any(axis=-1)
    assert gv.score(image, mask=mask, backend=backend).mean == pytest.approx(
        chen(image[mask]).mean(), abs=1e-6
    )


def test_scoring_an_array_imports_nothing_heavy():
    script = (
        "import sys, numpy, gpuvivid; gpuvivid.score(numpy.zeros((2, 2, 3))); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"av", "PIL", "cupy", "pyarrow", "matplotlib", "rich", "ray"} & set(loaded)
