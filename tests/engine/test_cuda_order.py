"""Streams, devices and memory. The emulator runs everything as late as it may."""

import cupy
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cuda import job
from gpuvivid.engine.picture import Picture, packed_layout
from gpuvivid.engine.program import Request, program_for
from tests.conftest import needs_emulator
from tests.cuda_emulator import log, state
from tests.support.images import noise

pytestmark = needs_emulator
IMAGE = noise(40, 52, 3)


def test_the_emulator_is_strict():
    with cupy.cuda.Stream(non_blocking=True):
        late = cupy.ones(5)
    assert late.get()[0] != 1  # its stream was not waited for
    with cupy.cuda.Stream(non_blocking=True):
        freed = cupy.asarray(np.ones(7), blocking=True)
    copied = freed + 0
    del freed
    assert copied.get()[0] != 1
    kernel = cupy.RawKernel('extern "C" __global__ void k(size_t address) {}', "k")
    with cupy.cuda.Device(1), pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        kernel((1,), (1,), (np.uint64(late.data.ptr),))


def test_the_devices_do_not_change_within_a_process(monkeypatch):
    before = cupy.cuda.runtime.getDeviceCount()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    assert cupy.cuda.runtime.getDeviceCount() == before == 2


@pytest.mark.parametrize("bins", [1000, None])
def test_uploads_and_tables_are_ready_for_any_stream(bins):
    expected = gv.score(IMAGE, "chroma", bins=bins, backend="native").mean
    job.device_constants.cache_clear()
    viewing = gv.Viewing(white=77 + (bins or 0))  # new constants, so their tables go up now
    for _ in range(2):
        with cupy.cuda.Stream(non_blocking=True):
            found = gv.score(IMAGE, "chroma", bins=bins, viewing=viewing, backend="cuda")
            assert found.mean == pytest.approx(expected, rel=1e-5)


def test_a_map_finds_its_tables_ready():
    job.device_constants.cache_clear()
    found = gv.pixel_map(cupy.asarray(IMAGE), "chroma", backend="cuda").get()
    np.testing.assert_allclose(found, gv.pixel_map(IMAGE, "chroma"), atol=1e-3)


def test_an_upload_outlives_the_caller_s_hold_on_it():
    backend = get_backend("cuda")
    program = program_for(Request(), Encoding())
    images = [np.full((1, 30, 30, 3), (n, 0, 0), np.uint8) for n in (51, 102, 255)]
    started = [
        backend.score(Picture((image,), packed_layout(3), Encoding()), program) for image in images
    ]
    assert [result().sums[0, 1] / 900 for result in started] == pytest.approx([0.2, 0.4, 1])


class Foreign:
    """Another library's array, which orders its own stream only on its own device."""

    def __init__(self, array):
        self._array = array
        self.__dlpack_device__ = array.__dlpack_device__

    def __dlpack__(self, **options):
        assert cupy.cuda.Device().id == self._array.device.id
        return self._array.__dlpack__(**options)


class Described:
    """An array that has only the CUDA Array Interface, whose stream is its own device's."""

    def __init__(self, array):
        self._array = array

    @property
    def __cuda_array_interface__(self):
        return {**self._array.__cuda_array_interface__, "stream": 1}


def test_an_array_interface_waits_for_the_stream_of_its_own_device():
    gv.score(cupy.asarray(IMAGE))
    with cupy.cuda.Device(1):
        image = cupy.asarray(IMAGE)
    log.clear()
    assert np.array_equal(gv.score(Described(image)).counts, gv.score(IMAGE).counts)
    assert {event.device for event in log} == {1}


@pytest.mark.parametrize("wrap", [lambda array: array, Foreign])
@pytest.mark.parametrize(
    "call",
    [
        lambda x, b: gv.score(x, "chroma", backend=b).mean,
        lambda x, b: gv.score(x, bins=None, mask=IMAGE[..., 0] > 99, backend=b).mean,
        lambda x, b: gv.pixel_map(x, backend=b),
        lambda x, b: gv.vibrancy(x, 0.5, backend=b),
        lambda x, b: gv.convert(x, "srgb", "lab", backend=b),
        lambda x, b: gv.characterize(x, backend=b).hue_counts,
        lambda x, b: gv.match_vividness(x, 0.5, backend=b).achieved,
    ],
)
def test_arrays_are_worked_on_their_own_device(call, wrap):
    call(cupy.asarray(IMAGE), "auto")
    with cupy.cuda.Device(1):
        image = cupy.asarray(IMAGE)
    log.clear()
    found = call(wrap(image), "auto")
    assert {e.device for e in log if e.kind == "launch"} == {1} and cupy.cuda.Device().id == 0
    assert not isinstance(found, cupy.ndarray) or found.device.id == 1
    np.testing.assert_allclose(cupy.asnumpy(found), call(IMAGE, "native"), atol=1e-3)


def test_planes_on_two_devices_are_refused():
    with cupy.cuda.Device(1):
        chroma = cupy.zeros((2, 2, 2), np.uint8)
    with pytest.raises(TypeError, match="one device"):
        gv.score(gv.Planes(cupy.zeros((4, 4), np.uint8), chroma))


@pytest.mark.parametrize("shape", [(5, 100, 100, 3), (1, 300, 200, 3)])
def test_a_batch_too_large_for_the_gpu_goes_in_parts(monkeypatch, shape):
    images = noise(*shape)
    gv.score(IMAGE, backend="cuda")
    monkeypatch.setattr(
        state, "capacity", cupy.cuda.Device().mem_info[1] - cupy.cuda.Device().mem_info[0] + 80_000
    )
    for found, expected in zip(
        gv.score_batch(images, backend="cuda"), gv.score_batch(images), strict=True
    ):
        assert np.array_equal(found.counts, expected.counts)
        assert found.mean == pytest.approx(expected.mean)
