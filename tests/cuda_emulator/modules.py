"""Kernels: NVRTC compiles each for a GPU, and g++ compiles the same source to run it."""

import ctypes
import re
import struct
from functools import cache, cached_property

from tests.cuda_emulator.build import HERE, SANITIZER, cached, device_header, library

compiled = {}
"""The source and NVRTC options behind each cubin."""
MAX_SHARED_BYTES = 99 * 1024

_ENTRIES = """
extern "C" void* capture(void** arguments, size_t* size) {{
  return emulator::capture({name}, arguments, size);
}}
extern "C" void prepare(emulator::Kernel* kernel) {{ *kernel = emulator::kernel_of<{name}>(); }}
"""


class Launch(ctypes.Structure):
    """See scheduler.h."""

    _fields_ = (
        ("grid", ctypes.c_uint * 3),
        ("threads", ctypes.c_uint),
        ("arguments", ctypes.c_char_p),
        ("dynamic_bytes", ctypes.c_size_t),
        *(
            (name, ctypes.c_ulonglong)
            for name in ("loads", "loaded_bytes", "atomics", "global_atomics")
        ),
        ("first_loads", ctypes.c_size_t * 32),
    )


@cache
def _scheduler():
    scheduler = library((HERE / "scheduler.cpp").read_text(), mode=ctypes.RTLD_GLOBAL)
    scheduler.run_kernel.restype = ctypes.c_char_p
    return scheduler


def static_shared_bytes(cubin, name):
    """Return the shared memory that NVRTC gave a kernel: the size of a section of its ELF file."""
    (table,) = struct.unpack_from("<Q", cubin, 0x28)
    entry_size, count, names_index = struct.unpack_from("<3H", cubin, 0x3A)
    # Of each section's header: where its name starts, where it lies, and its size.
    sections = [struct.unpack_from("<I20x2Q", cubin, table + i * entry_size) for i in range(count)]
    _, names, _ = sections[names_index]
    wanted = f".nv.shared.{name}\0".encode()
    return sum(size for start, _, size in sections if cubin.startswith(wanted, names + start))


class Function:
    """A kernel, compiled for the CPU on first use."""

    def __init__(self, cubin, name):
        self.name = name
        self.source = compiled[cubin]
        self.static_bytes = static_shared_bytes(cubin, name)
        self.most_dynamic_bytes = 48 * 1024 - self.static_bytes

    @cached_property
    def _copies(self):
        """Blocks that run side by side each need a copy of the library, for its shared memory."""
        source, options = self.source
        _scheduler()
        source = re.sub(
            r"extern __shared__ (\w+) (\w+)\[\];",
            r"\1* \2 = (\1*)emulator::dynamic_shared;",
            source,
        )
        flags = [option for option in options if option[:2] in ("-I", "-D")]
        flags += ["-ffp-contract=off", "-fno-strict-aliasing", "-fno-gnu-unique", "-fno-math-errno"]
        flags += [f"-DUSES_BARRIERS={int('__syncthreads' in source)}"]
        if "<cupy/" in source:
            flags.append("-DUSES_CUPY_HEADERS")
        source += _ENTRIES.format(name=self.name)
        count = 2 if SANITIZER == "thread" else 1
        return [library(source, flags + device_header(flags), copy=n) for n in range(count)]

    def capture(self, arguments):
        """Return a copy of the arguments' bytes, which a launch takes at once."""
        size = ctypes.c_size_t()
        capture = self._copies[0].capture
        capture.restype = ctypes.c_void_p
        return ctypes.string_at(capture(ctypes.c_void_p(arguments), ctypes.byref(size)), size.value)

    def run(self, launch):
        kernels = (ctypes.c_size_t * 4 * len(self._copies))()
        for copy, kernel in zip(self._copies, kernels):
            copy.prepare(kernel)
        if fault := _scheduler().run_kernel(ctypes.byref(launch), kernels):
            raise RuntimeError(f"{self.name} {fault.decode()}")


def record_sources():
    """Make CuPy's compiler cache each cubin, and record its source in `compiled`."""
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
