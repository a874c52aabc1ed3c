"""What a loss needs: weights, masks with a channel axis, and gradients through clipping."""

import cupy
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import gpuvivid as gv
from gpuvivid.engine.picture import to_host
from tests.support.images import chen, noise

IMAGES = noise(2, 5, 6, 3, dtype=np.float32)
WEIGHTS = np.maximum(3 * noise(2, 5, 6, dtype=np.float32, seed=1) - 1, 0)


def gradient(call, images, dtype=torch.float32):
    x = torch.tensor(images, dtype=dtype, requires_grad=True)
    call(x).nansum().backward()
    return x.grad.float()


@pytest.mark.parametrize("wrap", [np.asarray, cupy.asarray, torch.tensor])
def test_weights_give_the_weighted_mean(wrap):
    def host(result):
        return result.numpy() if torch.is_tensor(result) else to_host(result)

    keywords = {"mask": wrap(WEIGHTS[:, None]), "channel_axis": 1, "clip": "straight_through"}
    batch = wrap(np.moveaxis(IMAGES, -1, 1))
    expected = np.average(chen(IMAGES), axis=(1, 2), weights=WEIGHTS)
    found = gv.measure(batch, backend="auto", **keywords)
    np.testing.assert_allclose(host(found), expected, atol=1e-6)
    values = host(gv.pixel_map(batch, backend="auto", **keywords))
    np.testing.assert_allclose(values, np.where(WEIGHTS > 0, chen(IMAGES), np.nan), atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, torch.tensor, lambda x: torch.tensor(x).double()])
def test_a_whole_weight_counts_a_pixel_that_many_times(wrap):
    counts = np.array([2, 0, 1, 3, 1, 1])
    found = gv.measure(wrap(IMAGES), "all", mask=np.tile(counts / 1.0, (5, 1)))
    for name, expected in gv.measure(IMAGES.repeat(counts, axis=2), "all").items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4)


@pytest.mark.parametrize("wrap", [np.asarray, torch.tensor, lambda x: torch.tensor(x).double()])
@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_a_bad_weight_is_refused(wrap, bad):
    with pytest.raises(ValueError, match="finite, and not negative"):
        gv.measure(wrap(IMAGES), mask=np.where(WEIGHTS > 1, bad, WEIGHTS))


def test_a_mistyped_clip_is_refused():
    with pytest.raises(ValueError, match="straight_through"):
        gv.measure(IMAGES, clip="straight-through")


@pytest.mark.parametrize("mask", [None, WEIGHTS, WEIGHTS > 0], ids=["none", "weights", "booleans"])
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("name", ["colorfulness", "lightness,chroma,colorfulness", "all"])
def test_the_fused_gradient_is_that_of_the_formulas(name, channels, mask):
    def loss(x):
        means = gv.measure(x, name.split(","), mask=mask, channel_order="bgr")
        if channels == 1:  # only these have a slope along the greys that rounding cannot change
            return means.get("lightness", 0) + means["colorfulness"]
        return sum((i + 1) * mean for i, mean in enumerate(means.values()))

    images = noise(2, 5, 6, channels, dtype=np.float32)
    expected = gradient(loss, images, torch.float64)
    assert_close(gradient(loss, images), expected, rtol=2e-3, atol=1e-3 * float(expected.max()))


def test_a_flat_image_s_colorfulness_has_the_slope_of_its_cast():
    flat = np.broadcast_to(np.float32([0.8, 0.3, 0.1]), (40, 40, 3))
    found = gradient(lambda x: gv.measure(x, "colorfulness"), flat).sum((0, 1))
    rg, yb = np.array([0.5, 0.45]) / np.hypot(0.5, 0.45)
    np.testing.assert_allclose(found, 76.5 * np.array([rg + yb / 2, yb / 2 - rg, -yb]), rtol=1e-3)


def test_only_the_image_and_mask_are_saved_and_changes_to_them_are_noticed():
    x = torch.tensor(IMAGES, requires_grad=True)
    mask = torch.tensor(WEIGHTS)
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
        gv.measure(x, "all", mask=mask)
    assert [t.data_ptr() for t in saved] == [x.data_ptr(), mask.data_ptr()]
    loss = gv.measure(x, mask=mask).sum()
    mask += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_weights_can_be_learned():
    weights = torch.tensor(WEIGHTS + 0.1, dtype=torch.float64, requires_grad=True)
    x = torch.tensor(IMAGES).double()
    assert torch.autograd.gradcheck(lambda w: gv.measure(x, "colorfulness", mask=w), weights)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "call",
    [
        lambda x, **keywords: gv.measure(x, "chroma", **keywords),
        gv.pixel_map,
        lambda x, **keywords: gv.convert(x, "srgb", "lab", **keywords),
    ],
)
def test_straight_through_gives_the_slope_at_the_clipped_value(call, dtype):
    images = 2.6 * IMAGES - 1.3
    is_clipped = torch.tensor(np.abs(images) > 1)

    def slopes(images, clip):
        return gradient(lambda x: call(x, value_range=(-1, 1), clip=clip), images, dtype)

    found = slopes(images, "straight_through")
    assert found[is_clipped].any() and not slopes(images, True)[is_clipped].any()
    assert_close(found, slopes(images.clip(-1, 1), False), rtol=1e-3, atol=1e-4)
