"""The runtime and the driver of two imaginary sm_86 devices whose memory is the host's."""

import ctypes
import itertools
import os
import sys
import threading
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

from tests.cuda_emulator import streams
from tests.cuda_emulator.memory import Memory
from tests.cuda_emulator.modules import MAX_SHARED_BYTES, Function, Launch, record_sources
from tests.cuda_emulator.redirect import redirect

log = []
"""Every launch, copy and wait, in the order that they were asked for."""
state = SimpleNamespace(capacity=1 << 32, processors=4, fault=0, is_idle=False)
"""Each device's bytes and multiprocessors, and a sticky error that every launch raises."""

_INVALID_VALUE = 1
_INVALID_DEVICE = 101
_INVALID_HANDLE = 400
_NOT_READY = 600
_ILLEGAL_ADDRESS = 700
_MAX_DYNAMIC_SHARED = 8  # a function attribute

# Types of memory.
_PAGEABLE = 0
_PINNED = 1
_DEVICE = 2

_devices = [Memory(), Memory()]
_pinned = Memory()
_current = threading.local()
_modules = [None]  # a handle is an index, and 0 is no handle
_functions = [None]
_events = {}
_handles = itertools.count(16)


def _unless_idle(function):
    return lambda *arguments: 0 if state.is_idle else function(*arguments)


def _error(code):
    return sys.modules["cupy"].cuda.runtime.CUDARuntimeError(code)


def _device():
    return getattr(_current, "device", 0)


def _set_device(device):
    if device >= _count():
        raise _error(_INVALID_DEVICE)
    _current.device = device
    return 0


@cache
def _count():
    """Return the number of visible devices, which is fixed for the life of a process.

    CUDA too reads CUDA_VISIBLE_DEVICES only once, and CuPy relies on that: it sizes each
    thread's table of current streams on first use.
    """
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        return len(_devices)
    return len(listed.split(",")) if listed else 0


def _stream(handle):
    return streams.stream_of(handle, _device())


def _log_event(kind, **details):
    log.append(SimpleNamespace(kind=kind, device=_device(), **details))
    del log[:-10_000]
    return 0


def _owner(address):
    return next((n for n, memory in enumerate(_devices) if memory.block_of(address)), None)


def _memory_type(address):
    if _owner(address) is not None:
        return _DEVICE
    return _PINNED if _pinned.block_of(address) else _PAGEABLE


def _allocate(size):
    cupy = sys.modules["cupy"]
    memory = _devices[_device()]
    if memory.used + size > state.capacity:
        raise cupy.cuda.memory.OutOfMemoryError(size, memory.used)
    return memory.allocate(size, _stream(cupy.cuda.get_current_stream().ptr))


def _free(address, devices=_devices):
    for memory in devices:  # at exit, this module's other names may be gone
        if memory.block_of(address):
            memory.free(address)
    return 0


def _wait(mark):
    streams.reach(mark)
    return _log_event("wait")


def _query(mark):
    return 0 if streams.is_reached(mark) else _NOT_READY


def _wait_for_device():
    for stream in list(streams.streams.values()):
        if stream.device == _device():
            streams.reach(stream.mark)
    return _log_event("wait", is_whole_device=True)


@_unless_idle
def _copy(target, source, size, kind=0, stream=None):
    """Only pinned memory is read or written late. With no stream, the call blocks."""
    queue = _stream(stream or 0)
    kinds = (_memory_type(source), _memory_type(target))
    data = ctypes.string_at(source, size) if kinds[0] == _PAGEABLE else source
    queue.add(lambda: ctypes.memmove(target, data, size))
    if kinds[1] == _PAGEABLE or (stream is None and kinds != (_DEVICE, _DEVICE)):
        streams.reach(queue.mark)
    if kinds == (_DEVICE, _DEVICE):
        return 0
    return _log_event(
        "upload" if kinds[1] == _DEVICE else "download",
        size=size,
        stream=stream,
        pinned=_PINNED in kinds,
    )


@_unless_idle
def _memset(address, value, size, stream=0):
    if _owner(address) != _device():
        raise _error(_ILLEGAL_ADDRESS)
    _stream(stream).add(lambda: ctypes.memset(address, value, size))
    return 0


@_unless_idle
def _record(event, stream):
    _stream(stream).add(lambda: None)
    _events[event] = _stream(stream).mark
    return 0


def _wait_for_event(stream, event, flags=0):
    _stream(stream).wait_for(_events[event])
    return _log_event("stream wait", stream=stream)


def _load_module(cubin):
    _modules.append(cubin)
    return len(_modules) - 1


_built = {}


def _get_function(module, name):
    key = _modules[module], name, _device()
    _functions.append(_built.get(key) or _built.setdefault(key, Function(*key[:2])))
    return len(_functions) - 1


