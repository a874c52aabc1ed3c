"""`histogram`, against `score`, NumPy's own histogram and a dense triangular kernel."""

import cupy
import numpy as np
import pytest
import torch
from PIL import Image

import gpuvivid as gv
from tests.conftest import needs_emulator
from tests.cuda_emulator import log
from tests.support.cuda_tensors import cuda_tensors
from tests.support.images import ROOT, noise

IMAGES = noise(2, 10, 12, 3, dtype=np.float32)
WEIGHTS = np.maximum(3 * noise(2, 10, 12, dtype=np.float32, seed=1) - 1, 0)
NARROW = {"bins": 8, "limits": (20, 70)}
LIBRARIES = {"numpy": np.asarray, "cupy": cupy.asarray, "torch": torch.tensor}
KINDS = {
    "hard": {},
    "soft": {"soft": True},
    "weighted": {"mask": WEIGHTS},
    "soft and weighted": {"soft": True, "mask": WEIGHTS},
}
PHOTOS = ROOT.parent / "shared" / "photos"


def expected_of(soft=False, mask=None):
    values = gv.pixel_map(IMAGES, "chroma", backend="numpy").reshape(2, -1).astype(float)
    weights = np.ones_like(values) if mask is None else mask.reshape(2, -1)
    assert values.min() < 20 and values.max() > 70
    if not soft:
        return [np.histogram(v, 8, (20, 70), weights=w)[0] for v, w in zip(values, weights)]
    centres = np.linspace(20, 70, 17)[1::2]
    distances = abs(values.clip(centres[0], centres[-1])[..., None] - centres) / 6.25
    return (weights[..., None] * np.maximum(1 - distances, 0)).sum(1)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
@pytest.mark.parametrize("library", ["numpy", "torch"])
@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_hard_counts_are_those_of_score(library, dtype, backend):
    images = noise(2, 3, 9, 11, 4, dtype=dtype)
    images[..., 0, :, :3] = 0
    images[..., 1, :, 3] = 0
    options = {"bins": 255, "mask": noise(9, 11) > 40, "backend": backend}
    for measure in set(gv.MEASURES) - {"colorfulness"}:
        found = gv.histogram(LIBRARIES[library](images), measure, **options)
        scores = gv.score_batch(images, measure, **options)
        assert found.tolist() == [[s.counts.tolist() for s in row] for row in scores]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_each_kind_in_each_library(library, kind):
    images = LIBRARIES[library](np.moveaxis(IMAGES, -1, 1))
    found = gv.histogram(images, "chroma", channel_axis=1, backend="auto", **NARROW, **KINDS[kind])
    assert type(found) is type(images)
    assert str(found.dtype).endswith("int64" if kind == "hard" else "float32")
    np.testing.assert_allclose(found.tolist(), expected_of(**KINDS[kind]), atol=1e-3)


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_soft_counts_sum_to_the_pixels_of_a_large_flat_image_and_of_an_empty_one(library):
    wrap = LIBRARIES[library]
    flat = wrap(np.full((1000, 1500, 3), (0.8, 0.3, 0.4), np.float32))
    for bins in (1, 64):
        assert float(gv.histogram(flat, bins=bins, soft=True).sum()) == pytest.approx(1.5e6, 1e-6)
    for soft in (False, True):
        assert not gv.histogram(wrap(np.zeros((5, 5, 4))), soft=soft).any()
        assert not gv.histogram(wrap(IMAGES), mask=WEIGHTS < 0, soft=soft).any()


def soft_chroma(images, mask=None):
    return gv.histogram(images, "chroma", soft=True, mask=mask, **NARROW)


def test_the_gradient_is_the_slope_and_its_memory_does_not_grow_with_the_bins():
    small = torch.tensor(IMAGES[:1, :3, :4]).double().requires_grad_()
    weights = torch.tensor(WEIGHTS[:1, :3, :4] + 0.5).double().requires_grad_()
    assert torch.autograd.gradcheck(soft_chroma, (small, weights), fast_mode=True)
    images = torch.tensor(IMAGES, requires_grad=True)
    slopes = [
        torch.autograd.grad(soft_chroma(x).square().sum(), images)[0]
        for x in (images, images.double())
    ]
    torch.testing.assert_close(*slopes, rtol=1e-2, atol=1e-2)
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()), lambda _: 0):
        gv.histogram(images, soft=True, bins=100)
    assert max(sizes) == IMAGES.size


