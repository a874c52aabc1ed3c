"""Work on a CUDA tensor, forward and backward, is on its device and stream, and never waits."""

import cupy
import numpy as np
import pytest
import torch

import gpuvivid as gv
from tests.conftest import HAS_GPU
from tests.cuda_emulator import log
from tests.support.cuda_tensors import cuda_tensors
from tests.support.images import noise

VIDEOS = 0.1 + 0.8 * noise(2, 4, 2, 6, 8, dtype=np.float32)  # RGBA, with channels before frames
WEIGHTS = np.maximum(3 * noise(2, 1, 6, 8, dtype=np.float32) - 1, 0)
CALLS = {
    "vividness": gv.measure,
    "several": lambda x, **k: sum(gv.measure(x, "chroma,colorfulness", **k).values()),
    "map": lambda x, **k: gv.pixel_map(x, "chroma", **k).nan_to_num(),
    "counts": lambda x, **k: gv.histogram(x, "chroma", bins=8, **k),
    "soft counts": lambda x, **k: gv.histogram(x, "chroma", bins=8, soft=True, **k),
    "convert": lambda x, mask, **k: gv.convert(x.detach(), "srgb", "lab", **k),
}
INPUTS = {
    "plain": (VIDEOS[:, :3, 0], None, {}),
    "videos": (VIDEOS[:, :3], None, {}),
    "alpha": (VIDEOS[:, :, 0], None, {}),
    "mask": (VIDEOS[:, :3, 0], WEIGHTS > 0, {}),
    "weights": (VIDEOS[:, :3, 0], WEIGHTS, {}),
    "clipped": (1.2 * VIDEOS[:, :3, 0], None, {"clip": "straight_through"}),
}


def forward_and_backward(call, images, mask, options):
    result = call(images.requires_grad_(), mask=mask, channel_axis=1, **options)
    if not result.requires_grad:
        return [result]
    return [result, *torch.autograd.grad(result.square().sum(), images)]


def assert_stays_in_the_caller_s_queue(gpu):
    assert not gpu.waits()
    work = [event for event in log if event.kind in ("launch", "upload")]
    assert {(event.device, event.stream) for event in work} <= {(gpu.device, gpu.stream)}
    assert cupy.cuda.get_current_stream(gpu.device).ptr == 0


@pytest.mark.parametrize("device", [0, 1])
@pytest.mark.parametrize(
    ("name", "form"),
    # Each pair compiles kernels of its own, so not every pair is here.
    [
        *(("vividness", form) for form in INPUTS),
        *((name, "videos") for name in CALLS if name != "vividness"),
        ("map", "mask"),
    ],
)
def test_a_cuda_tensor_gives_the_cpu_s_results_on_its_own_stream(name, form, device):
    images, mask, options = INPUTS[form]
    on_cpu = [None if array is None else torch.tensor(array) for array in (images, mask)]
    expected = forward_and_backward(CALLS[name], *on_cpu, options)
    with cuda_tensors(device) as gpu:
        on_gpu = [None if array is None else gpu.tensor(array) for array in (images, mask)]
        forward_and_backward(CALLS[name], *on_gpu, options)  # uploads tables, and waits for them
        log.clear()
        found = forward_and_backward(CALLS[name], *on_gpu, options)
        assert_stays_in_the_caller_s_queue(gpu)
        assert HAS_GPU or gpu.launches()
        assert {tensor.device for tensor in found} == {on_gpu[0].device}
        found = [tensor.cpu() for tensor in found]
    for ours, theirs in zip(found, expected, strict=True):
        torch.testing.assert_close(ours, theirs, rtol=0, atol=1e-3 * theirs.abs().max().item())


@pytest.mark.parametrize("call", [gv.measure, gv.histogram])
def test_planes_of_cuda_tensors_are_read_on_their_own_stream(call):
    planes = noise(8, 8), noise(4, 4, 2)
    expected = call(gv.Planes(*planes))
    with cuda_tensors() as gpu:
        on_gpu = gv.Planes(*map(gpu.tensor, planes))
        call(on_gpu)
        log.clear()
        found = call(on_gpu)
        assert_stays_in_the_caller_s_queue(gpu)
        np.testing.assert_allclose(found.cpu().tolist(), expected, atol=1e-5)
