"""A prepared histogram launch fits the device, and serves only the inputs that suit it."""

import cupy
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.engine.cuda import score_launch
from tests.conftest import needs_emulator
from tests.cuda_emulator.modules import MAX_SHARED_BYTES
from tests.support.images import noise


@needs_emulator
@pytest.mark.parametrize("limit", [48 * 1024, MAX_SHARED_BYTES])
def test_the_emulator_counts_static_shared_memory_against_a_limit(limit):
    source = """extern "C" __global__ void k(int* a) {
      __shared__ int own[256]; own[a[0]] = 1; __syncthreads(); a[0] = own[a[1]]; }"""
    kernel = cupy.RawKernel(source, "k")

    def launch(size):
        if limit == MAX_SHARED_BYTES:
            kernel.max_dynamic_shared_size_bytes = size
        kernel((1,), (1,), (cupy.zeros(2, np.int32),), shared_mem=size)

    launch(limit - 1024)
    with pytest.raises(RuntimeError):
        launch(limit - 1020)


@pytest.mark.parametrize("measures", [["chroma"], ["vividness", "chroma"], "all"])
def test_counts_that_fill_shared_memory_leave_room_for_the_rest(measures):
    image = noise(9, 12, 3)
    count = len(gv.MEASURES) - 1 if measures == "all" else len(measures)
    # A count takes two bytes. These lie either side of the default limit and of the highest.
    for size in (47 * 1024, 48 * 1024, MAX_SHARED_BYTES - 1024, MAX_SHARED_BYTES, 200_000):
        bins = size // 2 // count - 2
        found = gv.score(image, measures, bins=bins, backend="cuda")["chroma"]
        expected = gv.score(image, "chroma", bins=bins)
        assert found.counts.sum() == 108
        assert abs(found.counts.cumsum() - expected.counts.cumsum()).max() <= 1


def views(memory):
    """Return calls' arguments that differ from the first in one way each."""

    def array(start, *shape):
        return memory[start : start + np.prod(shape)].reshape(shape)

    image = array(0, 8, 8, 3)
    luma = array(0, 8, 8)
    pairs = array(64, 4, 4, 2)
    return [
        (image, {}),
        *((array(start, 8, 8, 3), {}) for start in (1, 2, 4, 8, 16)),
        (image[:4], {}),
        (array(0, 8, 9, 3)[:, :8], {}),
        (array(0, 8, 8, 4)[..., :3], {}),
        (array(0, 3, 8, 8).transpose(1, 2, 0), {}),
        (image, {"channel_order": "bgr"}),
        (image, {"bins": 10}),
        (image, {"mask": array(0, 8, 8) > 99}),
        (image, {"mask": (array(0, 8, 8) > 99).T}),
        (gv.Planes(luma, pairs[..., 0], pairs[..., 1]), {}),
        (gv.Planes(luma, pairs[..., 0], array(128, 4, 4, 2)[..., 1]), {}),
        (gv.Planes(luma, pairs), {}),
        (gv.Planes(luma, array(65, 4, 4, 2)), {}),
        (gv.Planes(array(1, 8, 8), pairs), {}),
    ]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("dtype", "count"), [("u1", None), ("f4", 8)])
def test_a_launch_is_not_reused_for_an_input_that_only_looks_alike(dtype, count, step, monkeypatch):
    monkeypatch.setattr(score_launch, "_launches", {})
    memory = noise(400, dtype=dtype)
    expected = [gv.score(image, "chroma", **options) for image, options in views(memory)[:count]]
    for device in range(min(cupy.cuda.runtime.getDeviceCount(), 2)):
        with cupy.cuda.Device(device):
            for (image, options), score in list(zip(views(cupy.asarray(memory)), expected))[::step]:
                found = gv.score(image, "chroma", backend="cuda", **options)
                assert found.mean == pytest.approx(score.mean, rel=1e-4)
                assert (found.pixels, len(found.counts)) == (score.pixels, len(score.counts))
