"""CUDA tensors for tests: real ones on a GPU, or else CPU tensors that pose as them.

    with cuda_tensors(device=1) as gpu:
        means = gv.measure(gpu.tensor(images))
        assert not gpu.waits()

Within the block, PyTorch's current stream is a side stream. On the emulator, every tensor in the
block poses as one on that device, so work out CPU results outside it. PyTorch's own operations
run at once there, and so does CuPy's work on PyTorch's stream. Work on any other stream runs late,
which gives wrong results.
"""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import cupy
import pytest
import torch

from tests.conftest import HAS_GPU
from tests.cuda_emulator import device as emulator
from tests.cuda_emulator import streams


class Gpu:
    """A device, and PyTorch's current stream on it."""

    def __init__(self, device, stream):
        self.device = device
        self.stream = stream
        self.allocated = []
        """On the emulator, the size of each block that was asked of PyTorch's allocator."""

    def tensor(self, data, requires_grad=False):
        """Return a copy of the data on this device."""
        copy = torch.as_tensor(data).detach().clone()
        if HAS_GPU:
            copy = copy.to(f"cuda:{self.device}")
        return copy.requires_grad_(requires_grad)

    def launches(self):
        """Return the kernel launches in the emulator's log."""
        return [event for event in emulator.log if event.kind == "launch"]

    def waits(self):
        """Return the events in the emulator's log at which the host waited for the device."""
        return [event for event in emulator.log if event.kind in ("wait", "download", "read")]


@contextmanager
def cuda_tensors(device=0):
    """Yield a `Gpu`. GPUVIVID_BACKEND is `auto` within the block."""
    with mock.patch.dict("os.environ", GPUVIVID_BACKEND="auto"):
        if not HAS_GPU:
            with _posing(device) as gpu:
                yield gpu
            return
        if device >= torch.cuda.device_count():
            pytest.skip(f"PyTorch has no cuda:{device}")
        stream = torch.cuda.Stream(device)
        with torch.cuda.stream(stream):
            yield Gpu(device, stream.cuda_stream)
        stream.synchronize()


@contextmanager
def _posing(device):
    with cupy.cuda.Device(device):
        side_stream = cupy.cuda.Stream(non_blocking=True)
    gpu = Gpu(device, side_stream.ptr)
    queue = streams.streams[side_stream.ptr]
    storages = {}
    real_data_ptr = torch.Tensor.data_ptr
    real_owner = emulator._owner
    real_add = queue.add
    real_from_dlpack = torch.from_dlpack

    def add_and_run(work, is_eager=False):
        real_add(work, is_eager)
        streams.reach(queue.mark)

    def data_ptr(tensor):
        storage = tensor.untyped_storage()
        storages[storage.data_ptr()] = storage
        return real_data_ptr(tensor)

    def owner(address):
        if any(0 <= address - start < storage.nbytes() for start, storage in storages.items()):
            return device
        return real_owner(address)

    def allocate(size, index, stream):
        assert (index, stream) == (device, gpu.stream)
        gpu.allocated.append(size)
        return emulator._devices[device].allocate(size, queue)

    def current_stream(index):
        assert index == device
        return SimpleNamespace(cuda_stream=gpu.stream)

    def from_dlpack(array):
        assert array.device.id == device
        with mock.patch.object(emulator, "log", []):
            return real_from_dlpack(array.get())

    def logged(method):
        def read(*arguments, **keywords):
            emulator.log.append(SimpleNamespace(kind="read", device=device))
            return method(*arguments, **keywords)

        return read

    reads = ("__bool__", "__int__", "__float__", "item", "tolist", "numpy")
    replacements = [
        (queue, "add", add_and_run),
        (emulator, "_owner", owner),
        (torch, "from_dlpack", from_dlpack),
        (torch.Tensor, "is_cuda", True),
        (torch.Tensor, "is_cpu", False),
        (torch.Tensor, "get_device", lambda _: device),
        (torch.Tensor, "data_ptr", data_ptr),
        *((torch.Tensor, name, logged(getattr(torch.Tensor, name))) for name in reads),
        (torch.cuda, "current_stream", current_stream),
        (torch.cuda, "caching_allocator_alloc", allocate),
        (torch.cuda, "caching_allocator_delete", emulator._devices[device].free),
    ]
    with ExitStack() as stack:
        for target, name, replacement in replacements:
            stack.enter_context(mock.patch.object(target, name, replacement))
        yield gpu
