"""Chooses a back end at run time."""

import os
from collections.abc import Callable
from functools import cache

from gpuvivid.engine import cost
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.engine.devices import visible_gpus
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.program import Program, Totals
from gpuvivid.errors import BackendError, unknown, warn

NAMES = ("cuda", "native", "numpy")
_MIN_GPU_SAMPLES = 1 << 16
_MAX_THREADS = 4096
_cuda_has_started = False


class NotInstalledError(BackendError):
    """The back end is absent, as opposed to broken, so `auto` passes over it in silence."""


def get_backend(name: str | Backend | None = None, threads: int | None = None) -> Backend:
    """Return the named back end. GPUVIVID_BACKEND and GPUVIVID_THREADS give the defaults."""
    if isinstance(name, Backend):
        return name
    name = name or os.environ.get("GPUVIVID_BACKEND") or "auto"
    if threads is None:
        return _cached_backend(name, os.environ.get("GPUVIVID_THREADS") or None)
    return _cached_backend(name, threads)


@cache
def _cached_backend(name: str, threads: int | str | None) -> Backend:
    if threads is not None and not (str(threads).isdecimal() and 0 < int(threads) <= _MAX_THREADS):
        raise ValueError(
            f"threads is {threads!r}; it must be a whole number from 1 to {_MAX_THREADS}"
        )
    name = name.lower()
    if name not in ("auto", *NAMES):
        raise unknown("back end", name, ("auto", *NAMES))
    threads = int(threads or usable_cores())
    return Auto(threads) if name == "auto" else load(name, threads)


class Auto(Backend):
    """The back end that hands each picture to the CPU or the GPU.

    Pixels on a GPU stay there. Host pixels are uploaded only where engine/cost.py predicts a
    saving.
    """

    name = "auto"

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        try:
            self.cpu = load("native", threads)
        except NotInstalledError:
            self.cpu = load("numpy", threads)

    def gpu(self) -> Backend | None:
        """Return the CUDA back end, starting CUDA if need be, or None if it does not work."""
        return _cached_backend("cuda", self.threads) if _cuda_works() else None

    def suited_to(
        self, picture: Picture, steps: int, repeats: float = 1, returned_bytes: int = 0
    ) -> Backend:
        if not picture.on_host:
            if _cuda_has_started:
                return _cached_backend("cuda", self.threads)
            with picture.arrays[0].device:  # the self-test makes no context on another GPU
                return self.gpu() or self.cpu
        if picture.arrays[0].size < _MIN_GPU_SAMPLES:
            return self.cpu
        saved = cost.seconds_saved(picture, steps, returned_bytes, self.cpu) * repeats
        if _cuda_has_started:
            is_worthwhile = saved > 0
        else:
            is_worthwhile = saved > cost.START_SECONDS and bool(visible_gpus())
        if is_worthwhile:
            return self.gpu() or self.cpu
        return self.cpu

    def score(self, picture: Picture, program: Program) -> Callable[[], Totals]:
        return self.suited_to(picture, len(program.steps)).score(picture, program)

    def sums(self, picture: Picture, program: Program) -> Buffer:
        return self.suited_to(picture, len(program.steps)).sums(picture, program)

    def slots(self, picture: Picture, program: Program) -> tuple[Buffer, Buffer]:
        return self.suited_to(picture, len(program.steps)).slots(picture, program)


def load(name: str, threads: int = 1) -> Backend:
    """Return a new back end of one of `NAMES`, or raise a BackendError that says why not."""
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
    """Start CUDA, and return its back end once that has passed the self-test."""
    global _cuda_has_started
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
        error_type = NotInstalledError if absent and not has_driver else BackendError
        raise error_type(
            f"CuPy finds no usable GPU ({error}). Check `nvidia-smi` and CUDA_VISIBLE_DEVICES, "
            "and that the CuPy wheel matches the driver. CUDA cannot start in a forked process."
        ) from error
    from gpuvivid.engine.cuda.cuda_backend import CudaBackend
    from gpuvivid.engine.self_test import self_test

    backend = CudaBackend(threads)
    self_test(backend)
    _cuda_has_started = True
    return backend


@cache
def _cuda_works() -> bool:
    """Return whether CUDA starts. Warn once if it is installed but broken."""
    try:
        _cached_backend("cuda", None)
    except NotInstalledError:
        return False
    except BackendError as error:
        warn(f"falling back to the CPU: {error}")
        return False
    return True


def forget_choice() -> None:
    """Drop the cached back ends.

    A forked child cannot use its parent's CUDA context, and may have other cores.
    """
    global _cuda_has_started
    _cuda_has_started = False
    _cached_backend.cache_clear()
    _cuda_works.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget_choice)
