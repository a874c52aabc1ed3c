"""Views the arrays of other libraries as NumPy or CuPy arrays, and back."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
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
_TRACED_ERROR = (
    "{} is a tensor that PyTorch is tracing or transforming, and PyTorch cannot follow this call. "
    "It can follow measure(), pixel_map(), convert() and vibrancy() of one tensor."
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
        if is_traced(data):
            raise TypeError(_TRACED_ERROR.format(name))
        if data.requires_grad and sys.modules["torch"].is_grad_enabled():
            warn(_GRADIENT_WARNING.format(name))
        if not (data.is_cpu or data.is_cuda):
            raise TypeError(f"{name} is on {data.device}, which this call cannot read; use .cpu()")
        data = data.detach()
        if str(data.dtype) == "torch.bfloat16":
            data = data.float()
        if data.is_cuda and _is_on_callers_stream(data):
            return view_of_tensor(data)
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


def is_tensor(data: object) -> bool:
    """Return whether the data is a PyTorch tensor, without importing PyTorch."""
    return isinstance(data, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_transformed(tensor: Any) -> bool:
    """Return whether the tensor belongs to a `torch.func` transform or to forward-mode AD."""
    torch = sys.modules["torch"]
    if torch.func.debug_unwrap(tensor, recurse=False) is not tensor:
        return True
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def is_traced(tensor: Any) -> bool:
    """Return whether PyTorch records or transforms the operations on this tensor.

    Work on the tensor's memory would then be left out, and give a wrong result.
    """
    torch = sys.modules["torch"]
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    is_recorded = torch.jit.is_tracing() or (proxies and proxies.get_proxy_mode() is not None)
    return bool(is_recorded) or is_transformed(tensor)


def refuse_traced_setting(name: str, value: object) -> None:
    """Refuse a traced tensor as a setting, since only its present value would be used."""
    if is_tensor(value) and is_traced(value):
        raise TypeError(
            f"{name} is a tensor that PyTorch is tracing or transforming; pass a number"
        )


def view_of_tensor(tensor: Any) -> Buffer:
    """Return a NumPy or CuPy view of a tensor's memory. It does not order any streams."""
    if not tensor.is_cuda:
        return tensor.numpy(force=True)
    cupy = _import_cupy("image")
    dtype = np.dtype(str(tensor.dtype).removeprefix("torch."))
    strides = [stride * dtype.itemsize for stride in tensor.stride()]
    size = dtype.itemsize + sum((n - 1) * stride for n, stride in zip(tensor.shape, strides))
    memory = cupy.cuda.UnownedMemory(tensor.data_ptr(), max(size, 0), tensor, tensor.get_device())
    return cupy.ndarray(tuple(tensor.shape), dtype, cupy.cuda.MemoryPointer(memory, 0), strides)


def _is_on_callers_stream(tensor: Any) -> bool:
    """Return whether CuPy's current stream is PyTorch's, on this CUDA tensor's device."""
    device = tensor.get_device()
    stream = sys.modules["torch"].cuda.current_stream(device)
    return bool(_import_cupy("image").cuda.get_current_stream(device).ptr == stream.cuda_stream)


def on_device_of(array: Buffer) -> AbstractContextManager[object]:
    """Return a context in which a CuPy array's device is current. CuPy allocates on that one."""
    return array.device if library_of(array) == "cupy" else nullcontext()


def callers_stream(data: Any) -> AbstractContextManager[object]:
    """Return a context in which CuPy works on the data's device.

    For a CUDA tensor, CuPy also uses PyTorch's current stream and PyTorch's allocator.
    """
    if is_tensor(data) and data.is_cuda:
        return _as_pytorch_would(data.get_device())
    return on_device_of(data)


@contextmanager
def _as_pytorch_would(device: int) -> Iterator[None]:
    cupy = _import_cupy("image")
    cuda = sys.modules["torch"].cuda
    stream = cuda.current_stream(device).cuda_stream
    cupy_allocator = cupy.cuda.get_allocator()
    torch_allocator = cupy.cuda.PythonFunctionAllocator(
        lambda size, index: cuda.caching_allocator_alloc(size, index, stream),
        lambda address, _index: cuda.caching_allocator_delete(address),
    )

    def allocate(size: int) -> object:
        # A block from PyTorch is safe only on its own stream, and tables go up on another.
        if cupy.cuda.get_current_stream().ptr == stream:
            return torch_allocator.malloc(size)
        return cupy_allocator(size)

    # Older releases of PyTorch do not have the protocol themselves.
    stream_protocol = SimpleNamespace(__cuda_stream__=lambda: (0, stream))
    with (
        cupy.cuda.Device(device),
        cupy.cuda.Stream.from_external(stream_protocol),
        cupy.cuda.using_allocator(allocate),
    ):
        yield


def as_tensor(array: Buffer) -> Any:
    """Return a PyTorch view of the array.

    CuPy orders only the current device's stream against PyTorch's, so the array's is made current.
    """
    with on_device_of(array):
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
