"""The frames that a file's options ask for, each with its crop."""

import itertools
from collections.abc import Iterable, Iterator

from gpuvivid.engine.backend import Backend
from gpuvivid.files.crop import FRAMES_SEARCHED, Box, find_bars
from gpuvivid.files.file_options import FileOptions
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader
from gpuvivid.media.sampling import Sampling, Times

_MAX_BUFFERED_BYTES = 64 * 1024 * 1024
_MAX_BUFFERED_FRAMES = 4 * FRAMES_SEARCHED
# Which of two samplings, read in one pass, asked for a frame.
_FOR_SCORING = 0b01
_FOR_BAR_SEARCH = 0b10


def frames_with_crops(
    reader: Reader, options: FileOptions, backend: Backend, skipped: Times | None = None
) -> Iterator[tuple[Frame, Box | None]]:
    """Yield each frame to score, with the box to crop it to, if any.

    With `skipped`, the reader may leave frames out, and appends their times there.
    """
    sampling = options.sampling
    boxes_by_size: dict[tuple[int, int], Box] = {}
    frames: Iterable[Frame] | None = None
    if options.crop == "auto":
        search = Sampling(frames=FRAMES_SEARCHED, start=sampling.start, end=sampling.end)
        if sampling.frames and sampling.frames <= _MAX_BUFFERED_FRAMES:
            boxes_by_size, frames = _find_bars_and_buffer_frames(reader, sampling, search, backend)
        else:
            boxes_by_size = find_bars(reader.frames(search), backend)
    if frames is None:
        frames = reader.frames(sampling, skipped=skipped)
    if sampling.keyframes:
        frames = _keyframes_or_first_frame(frames, reader, sampling)
    fixed_box = options.crop if isinstance(options.crop, Box) else None
    for frame in frames:
        yield frame, boxes_by_size.get(frame.size) if boxes_by_size else fixed_box


def _find_bars_and_buffer_frames(
    reader: Reader, sampling: Sampling, search: Sampling, backend: Backend
) -> tuple[dict[tuple[int, int], Box], list[Frame] | None]:
    """Return the boxes inside the bars and the frames to score, from one pass of decoding.

    The frames are None if they were too large to keep in memory.
    """
    buffered: list[Frame] = []
    total_bytes = 0

    def frames_to_search() -> Iterator[Frame]:
        nonlocal total_bytes
        for frame in reader.frames(sampling, search):
            if frame.selection_mask & _FOR_SCORING:
                if not reader.is_still:  # a still image is in memory anyway
                    total_bytes += sum(array.nbytes for array in frame.picture.arrays)
                if total_bytes <= _MAX_BUFFERED_BYTES:
                    buffered.append(frame)
            if frame.selection_mask & _FOR_BAR_SEARCH:
                yield frame

    boxes_by_size = find_bars(frames_to_search(), backend)
    return boxes_by_size, buffered if total_bytes <= _MAX_BUFFERED_BYTES else None


def _keyframes_or_first_frame(
    keyframes: Iterable[Frame], reader: Reader, sampling: Sampling
) -> Iterator[Frame]:
    """Yield the keyframes, or the span's first frame if it has no keyframe."""
    frame = None
    for frame in keyframes:
        yield frame
    if frame is None:
        yield from itertools.islice(reader.frames(sampling._replace(keyframes=False)), 1)
