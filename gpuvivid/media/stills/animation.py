"""Animated GIF, WebP, PNG and JPEG XL, which count as video."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.pacing import frame_period
from gpuvivid.media.sampling import Sampling, Times, takers
from gpuvivid.media.source import MOST_FRAME_PIXELS, check_size
from gpuvivid.media.stills import jxl, png
from gpuvivid.media.stills.pillow import open_with_pillow, still_of_pillow
from gpuvivid.media.stills.still import Still, frame_of

_USUAL_SECONDS = 0.1
"""What browsers give a frame that states no delay."""


def is_animated(kind: str, data: bytes) -> bool:
    if kind == "png":
        return b"acTL" in png.metadata(data)
    if kind == "jxl":
        return jxl.is_animated(data)
    if kind == "webp":
        return data[12:16] == b"VP8X" and len(data) > 20 and bool(data[20] & 2)
    try:
        return kind == "gif" and bool(open_with_pillow(kind, data).is_animated)
    except Exception:  # reading it as a still names the fault
        return False


def _gif_ends(data: bytes) -> bool:
    """Whether its blocks lead to the end mark, whatever follows that."""

    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags & 128 else 0

    try:
        at = 13 + palette(data[10])
        while data[at] != ord(";"):
            if data[at] not in b",!":
                at += 1  # a stray byte, which decoders pass over
                continue
            at += 11 + palette(data[at + 9]) if data[at] == ord(",") else 2
            while data[at]:
                at += data[at] + 1
            at += 1
    except IndexError:
        return False
    return True


class AnimationReader:
    is_still = False

    def __init__(
        self, kind: str, data: bytes, overrides: Tags, progress: Callable[[], None]
    ) -> None:
        self.kind, self.data = kind, data
        self._overrides, self._progress = overrides, progress
        self._damage = ""
        self.loop: int | None = None
        self._lengths: list[float] | None = None

    def close(self) -> None:
        pass

    def damage(self, thorough: bool = True) -> str:
        if self.kind == "gif" and not _gif_ends(self.data):
            return self._damage or "the file is truncated: it lacks GIF's end mark"
        return self._damage

    def _through_pillow(self) -> Iterator[tuple[Still, float]]:
        image = open_with_pillow(self.kind, self.data)
        check_size(image.width, image.height, MOST_FRAME_PIXELS)
        for index in itertools.count(bool(image.info.get("default_image"))):
            try:
                image.seek(index)
            except EOFError:
                if self.kind == "png" and b"IEND" not in png.metadata(self.data):
                    raise
                return
            still = still_of_pillow(image)
            self.loop = image.info.get("loop", self.loop)
            yield still, (image.info.get("duration") or 0) / 1000

    def stills(self) -> Iterator[tuple[Still, float]]:
        """Each frame as shown, and its length in seconds."""
        chunks = png.metadata(self.data) if self.kind == "png" else None
        frames = jxl.frames(self.data) if self.kind == "jxl" else self._through_pillow()
        if chunks and chunks.get(b"IHDR", b"")[8:9] == b"\x10" and b"IEND" in chunks:
            frames, self.loop = png.deep_frames(self.data), int.from_bytes(chunks[b"acTL"][4:])
        lengths: list[float] = []
        try:
            for still, length in frames:
                if chunks:
                    still.tags, still.profile = png.color_of(chunks)
                    still.kept["png"] = {n: chunks[n] for n in png.COLOR_CHUNKS if n in chunks}
                self._progress()
                lengths.append(length or _USUAL_SECONDS)
                yield still, lengths[-1]
        except (MediaError, MemoryError):
            raise
        except Exception as error:
            self._damage = f"frame {len(lengths)} is damaged or truncated ({error})"
        self._lengths = lengths

    def expected_frames(self) -> float:
        return 0

    def _all_lengths(self) -> list[float]:
        if self._lengths is None:
            deque(self.stills(), 0)
        assert self._lengths is not None
        return self._lengths

    def _boundaries(self) -> list[float]:
        """Return when each frame starts, and then when the last ends."""
        return list(itertools.accumulate(self._all_lengths(), initial=0.0))

    def frame_times(self, count: int) -> list[float]:
        return self._boundaries()[:-1][:count]

    def facts(self) -> Facts:
        duration = self._boundaries()[-1]
        return Facts(self.kind, duration, len(self._all_lengths()) / duration if duration else None)

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        period = cache(lambda: frame_period(np.array(self._all_lengths())))
        selections = [s.selection(lambda: self._boundaries()[-1], period) for s in samplings]
        time = 0.0
        for still, length in self.stills():
            if found := takers(selections, time, time + length):
                counted = selections[0].length_of(time, time + length)
                yield frame_of(still, self._overrides, time)._replace(takers=found, length=counted)
            time += length
