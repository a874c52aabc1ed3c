"""Other libraries' arrays as NumPy or CuPy views."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuvivid.engine.picture import Buffer
from gpuvivid.errors import optional, warn

_HOST_DEVICES = (1, 3)  # DLPack's CPU and pinned memory
_OPENCV_DEPTHS = "u1 i1 u2 i2 i4 f4 f8 f2 V2 ? u8 i8 u4".split()
_DETACHED = (
    "{} requires a gradient, which this call drops. measure(), pixel_map(), convert() and "
    "vibrancy() keep it on a tensor; detach it if none is wanted."
)


def as_buffer(data: Any, name: str = "image") -> Buffer:
    """A NumPy or CuPy view of the data."""
    if type(data) is np.ndarray or type(data) is getattr(sys.modules.get("cupy"), "ndarray", None):
        return data
    if isinstance(data, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; pass its data, and the pixels to keep as mask=")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} is a path, not an array; score_file() reads files")
    if (library := library_of(data)) == "cupy":
        return data
    if library.startswith("cv2"):
        return data.get() if library == "cv2" else _view_of_gpu_mat(data, name)
    if library == "torch":
        if data.requires_grad and sys.modules["torch"].is_grad_enabled():
            warn(_DETACHED.format(name))
        data = data.detach()
        if str(data.dtype) == "torch.bfloat16":
            data = data.float()
    if isinstance(data, np.ndarray) or not hasattr(data, "__dlpack__"):
        if not hasattr(data, "__cuda_array_interface__"):
            return np.asarray(data)
    elif data.__dlpack_device__()[0] in _HOST_DEVICES:
        return np.from_dlpack(data)
    cupy = _cupy(name)
    if not hasattr(data, "__dlpack__"):
        address = data.__cuda_array_interface__["data"][0]
        with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device):
            return cupy.asarray(data)
    return cupy.from_dlpack(data)  # CuPy orders the stream of the array's own device


_KINDS = (
    ("cupy", "ndarray"),
    ("torch", "Tensor"),
    ("PIL.Image", "Image"),
    ("av", "VideoFrame"),
    ("cv2", "UMat"),
    ("cv2.cuda", "GpuMat"),
)


def library_of(data: Any) -> str:
    if type(data) is not np.ndarray:
        for name, kind in _KINDS:
            if isinstance(data, getattr(sys.modules.get(name), kind, ())):
                return name
    return ""


def needs_gradient(data: Any) -> bool:
    """A float64 tensor keeps its precision with gradients off too, which `gradcheck` relies on."""
    if not getattr(data, "requires_grad", False) or library_of(data) != "torch":
        return False
    return bool(sys.modules["torch"].is_grad_enabled() or data.element_size() == 8)


@contextmanager
def callers_stream(data: Any) -> Iterator[None]:
    """Makes a CUDA tensor's device and current stream CuPy's too."""
    if not getattr(data, "is_cuda", False) or library_of(data) != "torch":
        yield
        return
    cupy, stream = _cupy("image"), sys.modules["torch"].cuda.current_stream(data.device)
    # Older releases of PyTorch do not have the protocol themselves.
    foreign = SimpleNamespace(__cuda_stream__=lambda: (0, stream.cuda_stream))
    with cupy.cuda.Device(data.device.index), cupy.cuda.Stream.from_external(foreign):
        yield


def as_tensor(array: Buffer) -> Any:
    """A view. CuPy orders the current device's stream against PyTorch's, so that is the array's."""
    with nullcontext() if isinstance(array, np.ndarray) else array.device:
        return sys.modules["torch"].from_dlpack(array)


def _cupy(name: str) -> Any:
    return optional("cupy", f"{name} is on a GPU, which", "cuda12 or cuda13", TypeError)


def _view_of_gpu_mat(mat: Any, name: str) -> Buffer:
    if mat.empty():
        raise ValueError(f"{name} is an empty GpuMat")
    cupy, (columns, rows), channels = _cupy(name), mat.size(), mat.channels()
    dtype = np.dtype(_OPENCV_DEPTHS[mat.depth()])
    memory = cupy.cuda.UnownedMemory(mat.cudaPtr(), mat.step * rows, mat)
    with cupy.cuda.Device(memory.device_id):  # OpenCV works on the default stream
        cupy.cuda.get_current_stream().wait_event(cupy.cuda.Stream.null.record())
    strides = mat.step, channels * dtype.itemsize, dtype.itemsize
    return cupy.ndarray(
        (rows, columns, channels), dtype, cupy.cuda.MemoryPointer(memory, 0), strides
    )


def native_order(array: Buffer) -> Buffer:
    """Byte-swapped or misaligned memory is the one case that takes a copy."""
    if isinstance(array, np.ndarray) and not (array.dtype.isnative and array.flags.aligned):
        return array.astype(array.dtype.newbyteorder("="))
    return array
