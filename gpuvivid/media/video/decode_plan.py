"""Works out from packets alone which of them must be decoded for the frames that are wanted."""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gpuvivid.media.sampling import TICK, Selection, takers
from gpuvivid.media.video.timeline import DEEPEST_REORDERING, Timeline

_MOST_WAITING_BYTES = 1 << 25


class Order(NamedTuple):
    """What the decoder is to do next. With no packet it drains, to start again at a keyframe."""

    packet: Any = None
    is_needed: bool = True
    """Otherwise it matters only if other frames refer to it."""


class Wanted(NamedTuple):
    takers: int
    until: float
    """When the next frame takes its place."""


class _Mark:
    __slots__ = ("is_decided", "is_entry", "packet", "takers", "time", "until")

    def __init__(self, packet: Any, time: float) -> None:
        self.packet, self.time, self.takers, self.is_decided = packet, time, 0, False
        self.is_entry = False
        self.until = time


class Planner:
    def __init__(self, timeline: Timeline, selections: Sequence[Selection]) -> None:
        self._timeline, self._selections = timeline, selections
        self.wanted: dict[int, Wanted] = {}
        """Each frame that has been ordered, by its stamp."""
        self._next = self._next_instant(0.0)
        self._sees_every_frame = not timeline.has_fields and all(
            pts is not None for pts, _, _, _ in timeline.head
        )
        """Whether each packet is one frame with a stamp, so that the gaps are frames' lengths."""

    def _next_instant(self, time: float) -> float:
        return min(selection.next_instant(time) for selection in self._selections)

    def _stretches(self) -> Iterator[Iterator[Any]]:
        """Packets from each place that is sought, until nothing more is wanted."""
        timeline = self._timeline
        if self._next == math.inf:
            return
        if timeline.worth_seeking(0.0, self._next):
            timeline.go_to(self._next)
        else:
            timeline.rewind()
        while self._next < math.inf:
            yield timeline.packets()
            if self._next < math.inf:
                timeline.go_to(self._next)

    def _passes(self, until: float) -> bool:
        """Moves on to the next instant. Returns whether the stretch ends here."""
        if until <= self._next + TICK:
            return False
        self._next = self._next_instant(until)
        return self._next == math.inf or self._timeline.worth_seeking(until, self._next)

    def _marks(self, packets: Iterator[Any]) -> Iterator[_Mark]:
        """In decoding order. A frame is decided once the frame shown after it is known."""
        tick, since = self._timeline.tick, self._next
        depth = DEEPEST_REORDERING if len(self._timeline.head) > 2 else 1
        queue: deque[_Mark] = deque()
        unshown: list[tuple[float, int, _Mark]] = []

        def decide() -> bool:
            time, _, mark = heapq.heappop(unshown)
            length = mark.packet.duration * tick if mark.packet.duration else self._timeline.period
            until, mark.is_decided = unshown[0][0] if unshown else time + length, True
            mark.until = until if self._sees_every_frame else time + self._timeline.period
            if until <= self._next + TICK or time < -TICK:
                return False
            if until > since:
                mark.takers = takers(self._selections, time, until, mark.packet.is_keyframe)
            return self._passes(until)

        for number, packet in enumerate(packets):
            if packet.pts is None and not self._selections[0].keyframes:
                raise UnplannableError
            queue.append(
                mark := _Mark(packet, math.inf if packet.pts is None else packet.pts * tick)
            )
            if packet.pts is None:
                self._sees_every_frame = False
            if packet.is_discard or packet.pts is None:
                mark.is_decided = True
                continue
            heapq.heappush(unshown, (mark.time, number, mark))
            if len(unshown) > depth + 1 and decide():
                break
            while queue and queue[0].is_decided:
                yield self._taken(queue)
        else:
            while unshown:
                decide()
            self._next = math.inf
        while queue:
            yield self._taken(queue)

    def _taken(self, queue: deque[_Mark]) -> _Mark:
        mark = queue.popleft()
        # Frames that lead into a keyframe refer to what came before it.
        mark.is_entry = mark.packet.is_keyframe and not any(
            m.takers and m.time < mark.time for m in queue
        )
        return mark

    def by_frame(self) -> Iterator[Order]:
        """Only the frames that are wanted, and those that they may refer to."""
        for packets in self._stretches():
            waiting: list[Any] = []
            size, restarts, entry, owes_field = 0, True, -math.inf, False
            for mark in self._marks(packets):
                if owes_field and not mark.packet.is_keyframe and mark.time > entry:
                    yield Order(mark.packet)
                owes_field = bool(mark.takers) and self._timeline.has_fields
                if mark.is_entry and (waiting or restarts or self._selections[0].keyframes):
                    waiting, size, restarts, entry = [], 0, True, mark.time
                if mark.time < entry and not mark.takers:
                    continue
                size += mark.packet.size
                if not mark.takers and size < _MOST_WAITING_BYTES:
                    waiting.append(mark.packet)
                    continue
                if restarts:
                    yield Order()
                if mark.takers:
                    self.wanted[mark.packet.pts] = Wanted(mark.takers, mark.until)
                yield from (Order(packet, False) for packet in waiting)
                yield Order(mark.packet, bool(mark.takers))
                waiting, size, restarts = [], 0, False
            yield Order()

    def by_group(self) -> Iterator[Order]:
        """Whole groups of pictures, for streams in which a packet is not one stamped frame."""
        tick, period = self._timeline.tick, self._timeline.period
        for packets in self._stretches():
            waiting: list[Any] = []
            size, is_running, is_leaving, entry = 0, False, False, None
            for packet in packets:
                if packet.is_keyframe and packet.pts is not None:
                    time = packet.pts * tick
                    if (
                        entry is not None and self._next < time + period
                    ):  # it goes on until the next group's first frames
                        is_running = True
                        is_leaving = self._passes(time - period) or (
                            is_leaving and self._next > time + period
                        )
                    elif is_leaving:
                        break
                    else:
                        waiting, size, is_running, entry = [], 0, False, packet.pts
                        yield Order()
                if (
                    entry is not None
                    and packet.pts is not None
                    and packet.pts < entry
                    and self._next >= entry * tick
                ):
                    continue  # it leads into the keyframe from what was dropped
                waiting.append(packet)
                size += packet.size
                if is_running or size > _MOST_WAITING_BYTES:
                    yield from map(Order, waiting)
                    waiting = []
            else:
                if self._next < math.inf:
                    yield from map(Order, waiting)
                self._next = math.inf
            yield Order()


class UnplannableError(Exception):
    """Skipping packets does not give the frames that decoding them all would."""
