"""Streams whose work runs only when something waits for it."""

import itertools
from collections import deque

_numbers = itertools.count(16)


class Stream:
    def __init__(self, device, is_blocking=True, is_default=False):
        self.device = device
        self.is_blocking = is_blocking
        self.is_default = is_default
        self.done = 0
        self._queue = deque()

    @property
    def mark(self):
        """What an event recorded now stands for."""
        return self, self.done + len(self._queue)

    def add(self, work, is_eager=False):
        """Eager work runs as soon as it may, which is the worst time for poison."""
        if self.is_blocking and not is_eager:  # the default stream and blocking ones take turns
            for other in streams.values():
                takes_turns = other.is_blocking and other.is_default != self.is_default
                if takes_turns and other.device == self.device and other._queue:
                    self.wait_for(other.mark)
        self._queue.append((work, is_eager))

    def wait_for(self, mark):
        self._queue.append((lambda: reach(mark), False))

    def step(self):
        work, _ = self._queue.popleft()
        try:
            work()
        finally:
            self.done += 1

    def run_eager_work(self):
        while self._queue and self._queue[0][1] and self not in _running:
            self.step()


streams = {}
_running = set()


def create(device, is_blocking):
    """Create a stream, and return its handle."""
    streams[handle := next(_numbers)] = Stream(device, is_blocking)
    return handle


def stream_of(handle, device):
    """Return the stream with this handle. Small handles mean the device's default stream."""
    if handle < 16:
        return streams.setdefault(("default", device), Stream(device, is_default=True))
    return streams[handle]


def reach(mark):
    """Run a stream's work up to the mark."""
    stream, place = mark
    while stream.done < place:
        for other in list(streams.values()):
            other.run_eager_work()
        if stream.done < place:
            _running.add(stream)
            try:
                stream.step()
            finally:
                _running.discard(stream)
    stream.run_eager_work()


def is_reached(mark):
    return mark[0].done >= mark[1]
