"""The runtime and the driver of an imaginary sm_86 device whose memory is the host's."""

import ctypes
import itertools
import os
import re
import sys
from functools import cache
from types import SimpleNamespace

from tests.cuda_emulator.build import HERE, cached, device_header, library
from tests.cuda_emulator.redirect import redirect

log = []
"""Every launch, copy and wait, in order."""
compiled = {}
"""The source and NVRTC options behind each cubin."""

_UNWRITTEN = 0xA5
_libc = ctypes.CDLL(None)
_libc.malloc.restype = ctypes.c_void_p
_libc.malloc.argtypes = [ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]


class _Memory:
    def __init__(self):
        self.sizes = {}

    def allocate(self, size, flags=0):
        address = _libc.malloc(size)
        ctypes.memset(address, _UNWRITTEN, size)
        self.sizes[address] = size
        return address

    def free(self, address, release=_libc.free):
        del self.sizes[address]
        release(address)
        return 0

    def __contains__(self, address):
        return any(start <= address < start + size for start, size in list(self.sizes.items()))


class _Launch(ctypes.Structure):
    """See scheduler.h."""

    _fields_ = (
        ("grid", ctypes.c_uint * 3),
        ("threads", ctypes.c_uint),
        ("arguments", ctypes.c_void_p),
        *((name, ctypes.c_ulonglong) for name in ("loads", "loaded_bytes", "atomics")),
        ("first_loads", ctypes.c_size_t * 32),
    )


_device, _pinned = _Memory(), _Memory()
_modules, _functions = [None], [None]
_handles = itertools.count(16)


def _note(kind, **details):
    log.append(SimpleNamespace(kind=kind, **details))
    del log[:-10_000]
    return 0


def _memory_type(address):
    return 2 if address in _device else 1 if address in _pinned else 0


def _copy(target, source, size, kind, stream=None):
    ctypes.memmove(target, source, size)
    if source in _device and target in _device:
        return 0
    direction, host = ("upload", source) if target in _device else ("download", target)
    return _note(direction, size=size, stream=stream, pinned=host in _pinned)


def _set(address, value, size, stream=None):
    ctypes.memset(address, value, size)
    return 0


def _load_module(cubin):
    _modules.append(compiled[cubin])
    return len(_modules) - 1


@cache
def _scheduler():
    return library((HERE / "scheduler.cpp").read_text(), mode=ctypes.RTLD_GLOBAL)


def _get_function(module, name):
    source, options = _modules[module]
    _scheduler()
    assert not re.search(r"extern\s+__shared__", source)
    entry = f'extern "C" bool entry(emulator::Launch* l) {{ return emulator::launch({name}, *l); }}'
    flags = [option for option in options if option[:2] in ("-I", "-D")]
    flags += ["-ffp-contract=off", "-fno-strict-aliasing", "-fno-gnu-unique", "-fno-math-errno"]
    flags += [f"-DUSES_BARRIERS={int('__syncthreads' in source)}"]
    flags += ["-DUSES_CUPY_HEADERS"] if "<cupy/" in source else []
    function = library(f"{source}\n{entry}", flags + device_header(flags)).entry
    function.restype = ctypes.c_bool
    _functions.append((name, function, (source, options)))
    return len(_functions) - 1


def _launch(function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
    if not (0 < bx <= 1024 and by == bz == 1 and 0 < gx < 2**31 and max(gy, gz) < 2**16):
        raise RuntimeError("invalid launch configuration")
    name, entry, source = _functions[function]
    launch = _Launch((gx, gy, gz), bx, arguments)
    if not entry(ctypes.byref(launch)):
        raise RuntimeError(f"{name} made a misaligned load")
    return _note("launch", name=name, stream=stream, counters=launch, source=source)


def _record_sources():
    from cupy.cuda import compiler

    nvrtc = compiler._compile_using_nvrtc_no_warning

    def compile_and_record(source, options, *args, **kwargs):
        if "--ptxas-options=-v" in options:  # the caller wants NVRTC's own log
            return nvrtc(source, options, *args, **kwargs)

        def make(path):
            path.write_bytes(nvrtc(source, options, *args, **kwargs)[0])

        cubin = cached((source, options), ".cubin", make).read_bytes()
        compiled[cubin] = source, options
        return cubin, None

    compiler._compile_using_nvrtc_no_warning = compile_and_record


def install():
    assert "cupy" not in sys.modules
    os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_ACCELERATORS="")  # CUB is prebuilt for GPUs
    from cupy_backends.cuda.api import driver, runtime

    attributes = {1: 1024, 8: 49152, 10: 32, 16: 4, 75: 8, 76: 6}
    properties = {"name": b"emulator", "warpSize": 32, "major": 8, "minor": 6}
    ignored = """getDevice setDevice _ensure_context streamDestroy streamIsCapturing streamQuery
        eventRecord eventQuery eventDestroy"""
    waits = "deviceSynchronize streamSynchronize eventSynchronize"
    creators = (
        "streamCreate streamCreateWithFlags streamCreateWithPriority eventCreate "
        "eventCreateWithFlags"
    )
    redirect(
        runtime,
        {
            **dict.fromkeys(ignored.split(), lambda *_: 0),
            **dict.fromkeys(waits.split(), lambda *_: _note("wait")),
            **dict.fromkeys(creators.split(), lambda *_: next(_handles)),
            "streamWaitEvent": lambda stream, *_: _note("stream wait", stream=stream),
            "getDeviceCount": lambda: 1,
            "deviceGetAttribute": lambda attribute, device: attributes.get(attribute, 0),
            "getDeviceProperties": lambda device: properties,
            "memGetInfo": lambda: (1 << 32, 1 << 32),
            "malloc": _device.allocate,
            "free": _device.free,
            "hostAlloc": _pinned.allocate,
            "freeHost": _pinned.free,
            "memcpy": _copy,
            "memcpyAsync": _copy,
            "memset": _set,
            "memsetAsync": _set,
            "pointerGetMemoryType": _memory_type,
            "pointerGetAttributes": lambda p: runtime.PointerAttributes(0, p, 0, _memory_type(p)),
        },
    )
    redirect(
        driver,
        {
            "moduleLoadData": _load_module,
            "moduleGetFunction": _get_function,
            "moduleUnload": lambda module: 0,
            "launchKernel": _launch,
        },
    )
    _record_sources()
    import cupy

    cupy.cuda.set_allocator(None)  # a pool would hide unwritten output, and over-reads from ASan
