"""The frames that a file's options ask for, each with its crop."""

import itertools
import math
from collections.abc import Iterable, Iterator

from gpuvivid.engine.backend import Backend
from gpuvivid.files.crop import FRAMES_SEARCHED, Box, find_bars
from gpuvivid.files.file_options import FileOptions
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader
from gpuvivid.media.sampling import Sampling, Times

_MOST_HELD_BYTES = 1 << 26


def framed(
    reader: Reader, options: FileOptions, backend: Backend, skipped: Times | None = None
) -> Iterator[tuple[Frame, Box | None]]:
    sampling = options.sampling
    bars: dict[tuple[int, int], Box] = {}
    frames: Iterable[Frame] | None = None
    if options.crop == "auto":
        search = Sampling(FRAMES_SEARCHED, start=sampling.start, end=sampling.end)
        if (sampling.frames or math.inf) <= 4 * FRAMES_SEARCHED:
            bars, frames = _in_one_pass(reader, sampling, search, backend)
        else:
            bars = find_bars(reader.frames(search), backend)
    if frames is None:
        frames = reader.frames(sampling, skipped=skipped)
    if sampling.keyframes:
        frames = _or_else_first(frames, reader, sampling)
    for frame in frames:
        yield (
            frame,
            options.crop
            if isinstance(options.crop, Box)
            else bars.get(frame.size)
            if bars
            else None,
        )


def _in_one_pass(
    reader: Reader, sampling: Sampling, search: Sampling, backend: Backend
) -> tuple[dict[tuple[int, int], Box], list[Frame] | None]:
    """The bars, and the frames to score if they were small enough to wait for them."""
    held: list[Frame] = []
    size = 0

    def searched() -> Iterator[Frame]:
        nonlocal size
        for frame in reader.frames(sampling, search):
            if frame.takers & 1:
                size += (
                    0 if reader.is_still else sum(array.nbytes for array in frame.picture.arrays)
                )
                held.extend([frame] if size <= _MOST_HELD_BYTES else [])
            if frame.takers & 2:
                yield frame

    bars = find_bars(searched(), backend)
    return bars, held if size <= _MOST_HELD_BYTES else None


def _or_else_first(
    keyframes: Iterable[Frame], reader: Reader, sampling: Sampling
) -> Iterator[Frame]:
    frame = None
    for frame in keyframes:
        yield frame
    if frame is None:
        yield from itertools.islice(reader.frames(sampling._replace(keyframes=False)), 1)
