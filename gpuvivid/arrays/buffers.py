"""Other libraries' arrays as NumPy or CuPy views."""

import sys
from typing import Any

import numpy as np

from gpuvivid.engine.picture import Buffer

_HOST_DEVICES = (1, 3)  # DLPack's CPU and pinned memory


def as_buffer(data: Any, name: str = "image") -> Buffer:
    """A NumPy or CuPy view of the data."""
    if type(data) is np.ndarray or type(data) is getattr(sys.modules.get("cupy"), "ndarray", None):
        return data
    if isinstance(data, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; pass its data, and the pixels to keep as mask=")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} is a path, not an array; score_file() reads files")
    if library_of(data) == "cupy":
        return data
    if library_of(data) == "torch":
        data = data.detach()
        if str(data.dtype) == "torch.bfloat16":
            data = data.float()
    if isinstance(data, np.ndarray) or not hasattr(data, "__dlpack__"):
        if not hasattr(data, "__cuda_array_interface__"):
            return np.asarray(data)
    elif data.__dlpack_device__()[0] in _HOST_DEVICES:
        return np.from_dlpack(data)
    try:
        import cupy
    except ImportError as error:
        raise TypeError(
            f"{name} is on a GPU, which needs CuPy: install the cuda12 or cuda13 extra"
        ) from error
    if not hasattr(data, "__dlpack__"):
        address = data.__cuda_array_interface__["data"][0]
        with cupy.cuda.Device(cupy.cuda.runtime.pointerGetAttributes(address).device):
            return cupy.asarray(data)
    with cupy.cuda.Device(data.__dlpack_device__()[1]):  # so that its own stream is the one ordered
        return cupy.from_dlpack(data)


def library_of(data: Any) -> str:
    for name, kind in (("cupy", "ndarray"), ("torch", "Tensor"), ("PIL.Image", "Image")):
        if isinstance(data, getattr(sys.modules.get(name), kind, ())):
            return name
    return ""


def is_pillow(image: Any) -> bool:
    return library_of(image) == "PIL.Image"


def native_order(array: Buffer) -> Buffer:
    """Byte-swapped or misaligned memory is the one case that takes a copy."""
    if isinstance(array, np.ndarray) and not (array.dtype.isnative and array.flags.aligned):
        return array.astype(array.dtype.newbyteorder("="))
    return array