class Histograms(torch.nn.Module):
    def forward(self, images, weights):
        return (
            gv.histogram(images, "chroma", **NARROW),
            gv.histogram(images, mask=weights > 0),
            gv.histogram(images, mask=weights),
            soft_chroma(images, weights),
        )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_compiled_mapped_exported_and_on_meta(dtype):
    inputs = torch.tensor(IMAGES).to(dtype), torch.tensor(WEIGHTS)
    model = Histograms()
    expected = model(*inputs)
    torch.testing.assert_close(expected[3], soft_chroma(inputs[0].float(), inputs[1]))
    torch.testing.assert_close(torch.vmap(model)(*inputs), expected)
    on_meta = model(*(tensor.to("meta") for tensor in inputs))
    assert [(t.shape, t.dtype, t.is_meta) for t in on_meta] == [
        (t.shape, t.dtype, True) for t in expected
    ]
    if dtype != torch.bfloat16:
        compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
        torch.testing.assert_close(compiled(*inputs), expected)
        torch.testing.assert_close(torch.export.export(model, inputs).module()(*inputs), expected)


def test_deterministic_algorithms_and_counts_under_a_transform():
    images = torch.tensor(IMAGES)

    def loss(x):
        return soft_chroma(x).square().sum(), gv.histogram(x, "chroma", **NARROW)

    torch.use_deterministic_algorithms(True)
    try:
        (first, counts), (second, _) = (torch.func.grad(loss, has_aux=True)(images) for _ in "ab")
    finally:
        torch.use_deterministic_algorithms(False)
    assert first.any() and torch.equal(first, second)
    np.testing.assert_array_equal(counts, expected_of())


@needs_emulator
@pytest.mark.parametrize("kind", KINDS)
def test_a_gpu_is_not_waited_for_and_marks_an_invalid_image(kind):
    spoilt = IMAGES.copy()
    spoilt[1] = 7
    options = {**NARROW, **KINDS[kind]}
    with cupy.cuda.Device(1):
        array = cupy.asarray(spoilt)
    with cuda_tensors(device=1) as gpu:
        results = []
        for images in (array, gpu.tensor(spoilt)):
            gv.histogram(images, "chroma", **options)
            log.clear()
            found = gv.histogram(images, "chroma", **options)
            assert not gpu.waits() and {launch.device for launch in gpu.launches()} == {1}
            assert kind != "hard" or "gv_histograms" in [e.name for e in gpu.launches()]
            results.append(found.tolist())
    for valid, invalid in results:
        np.testing.assert_allclose(valid, expected_of(**KINDS[kind])[0], atol=1e-3)
        np.testing.assert_array_equal(invalid, [-1 if kind == "hard" else np.nan] * 8)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("library", ["numpy", "torch"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "colorfulness"}, "no histogram"),
        ({"measure": "all"}, "one measure"),
        ({"bins": None}, "whole number"),
        ({"bins": 0}, "whole number"),
        ({"measure": "chroma", "limits": (5, 5)}, "rising"),
        ({"value_range": (0, 0.5)}, "must lie in"),
        ({"mask": -WEIGHTS}, "not negative"),
    ],
)
def test_bad_input_is_refused(library, soft, options, message):
    with pytest.raises(ValueError, match=message):
        gv.histogram(LIBRARIES[library](IMAGES), soft=soft, **options)


@pytest.mark.skipif(not PHOTOS.is_dir(), reason="needs a folder of photos in ../shared/photos")
def test_a_compiled_net_learns_a_photo_s_chroma_histogram():
    paths = sorted(PHOTOS.iterdir())[:48]
    pixels = np.stack([Image.open(path).convert("RGB").resize((32, 32)) for path in paths])
    photos = torch.tensor(pixels).movedim(-1, 1) / 255
    by_chroma = photos[gv.measure(photos, "chroma", channel_axis=1).argsort()]
    training, unseen, target = by_chroma[8:40:2], by_chroma[9:40:2], by_chroma[-3]
    torch.manual_seed(0)
    net = torch.nn.Sequential(
        torch.nn.Conv2d(3, 8, 3, padding=1), torch.nn.ReLU(), torch.nn.Conv2d(8, 3, 1)
    )

    def cumulative(images):
        options = {"soft": True, "channel_axis": -3, "clip": "straight_through"}
        return gv.histogram(images, "chroma", **options).cumsum(-1) / 32**2

    @torch.compile(fullgraph=True, backend="aot_eager")
    def distance(images):
        return (cumulative(images + 0.2 * net(images)) - cumulative(target)).abs().mean()

    before = distance(unseen).item()
    optimizer = torch.optim.Adam(net.parameters(), 0.01)
    for _ in range(80):
        optimizer.zero_grad()
        distance(training).backward()
        optimizer.step()
    assert distance(unseen).item() < before / 2
