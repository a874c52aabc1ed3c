"""Autograd through the array functions, against finite differences and the plain results."""

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import gpuvivid as gv
from gpuvivid.arrays.conversion import SPACES
from gpuvivid.arrays.operations import METHODS
from tests.support.images import noise

COLORS = 0.05 + 0.9 * noise(2, 2, 2, 3, dtype=np.float64, seed=3)
CORNERS = [
    [0, 0, 0],
    [1, 1, 1],
    [0.5, 0.5, 0.5],
    [1e-9, 0, 0],
    [1, 0, 0],
    [0, 1, 1],
    [0.2, 0.2, 0.2],
]


def leaf(array=COLORS, dtype=torch.float64):
    return torch.tensor(np.asarray(array), dtype=dtype, requires_grad=True)


def check(call, colors=COLORS, corners=True, atol=2e-3):
    np.testing.assert_allclose(call(leaf(colors)).detach(), call(colors), atol=atol, rtol=1e-4)
    assert gradcheck(call, leaf(colors), atol=1e-4)
    for dtype in (torch.float32, torch.float64) if corners else ():
        result = call(x := leaf([CORNERS], dtype))
        result.sum().backward()
        assert result.isfinite().all() and x.grad.isfinite().all()


@pytest.mark.parametrize("name", gv.MEASURES)
def test_every_measure(name):
    check(lambda x: gv.measure(x, name))
    if name != "colorfulness":
        check(lambda x: gv.pixel_map(x, name))


@pytest.mark.parametrize("space", SPACES)
def test_every_conversion(space):
    check(lambda x: gv.convert(x, "srgb", space))
    check(lambda x: gv.convert(x, space, "srgb"), gv.convert(COLORS, "srgb", space), False)
    gv.convert(gv.convert(x := leaf(CORNERS), "srgb", space), space, "srgb").sum().backward()
    assert x.grad.isfinite().all()


@pytest.mark.parametrize("options", [{}, {"transfer": "linear"}, {"value_range": (-1, 1)}])
@pytest.mark.parametrize("method", METHODS)
def test_every_vibrancy(method, options):
    check(
        lambda x: gv.vibrancy(x, 0.3, method, **options),
        COLORS * (1.5 if "transfer" in options else 1),
    )


@pytest.mark.parametrize(
    "options",
    [
        {"transfer": "pq"},
        {"transfer": "hlg"},
        {"space": "hsv"},
        {"space": "ycbcr", "range": "full"},
        {"channel_order": "bgr", "value_range": (0.2, 0.8), "clip": True},
        {"weight": lambda d: 1.5 * d * d},
        {"mask": np.eye(2, dtype=bool)},
    ],
)
def test_keywords(options):
    check(lambda x: gv.measure(x, ["vividness", "chroma"], **options)["vividness"], corners=False)
    check(
        lambda x: gv.measure(x, ["vividness", "chroma"], **options)["chroma"],
        corners=False,
        atol=0.05,
    )


def test_black_can_learn_to_be_lighter():
    gv.measure(x := leaf(np.zeros((1, 1, 3))), "lightness").backward()
    assert x.grad.sum() == pytest.approx(24389 / 27 / 12.92)


@pytest.mark.parametrize("call", [gv.measure, lambda x, **k: gv.pixel_map(x, **k).nan_to_num()])
@pytest.mark.parametrize("channels", [3, 4])
def test_the_fused_gradient_is_the_stepwise_one(backend, call, channels):
    images = 2.4 * noise(2, 3, channels, 9, 11, dtype=np.float32) - 1.2
    images[0, 0, :, 0, 0] = 0.5
    options = {"channel_axis": 2, "value_range": (-1, 1), "clip": True, "channel_order": "bgr"}
    gradients = []
    saved = []
    for dtype in (torch.float64, torch.float32):
        x = leaf(images, dtype)
        saved.clear()
        with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
            found = gv.measure(x, backend=backend, **options)
        is_fused = dtype == torch.float32 and backend != "numpy"
        assert not is_fused or [t.data_ptr() for t in saved] == [x.data_ptr()]
        found = call(x, backend=backend, **options)
        found.backward(torch.tensor(noise(*found.shape, dtype=np.float32), dtype=dtype))
        gradients.append(x.grad)
    np.testing.assert_allclose(*gradients, atol=1e-5)


def test_second_derivatives_pass_the_fused_kernel():
    results = []
    for x in (leaf(), leaf(dtype=torch.float32)):
        (slope,) = torch.autograd.grad(gv.measure(x).sum(), x, create_graph=True)
        results += torch.autograd.grad((slope[..., 0] ** 2).sum(), x)
    assert results[0].abs().max() > 0.01
    np.testing.assert_allclose(*results, atol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("name", ["vividness", "li_depth"])
def test_half_precision_and_autocast(dtype, name):
    x = leaf(dtype=dtype)
    exact = leaf(x.detach().double())
    with torch.autocast("cpu", dtype):
        found = gv.measure(x, name)
        assert gv.vibrancy(x, 0.5).dtype == gv.adjust(x.detach(), "berns_depth", 1).dtype == dtype
    found.sum().backward()
    (expected := gv.measure(exact, name)).sum().backward()
    np.testing.assert_allclose(found.detach(), expected.detach(), rtol=1e-5)
    np.testing.assert_allclose(x.grad.float(), exact.grad, rtol=0.01, atol=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        gv.score_batch,
        lambda x: gv.adjust(x, "berns_depth", 1),
        lambda x: gv.characterize(x, 2),
        gv.runge_edit,
    ],
)
def test_what_detaches_warns(call):
    with pytest.warns(gv.GpuvividWarning, match="requires a gradient") as caught:
        call(leaf())
    assert caught[0].filename == __file__
    with torch.no_grad():
        call(leaf())


@pytest.mark.parametrize("name", ["vividness", "chroma"])
def test_invalid_tensors_are_refused_on_the_host(name):
    for call in (gv.measure, gv.pixel_map):
        with pytest.raises(ValueError, match="value_range"):
            call(leaf(2 * COLORS - 1, torch.float32), name)