def _allow_shared(function, attribute, size):
    assert attribute == _MAX_DYNAMIC_SHARED
    if size + _functions[function].static_bytes > MAX_SHARED_BYTES:
        raise _error(_INVALID_VALUE)
    _functions[function].most_dynamic_bytes = size
    return 0


@_unless_idle
def _launch(handle, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
    function = _functions[handle]
    fits = 0 < bx <= 1024 and by == bz == 1 and 0 < gx < 2**31 and max(gy, gz) < 2**16
    if not fits or shared > function.most_dynamic_bytes:
        raise RuntimeError("invalid launch configuration")
    if state.fault:
        raise _error(state.fault)
    if _stream(stream).device != _device():
        raise _error(_INVALID_HANDLE)
    captured = function.capture(arguments)
    other = _devices[1 - _device()]
    # CuPy checks devices for its own kernels, whose arguments hold bytes that were never set.
    is_cupy_s = function.name.startswith("cupy_")
    if not is_cupy_s and any(map(other.block_of, memoryview(captured).cast("Q"))):
        raise _error(_ILLEGAL_ADDRESS)
    launch = Launch((gx, gy, gz), bx, captured, shared)
    _stream(stream).add(lambda: function.run(launch))
    return _log_event(
        "launch", name=function.name, stream=stream, counters=launch, source=function.source
    )


def _attribute(attribute, device):
    known = {1: 1024, 8: 49152, 10: 32, 16: state.processors, 75: 8, 76: 6, 97: MAX_SHARED_BYTES}
    return known.get(attribute, 0)


def install():
    """Point CuPy's runtime and driver calls at the emulator, and import CuPy."""
    assert "cupy" not in sys.modules
    os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_ACCELERATORS="")  # CUB is prebuilt for GPUs
    _count()  # before any test changes the environment
    from cupy_backends.cuda.api import driver, runtime

    properties = {"name": b"emulator", "warpSize": 32, "major": 8, "minor": 6}
    ignored = "_ensure_context streamDestroy streamIsCapturing deviceCanAccessPeer"

    def create_stream(flags=0, priority=0):
        return streams.create(_device(), is_blocking=not flags & 1)

    def copy_across(target, _, source, __, size, stream=None):
        return _copy(target, source, size, 0, stream)

    def destroy_event(event, events=_events):
        events.pop(event, None)
        return 0

    redirect(
        runtime,
        {
            **dict.fromkeys(ignored.split(), lambda *_: 0),
            **dict.fromkeys(
                ("streamCreate", "streamCreateWithFlags", "streamCreateWithPriority"), create_stream
            ),
            **dict.fromkeys(("eventCreate", "eventCreateWithFlags"), lambda *_: next(_handles)),
            **dict.fromkeys(("memcpyPeer", "memcpyPeerAsync"), copy_across),
            "getDevice": _device,
            "setDevice": _set_device,
            "getDeviceCount": _count,
            "deviceSynchronize": _wait_for_device,
            "streamSynchronize": lambda stream: _wait(_stream(stream).mark),
            "streamQuery": lambda stream: _query(_stream(stream).mark),
            "streamWaitEvent": _wait_for_event,
            "eventRecord": _record,
            "eventSynchronize": lambda event: _wait(_events[event]),
            "eventQuery": _unless_idle(lambda event: _query(_events[event])),
            "eventDestroy": destroy_event,
            "deviceGetAttribute": _attribute,
            "getDeviceProperties": lambda device: properties,
            "memGetInfo": lambda: (state.capacity - _devices[_device()].used, state.capacity),
            "malloc": _allocate,
            "free": _free,
            "hostAlloc": lambda size, flags: _pinned.allocate(size),
            "freeHost": _pinned.free,
            "memcpy": _copy,
            "memcpyAsync": _copy,
            "memset": _memset,
            "memsetAsync": _memset,
            "pointerGetMemoryType": _memory_type,
            "pointerGetAttributes": lambda p: runtime.PointerAttributes(
                _owner(p) or 0, p, 0, _memory_type(p)
            ),
        },
    )
    redirect(
        driver,
        {
            "moduleLoadData": _load_module,
            "moduleGetFunction": _get_function,
            "moduleUnload": lambda module: 0,
            "launchKernel": _launch,
            "funcGetAttribute": lambda attribute, f: (
                _functions[f].most_dynamic_bytes if attribute == _MAX_DYNAMIC_SHARED else 0
            ),
            "funcSetAttribute": _allow_shared,
        },
    )
    record_sources()
    import cupy

    cupy.cuda.set_allocator(None)  # memory.py stands in for the pool


@contextmanager
def idle(call):
    """The devices do no work, so that only the host's time passes. `call` repeats its result."""
    import cupy

    cupy.cuda.set_allocator(cupy.cuda.MemoryPool().malloc)
    for _ in range(3):  # the pools now hand out the blocks that hold its result
        call()
    state.is_idle = True
    try:
        yield
    finally:
        state.is_idle = False
        cupy.cuda.set_allocator(None)
