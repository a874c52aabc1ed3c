"""Works out from packets alone which of them must be decoded for the selected frames."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpuvivid.media.sampling import TIME_TOLERANCE, Selection, selection_mask
from gpuvivid.media.video.container import Packet
from gpuvivid.media.video.timeline import MAX_REORDER_DEPTH, Timeline

_MAX_BUFFERED_BYTES = 1 << 25


class UnplannableError(Exception):
    """Skipping packets does not give the frames that decoding them all would."""


class DecodeStep(NamedTuple):
    """One call of the decoder."""

    packet: Packet | None
    is_needed: bool = True
    """If false, the packet matters only where other frames refer to it."""


FLUSH = DecodeStep(packet=None)
"""Drains the decoder, which then starts again at a keyframe."""


class SelectedFrame(NamedTuple):
    """A frame that the plan expects from the decoder."""

    selection_mask: int
    until: float
    """When the next frame takes its place."""


@dataclass(slots=True)
class _PlannedPacket:
    """A packet, with what is known so far about its frame."""

    packet: Packet
    time: float
    until: float
    selection_mask: int = 0
    is_decided: bool = False
    """Whether `until` and `selection_mask` are final."""
    is_entry_point: bool = False
    """Whether decoding may start here without losing a selected frame."""


class Planner:
    """Turns selections into decoding steps, for one pass through a video."""

    def __init__(self, timeline: Timeline, selections: Sequence[Selection]) -> None:
        self._timeline = timeline
        self._selections = selections
        self._keyframes_only = selections[0].keyframes
        self.pending: dict[int, SelectedFrame] = {}
        """The selected frames that have been sent to the decoder, by pts."""
        self._target = self._next_instant(0.0)
        """The next time at which a frame may be selected. Infinity once there is none."""
        self._sees_every_frame = not timeline.has_fields and all(
            packet.pts is not None for packet in timeline.first_packets
        )
        """Whether each packet is one frame with a pts, so that the gaps are frames' lengths."""

    def _next_instant(self, time: float) -> float:
        return min(selection.next_instant(time) for selection in self._selections)

    def _packet_runs(self) -> Iterator[Iterator[Packet]]:
        """Seek to each target in turn, and yield the packets that follow each seek."""
        timeline = self._timeline
        if self._target == math.inf:
            return
        if timeline.worth_seeking(0.0, self._target):
            timeline.seek(self._target)
        else:
            timeline.rewind()
        while self._target < math.inf:
            yield timeline.packets()
            if self._target < math.inf:
                timeline.seek(self._target)

    def _advance_target(self, time: float) -> bool:
        """Move the target on to `time` or later, and return whether to stop reading this run."""
        if time <= self._target + TIME_TOLERANCE:
            return False
        self._target = self._next_instant(time)
        return self._target == math.inf or self._timeline.worth_seeking(time, self._target)

    def _plan_packets(self, packets: Iterator[Packet]) -> Iterator[_PlannedPacket]:
        """Yield the packets in decoding order, each marked with the selections that want it.

        A frame is decided once the frame shown after it is known.
        """
        timeline = self._timeline
        first_target = self._target
        reorder_depth = MAX_REORDER_DEPTH if len(timeline.first_packets) > 2 else 1
        queue: deque[_PlannedPacket] = deque()
        undecided: list[tuple[float, int, _PlannedPacket]] = []  # a heap, by presentation time

        def decide_earliest() -> bool:
            """Decide the frame that is shown first, and return whether the run ends with it."""
            time, _, planned = heapq.heappop(undecided)
            if undecided:
                until, _, _ = undecided[0]
            elif planned.packet.duration:
                until = time + planned.packet.duration * timeline.tick
            else:
                until = time + timeline.period
            planned.is_decided = True
            planned.until = until if self._sees_every_frame else time + timeline.period
            if until <= self._target + TIME_TOLERANCE or time < -TIME_TOLERANCE:
                return False
            if until > first_target:
                is_keyframe = planned.packet.is_keyframe
                planned.selection_mask = selection_mask(self._selections, time, until, is_keyframe)
            return self._advance_target(until)

        for number, packet in enumerate(packets):
            pts = packet.pts
            if pts is None:
                if not self._keyframes_only:
                    raise UnplannableError
                self._sees_every_frame = False
            time = math.inf if pts is None else pts * timeline.tick
            planned = _PlannedPacket(packet=packet, time=time, until=time)
            queue.append(planned)
            if packet.is_discard or pts is None:
                planned.is_decided = True
                continue
            heapq.heappush(undecided, (time, number, planned))
            if len(undecided) > reorder_depth + 1 and decide_earliest():
                break
            while queue and queue[0].is_decided:
                yield _pop_first(queue)
        else:
            while undecided:
                decide_earliest()
            self._target = math.inf
        while queue:
            yield _pop_first(queue)

    def by_frame(self) -> Iterator[DecodeStep]:
        """Yield steps that decode only the selected frames, and those that they may refer to."""
        for packets in self._packet_runs():
            buffered: list[Packet] = []  # decoded only if a selected frame follows in their group
            buffered_bytes = 0
            needs_flush = True
            entry_time = -math.inf
            needs_second_field = False
            for planned in self._plan_packets(packets):
                packet = planned.packet
                is_selected = planned.selection_mask != 0
                if needs_second_field and not packet.is_keyframe and planned.time > entry_time:
                    yield DecodeStep(packet=packet)
                needs_second_field = is_selected and self._timeline.has_fields
                if planned.is_entry_point and (buffered or needs_flush or self._keyframes_only):
                    buffered = []
                    buffered_bytes = 0
                    needs_flush = True
                    entry_time = planned.time
                if planned.time < entry_time and not is_selected:
                    continue
                buffered_bytes += packet.size
                if not is_selected and buffered_bytes < _MAX_BUFFERED_BYTES:
                    buffered.append(packet)
                    continue
                if needs_flush:
                    yield FLUSH
                if is_selected:
                    assert packet.pts is not None
                    self.pending[packet.pts] = SelectedFrame(
                        selection_mask=planned.selection_mask, until=planned.until
                    )
                for earlier in buffered:
                    yield DecodeStep(packet=earlier, is_needed=False)
                yield DecodeStep(packet=packet, is_needed=is_selected)
                buffered = []
                buffered_bytes = 0
                needs_flush = False
            yield FLUSH

    def by_group(self) -> Iterator[DecodeStep]:
        """Yield steps that decode each group of pictures that holds a target, whole.

        This is for streams in which a packet is not one frame with a pts.
        """
        tick = self._timeline.tick
        period = self._timeline.period
        for packets in self._packet_runs():
            buffered: list[Packet] = []
            buffered_bytes = 0
            is_decoding = False
            is_last_group = False
            entry_pts = None
            for packet in packets:
                pts = packet.pts
                if packet.is_keyframe and pts is not None:
                    time = pts * tick
                    if entry_pts is not None and self._target < time + period:
                        # The group that ends here holds a target. Its last frames may be stored
                        # after this keyframe, so decoding goes on into the next group.
                        is_decoding = True
                        ends_run = self._advance_target(time - period)
                        is_last_group = ends_run or (is_last_group and self._target > time + period)
                    elif is_last_group:
                        break
                    else:
                        buffered = []
                        buffered_bytes = 0
                        is_decoding = False
                        entry_pts = pts
                        yield FLUSH
                if (
                    entry_pts is not None
                    and pts is not None
                    and pts < entry_pts
                    and self._target >= entry_pts * tick
                ):
                    continue  # a leading frame, which refers to the group that was dropped
                buffered.append(packet)
                buffered_bytes += packet.size
                if is_decoding or buffered_bytes > _MAX_BUFFERED_BYTES:
                    yield from map(DecodeStep, buffered)
                    buffered = []
            else:
                if self._target < math.inf:
                    yield from map(DecodeStep, buffered)
                self._target = math.inf
            yield FLUSH


def _pop_first(queue: deque[_PlannedPacket]) -> _PlannedPacket:
    """Remove and return the first packet, having worked out whether it is an entry point."""
    first = queue.popleft()
    # A keyframe's leading frames refer to what came before it.
    first.is_entry_point = first.packet.is_keyframe and not any(
        later.selection_mask and later.time < first.time for later in queue
    )
    return first
