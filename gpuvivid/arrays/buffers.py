"""Views the arrays of other libraries as NumPy or CuPy arrays, and back."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from gpuvivid.engine.picture import Buffer
from gpuvivid.errors import optional, warn

_HOST_DEVICES = (1, 3)  # DLPack's CPU and pinned memory
_OPENCV_DTYPES = "u1 i1 u2 i2 i4 f4 f8 f2 V2 ? u8 i8 u4".split()  # by cv2.CV_8U, ...
_IMAGE_TYPES = (
    ("cupy", "ndarray"),
    ("torch", "Tensor"),
    ("PIL.Image", "Image"),
    ("av", "VideoFrame"),
    ("cv2", "UMat"),
    ("cv2.cuda", "GpuMat"),
)
"""Each recognised image type, as its module and its class."""
_GRADIENT_WARNING = (
    "{} requires a gradient, which this call drops. measure(), pixel_map(), convert() and "
    "vibrancy() keep it on a tensor; detach it if none is wanted."
)


def as_buffer(data: Any, name: str = "image") -> Buffer:
    """Return a NumPy or CuPy view of the data. Errors refer to it as `name`."""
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
            warn(_GRADIENT_WARNING.format(name))
        data = data.detach()
        if str(data.dtype) == "torch.bfloat16":
            data = data.float()
    has_dlpack = hasattr(data, "__dlpack__")
    if has_dlpack and not isinstance(data, np.ndarray):
        device_type, _ = data.__dlpack_device__()
        if device_type in _HOST_DEVICES:
            return np.from_dlpack(data)
    elif not hasattr(data, "__cuda_array_interface__"):
        return np.asarray(data)
    cupy = _import_cupy(name)
    if not has_dlpack:
        address = data.__cuda_array_interface__["data"][0]
        with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device):
            return cupy.asarray(data)
    return cupy.from_dlpack(data)  # CuPy orders the stream of the array's own device


def library_of(data: object) -> str:
    """Return the module that defines the data's image type, or "" if it is none of those known.

    Nothing is imported: a library that is not loaded cannot have made the data.
    """
    if type(data) is not np.ndarray:
        for name, class_name in _IMAGE_TYPES:
            if isinstance(data, getattr(sys.modules.get(name), class_name, ())):
                return name
    return ""


def needs_gradient(data: Any) -> bool:
    """Return whether the data is a tensor that must be processed with PyTorch's operations.

    A float64 tensor is, with gradients off too, since `gradcheck` relies on its precision.
    """
    if not getattr(data, "requires_grad", False) or library_of(data) != "torch":
        return False
    return bool(sys.modules["torch"].is_grad_enabled() or data.element_size() == 8)


@contextmanager
def callers_stream(data: Any) -> Iterator[None]:
    """Make CuPy use a CUDA tensor's device and current stream within the block."""
    if not getattr(data, "is_cuda", False) or library_of(data) != "torch":
        yield
        return
    cupy = _import_cupy("image")
    stream = sys.modules["torch"].cuda.current_stream(data.device)
    # Older releases of PyTorch do not have the protocol themselves.
    stream_protocol = SimpleNamespace(__cuda_stream__=lambda: (0, stream.cuda_stream))
    with cupy.cuda.Device(data.device.index), cupy.cuda.Stream.from_external(stream_protocol):
        yield


def as_tensor(array: Buffer) -> Any:
    """Return a PyTorch view of the array.

    CuPy orders only the current device's stream against PyTorch's, so the array's is made current.
    """
    with nullcontext() if isinstance(array, np.ndarray) else array.device:
        return sys.modules["torch"].from_dlpack(array)


def _import_cupy(name: str) -> ModuleType:
    cupy: ModuleType = optional("cupy", f"{name} is on a GPU, which", "cuda12 or cuda13", TypeError)
    return cupy


def _view_of_gpu_mat(mat: Any, name: str) -> Buffer:
    if mat.empty():
        raise ValueError(f"{name} is an empty GpuMat")
    cupy = _import_cupy(name)
    columns, rows = mat.size()
    channels = mat.channels()
    dtype = np.dtype(_OPENCV_DTYPES[mat.depth()])
    memory = cupy.cuda.UnownedMemory(mat.cudaPtr(), mat.step * rows, mat)
    with cupy.cuda.Device(memory.device_id):  # OpenCV works on the default stream
        cupy.cuda.get_current_stream().wait_event(cupy.cuda.Stream.null.record())
    strides = mat.step, channels * dtype.itemsize, dtype.itemsize
    return cupy.ndarray(
        (rows, columns, channels), dtype, cupy.cuda.MemoryPointer(memory, 0), strides
    )


def native_order(array: Buffer) -> Buffer:
    """Return the array, or a copy if its memory is byte-swapped or misaligned."""
    if isinstance(array, np.ndarray) and not (array.dtype.isnative and array.flags.aligned):
        return array.astype(array.dtype.newbyteorder("="))
    return array
