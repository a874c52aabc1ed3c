"""Device memory that behaves as CuPy's pool does at its worst."""

import bisect
import ctypes
from types import SimpleNamespace

POISON = 0xA5
_libc = ctypes.CDLL(None)
_libc.malloc.restype = ctypes.c_void_p
_libc.malloc.argtypes = [ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]


class Memory:
    """Blocks have their exact size, so that AddressSanitizer sees a read past the end."""

    def __init__(self):
        self.used = 0
        self._blocks = {}
        self._starts = []
        self._spare = {}

    def allocate(self, size, stream=None):
        self.used += size
        if spare := self._spare.get((stream, size)):
            return spare.pop()
        address = _libc.malloc(size)
        ctypes.memset(address, POISON, size)
        self._blocks[address] = SimpleNamespace(size=size, stream=stream)
        bisect.insort(self._starts, address)
        return address

    def free(self, address):
        """Its stream may hand it out at once, and overwrites it as soon as its own work allows."""
        block = self._blocks[address]
        self.used -= block.size
        spare = self._spare.setdefault((block.stream, block.size), [])
        spare.append(address)

        def poison():
            ctypes.memset(address, POISON, block.size)

        if block.stream:
            block.stream.add(poison, is_eager=True)
        else:
            poison()
        return 0

    def block_of(self, address):
        start = self._starts[bisect.bisect(self._starts, address) - 1] if self._starts else 0
        block = self._blocks.get(start)
        return block if block and 0 <= address - start < block.size else None
