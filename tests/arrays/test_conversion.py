import colorsys
import itertools

import colour
import numpy as np
import pytest
from coloraide.everything import ColorAll

import gpuvivid as gv
from gpuvivid.arrays.conversion import SPACES
from tests.support import references
from tests.support.images import cube, lattice, noise

RGB = noise(6, 50, 3, dtype=np.float32)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(SPACES, 2)))
def test_every_pair_round_trips(backend, first, second):
    color = lattice(15)
    for source, target in itertools.pairwise(("srgb", first, second, first, "srgb")):
        color = gv.convert(color, source, target, backend=backend)
    np.testing.assert_allclose(255 * color, lattice(15), atol=0.25)


@pytest.mark.parametrize("space", SPACES[1:])
def test_cuda_converts_both_ways(space):
    there = gv.convert(RGB, "srgb", space, backend="cuda")
    np.testing.assert_allclose(there, gv.convert(RGB.astype(float), "srgb", space), atol=5e-3)
    np.testing.assert_allclose(gv.convert(there, space, "srgb", backend="cuda"), RGB, atol=5e-4)


@pytest.mark.parametrize("space", ["cho", "runge"])
def test_8_bit_colours_come_back_exactly(backend, space):
    # The slower back ends take a twentieth of the cube.
    for band in np.split(cube() if backend == "native" else cube()[:4080:3, ::7], 16):
        band = band.astype(np.float32) / 255 if backend == "cuda" else band
        back = gv.convert(
            gv.convert(band, "srgb", space, backend=backend), space, "srgb", backend=backend
        )
        assert np.array_equal(
            np.rint(255 * back), np.rint(255 * band) if backend == "cuda" else band
        )


def test_spaces_agree_with_other_libraries():
    xyz = colour.sRGB_to_XYZ(RGB)
    cam = colour.XYZ_to_CIECAM16(100 * xyz, 100 * colour.xy_to_XYZ(references.D65), 40.6, 20)
    pixels = RGB.reshape(-1, 3).tolist()
    hsi = np.reshape([ColorAll("srgb", p).convert("hsi").coords() for p in pixels], RGB.shape)
    expected = {
        "xyz": (xyz, 2e-4),
        "lab": (colour.XYZ_to_Lab(xyz), 0.05),
        "cam16_ucs": (colour.JMh_CAM16_to_CAM16UCS(np.stack([cam.J, cam.M, cam.h], -1)), 0.05),
        "hsv": (np.reshape([colorsys.rgb_to_hsv(*p) for p in pixels], RGB.shape), 1e-5),
        "hsl": (colour.RGB_to_HSL(RGB), 1e-5),
    }
    for space, (values, tolerance) in expected.items():
        np.testing.assert_allclose(gv.convert(RGB, "srgb", space), values, atol=tolerance)
    np.testing.assert_allclose(gv.convert(RGB, "srgb", "hsi")[..., 1:], hsi[..., 1:], atol=1e-5)
    np.testing.assert_allclose(
        gv.convert(RGB, "srgb", "lch"),
        colour.Lab_to_LCHab(gv.convert(RGB, "srgb", "lab")),
        atol=1e-3,
    )


def test_the_papers_own_spaces():
    r, g, b = np.moveaxis(RGB.astype(float), -1, 0)
    cosine = (2 * r - g - b) / (2 * np.sqrt(r * r + g * g + b * b - r * g - r * b - g * b))
    np.testing.assert_allclose(
        np.cos(2 * np.pi * gv.convert(RGB, "srgb", "hsi")[..., 0]), cosine, atol=1e-5
    )
    np.testing.assert_allclose(
        gv.convert([0.8, 0.2, 0.2], "srgb", "rho_mu"), [0, 0.6, 0.5], atol=1e-12
    )
    greys = gv.convert(np.array([[0.0] * 3, [0.5] * 3, [1.0] * 3]), "srgb", "runge")
    np.testing.assert_allclose(greys, [[0, 1, 0], [0, 0, 0.5], [0, 1, 1]], atol=1e-12)
    # The listing's rotation M, times 6, on red's offset from mid-grey.
    z = np.array(
        [[3 + 3**0.5, 3**0.5 - 3, -(12**0.5)], [3**0.5 - 3, 3 + 3**0.5, -(12**0.5)], [12**0.5] * 3]
    ) @ [1, -1, -1]
    expected = (
        np.arctan2(z[1], z[0]) % (2 * np.pi),
        1,
        1 - np.arctan2(np.hypot(z[0], z[1]), z[2]) / np.pi,
    )
    np.testing.assert_allclose(gv.convert([1.0, 0, 0], "srgb", "runge"), expected, atol=1e-12)


def test_colours_outside_srgb_convert_back():
    lab = np.array([[50.0, 120, -30], [90, -128, 80]])
    rgb = gv.convert(lab, "lab", "srgb")
    assert rgb.min() < 0
    np.testing.assert_allclose(gv.convert(rgb, "srgb", "lab"), lab, atol=1e-8)


def test_shape_and_channel_axis_are_kept():
    batch = noise(2, 3, 4, 5)
    assert gv.convert(batch, "srgb", "cho", channel_axis=1).shape == (2, 4, 4, 5)
    np.testing.assert_array_equal(
        gv.convert(batch, "srgb", "lab", channel_axis=1)[1, :, 2, 3],
        gv.convert(batch[1, :, 2, 3], "srgb", "lab"),
    )


@pytest.mark.parametrize(
    ("image", "source", "target", "message"),
    [
        (RGB * 255, "srgb", "lab", "Divide by 255"),
        (RGB * [360, 1, 1], "hsv", "srgb", "Hue is in turns"),
        (RGB, "cho", "srgb", "4 channels"),
        (RGB, "srgb", "lba", "Did you mean 'lab'"),
        (noise(2, 2, 3), "lab", "srgb", "must be floats"),
    ],
)
def test_wrong_units_are_refused(image, source, target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gv.convert(image, source, target)
