"""CUDA tensors, on two devices and a side stream: results, waits, memory and invalid samples."""

import cupy
import numpy as np
import pytest
import torch

import gpuvivid as gv
from gpuvivid.arrays.tensors import fused
from tests import cuda_emulator
from tests.conftest import HAS_GPU, needs_emulator
from tests.support.cuda_tensors import cuda_tensors
from tests.support.images import noise

VIDEOS = noise(2, 3, 2, 5, 8, dtype=np.float32)
WEIGHTS = noise(2, 1, 2, 5, 8, dtype=np.float32, seed=1)
CALLS = {
    "measure": lambda x, _: gv.measure(x, channel_axis=1),
    "weights": lambda x, w: gv.measure(x, "colorfulness", channel_axis=1, mask=w),
    "pixel_map": lambda x, _: gv.pixel_map(x, "chroma", channel_axis=1),
    "convert": lambda x, _: gv.convert(x.detach(), "srgb", "lab", channel_axis=1, clip=True) * x,
}


def run(call, tensor, videos=VIDEOS):
    """Return a call's result and its gradient."""
    x = tensor(videos, requires_grad=True)
    result = call(x, tensor(WEIGHTS))
    (result.mean() - 0.3).square().backward()
    return result.detach(), x.grad


def assert_same(found, expected):
    for a, b in zip(found, expected):
        np.testing.assert_allclose(a.cpu(), b, rtol=1e-3, atol=1e-4 * float(b.abs().max()))


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("name", CALLS)
def test_results_and_gradients_are_the_cpu_s(name, device):
    with cuda_tensors(device) as gpu:
        found = run(CALLS[name], gpu.tensor)
        assert all(tensor.get_device() == device for tensor in found)
    assert_same(found, run(CALLS[name], torch.tensor))


@needs_emulator
@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize("name", CALLS)
def test_work_uses_pytorch_s_stream_and_memory_and_never_waits(name, device):
    def refuse(size):
        raise AssertionError("CuPy's own allocator was used")

    with cuda_tensors(device) as gpu:
        run(CALLS[name], gpu.tensor)  # the first call starts CUDA, and uploads tables
        cuda_emulator.log.clear()
        with cupy.cuda.using_allocator(refuse):
            run(CALLS[name], gpu.tensor)
        assert {(e.device, e.stream) for e in gpu.launches()} == {(device, gpu.stream)}
        assert not gpu.waits()


@pytest.fixture(params=["fused", "without CuPy"])
def either_path(request, monkeypatch):
    if request.param != "fused":
        monkeypatch.setattr(fused, "_has_cupy", lambda: False)


@pytest.mark.parametrize("name", ["measure", "pixel_map"])
def test_a_slight_overshoot_is_clipped(name, either_path):
    videos = VIDEOS.copy()
    videos[0, 0, 0, 0, 0] = 1.01
    with cuda_tensors() as gpu:
        found = run(CALLS[name], gpu.tensor, videos)
        expected = run(lambda x, w: CALLS[name](x.clip(0, 1), w), gpu.tensor, videos)
    assert all(tensor.isfinite().all() for tensor in found)
    assert_same(found, [tensor.cpu() for tensor in expected])


@pytest.mark.parametrize("sample", [-1, 255, np.nan])
@pytest.mark.parametrize("name", ["measure", "weights", "pixel_map"])
def test_a_wrong_range_gives_nan_for_its_image_and_no_gradient(name, sample, either_path):
    videos = VIDEOS.copy()
    videos[0, 0, 1, 0, 0] = sample
    with cuda_tensors() as gpu:
        x = gpu.tensor(videos, requires_grad=True)
        result = CALLS[name](x, gpu.tensor(WEIGHTS))
        result.square().sum().backward()
    is_nan = result.isnan().reshape(4, -1).cpu()
    assert is_nan[1].all() and not is_nan[[0, 2, 3]].any()
    assert x.grad.isfinite().all() and x.grad[1].any() and not x.grad[0, :, 1].any()


def test_a_colour_in_the_wrong_units_converts_to_nan(either_path):
    with cuda_tensors() as gpu:
        lab = gv.convert(gpu.tensor([[255.0, 0, 0], [1, 0, 0]]), "srgb", "lab")
    assert lab[0].isnan().all() and lab[1].isfinite().all()


@pytest.mark.parametrize("name", CALLS)
def test_anomaly_detection_asks_for_the_error(name):
    videos = np.where(VIDEOS > 0.9, np.nan, VIDEOS)
    anomalies = torch.autograd.set_detect_anomaly(True)
    with anomalies, cuda_tensors() as gpu, pytest.raises(ValueError, match="contains NaN"):
        CALLS[name](gpu.tensor(videos), gpu.tensor(WEIGHTS))


def test_deterministic_results_ignore_the_order_of_atomic_sums(monkeypatch):
    from gpuvivid.engine.cuda.cuda_backend import CudaBackend

    real_sums = CudaBackend.sums
    errors = iter(np.linspace(1e-3, 2e-3, 20))

    def sums_that_vary(*arguments):
        sums = real_sums(*arguments)
        sums[:, 1:] += next(errors)
        return sums

    def call(x, _):
        return gv.measure(x, "colorfulness", channel_axis=1)

    monkeypatch.setattr(CudaBackend, "sums", sums_that_vary)
    torch.use_deterministic_algorithms(True)
    try:
        with cuda_tensors() as gpu:
            first = run(call, gpu.tensor)
            second = run(call, gpu.tensor)
    finally:
        torch.use_deterministic_algorithms(False)
    assert all(map(torch.equal, first, second))
    assert_same(first, run(call, torch.tensor))


def test_an_edit_runs_on_the_tensor_s_device():
    with cuda_tensors(1) as gpu:
        found = gv.vibrancy(gpu.tensor(VIDEOS), 0.4, channel_axis=1)
        assert found.get_device() == 1
    assert_same([found], [gv.vibrancy(torch.tensor(VIDEOS), 0.4, channel_axis=1)])


@pytest.mark.skipif(HAS_GPU and cupy.cuda.runtime.getDeviceCount() < 2, reason="needs two GPUs")
@pytest.mark.parametrize("call", [gv.measure, gv.pixel_map])
def test_a_cupy_video_stays_on_its_device(call):
    with cupy.cuda.Device(1):
        videos = cupy.asarray(VIDEOS)
    found = call(videos, channel_axis=1, backend="cuda")
    assert found.device.id == 1
    np.testing.assert_allclose(found.get(), call(VIDEOS, channel_axis=1), atol=1e-5)
