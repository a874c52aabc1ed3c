"""Chooses a back end at run time."""

import os
import warnings
from functools import cache

from gpuvivid.engine.backend import Backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.errors import BackendError, GpuvividWarning, unknown

NAMES = ("cuda", "native", "numpy")


class NotInstalledError(BackendError):
    """The back end is absent, as opposed to broken, so `auto` passes over it in silence."""


def get_backend(name: str | Backend | None = None, threads: int | None = None) -> Backend:
    if isinstance(name, Backend):
        return name
    name = name or os.environ.get("GPUVIVID_BACKEND") or "auto"
    return _get(name, os.environ.get("GPUVIVID_THREADS") or None if threads is None else threads)


@cache
def _get(name: str, threads: int | str | None) -> Backend:
    if threads is not None and not (str(threads).isdecimal() and 0 < int(threads) <= 4096):
        raise ValueError(f"threads is {threads!r}; it must be a whole number from 1 to 4096")
    name = name.lower()
    if name not in ("auto", *NAMES):
        raise unknown("back end", name, ("auto", *NAMES))
    return load(_first_that_works() if name == "auto" else name, int(threads or usable_cores()))


def load(name: str, threads: int = 1) -> Backend:
    if name == "numpy":
        from gpuvivid.engine.reference import NumpyBackend

        return NumpyBackend(threads)
    if name == "native":
        try:
            from gpuvivid.engine.native import NativeBackend
        except ImportError as error:
            raise NotInstalledError(
                f"the native back end was not built ({error}). Install GCC or Clang and "
                "Python's headers, then reinstall gpuvivid."
            ) from error
        return NativeBackend(threads)
    return _load_cuda(threads)


def _load_cuda(threads: int) -> Backend:
    try:
        import cupy
    except ModuleNotFoundError as error:
        raise NotInstalledError(
            "the cuda back end needs CuPy. Install gpuvivid with the extra cuda12 or cuda13, "
            "to match the driver."
        ) from error
    except Exception as error:
        raise BackendError(f"CuPy is installed but does not load: {error}") from error
    try:
        cupy.cuda.runtime.getDeviceCount()
    except Exception as error:
        absent = "InsufficientDriver" in str(error) or "NoDevice" in str(error)
        has_driver = os.path.exists("/proc/driver/nvidia") and "NoDevice" not in str(error)
        raise (NotInstalledError if absent and not has_driver else BackendError)(
            f"CuPy finds no usable GPU ({error}). Check `nvidia-smi` and CUDA_VISIBLE_DEVICES, "
            "and that the CuPy wheel matches the driver. CUDA cannot start in a forked process."
        ) from error
    from gpuvivid.engine.cuda.backend import CudaBackend
    from gpuvivid.engine.self_test import self_test

    backend = CudaBackend(threads)
    self_test(backend)
    return backend


@cache
def _first_that_works() -> str:
    for name in NAMES[:-1]:
        try:
            load(name)
        except NotInstalledError:
            continue
        except BackendError as error:
            warnings.warn(f"falling back to the CPU: {error}", GpuvividWarning, stacklevel=2)
            continue
        return name
    return "numpy"


def forget_choice() -> None:
    """A forked child cannot use its parent's CUDA context, and may have other cores."""
    _get.cache_clear()
    _first_that_works.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget_choice)
