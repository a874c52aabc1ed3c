"""Scores one image or video file."""

import io
import math
import os
import sys
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from gpuvivid.arrays.characterization import (
    characterization_of,
    count_picture,
)
from gpuvivid.arrays.requests import LimitsArgument
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.color.windows import WINDOW_COUNTS
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import Auto, get_backend
from gpuvivid.engine.devices import is_device_full
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Request, program_for
from gpuvivid.engine.series import Series
from gpuvivid.errors import MediaError, public, warn
from gpuvivid.files import flags, spans
from gpuvivid.files.crop import cropped
from gpuvivid.files.file_options import FileOptions, file_options
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.framing import framed
from gpuvivid.files.pooling import clip_scores, with_weighted_pixels
from gpuvivid.files.weighting import TimedTotals, Weights, frame_weights, is_nearly_even
from gpuvivid.media.opening import Reader, open_media, open_path
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import NoPictureError, SourceFile, StreamFile, WatchedFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url, public_url, without_secrets

_GLANCE_INTERVAL = 8
"""When every frame is scored, one in this many is judged for the flags."""
_FAST_PIXELS, _LEAST_FAST_PIXELS = 40_000, 3_000


def no_frames(reader: Reader, sampling: Sampling) -> MediaError:
    in_part = sampling.start or sampling.end
    cause = (
        "none lies between start and end" if in_part else "its video stream is empty or unreadable"
    )
    cause = reader.damage() or cause
    if sampling.start and (remark := spans.late_start(sampling, reader.facts().duration)):
        cause = f"{cause}; {remark}"
    return MediaError(f"no frame could be read: {cause}")


def score_source(
    source: SourceFile,
    options: FileOptions,
    backend: Backend,
    progress: Callable[[], None] = lambda: None,
) -> FileScore:
    """Score an open file, and close it.

    A read that fails raises its OSError, and content that gives no score ValueError.
    """
    if isinstance(source, FileSequence):  # its frames are read whole, outside any decoder
        return _open_and_score(source, options, backend, progress)
    with WatchedFile(source) as watched:
        return _open_and_score(watched, options, backend, progress)


def _open_and_score(
    source: SourceFile, options: FileOptions, backend: Backend, progress: Callable[[], None]
) -> FileScore:
    if options.nvdec and isinstance(backend, Auto):
        backend = backend.gpu() or backend.cpu
    nvdec = options.nvdec and backend.name == "cuda"
    # Measures that divide by lightness move past their stated error when pixels are averaged.
    may_reduce = (
        options.fast
        and options.request.measures == ("vividness",)
        and not (options.crop or options.window or options.request.weight)
    )
    try:
        reader = open_media(
            source, options.overrides, backend.threads, progress, nvdec, may_reduce=may_reduce
        )
    except NoPictureError as error:
        return FileScore(source.path, "skipped", str(error))
    with closing(reader):
        if not options.span_in_frames:
            return _score_frames(FileScore(source.path), reader, options, backend)
        sampling, remark = spans.in_seconds(reader, options.sampling)
        result = FileScore(source.path, _span_seconds=(sampling.start, sampling.end))
        options = options._replace(sampling=sampling, span_in_frames=False)
        result = _score_frames(result, reader, options, backend)
        result.message = result.message or remark
        return result


def _expected_frames(reader: Reader, sampling: Sampling) -> float:
    frames = reader.expected_frames()
    return max(frames if sampling == Sampling() else min(frames, sampling.frames or 1), 1)


def _grid_pixels(reader: Reader, sampling: Sampling) -> int:
    """How many of each frame's pixels a fast score takes."""
    return max(int(_FAST_PIXELS / _expected_frames(reader, sampling) ** 0.75), _LEAST_FAST_PIXELS)


def _on_grid(picture: Picture, request: Request, pixels: int, turn: int) -> Picture:
    """8-bit RGB vividness reads adjacent pixels ten times as fast as those of a grid, so a small
    photo is scored whole."""
    is_small = math.prod(picture.shape) < 16 * pixels
    if is_small and program_for(request, picture.encoding).is_rgb8_vividness:
        return picture
    return picture.thinned(pixels, turn)


class _Glances:
    """Judges one frame in every `interval` for the flags, and any whose length is unlike theirs."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._verdicts = flags.Verdicts()
        self._numbers: list[int] = []
        self._length = 0.0

    def offer(self, number: int, length: float, picture: Picture, backend: Backend) -> None:
        if number % self._interval == 0 or not self._length / 1.75 <= length <= self._length * 1.75:
            self._verdicts.add(flags.look_at(picture, backend))
            self._numbers.append(number)
            self._length = length

    def scores(self, weights: Weights | None) -> dict[str, float]:
        """Return the flags' scores. A frame that was judged stands for those up to the next."""
        if weights is None:
            return self._verdicts.scores([0 if n % self._interval else 1 for n in self._numbers])
        return self._verdicts.scores(np.add.reduceat(weights.lengths, self._numbers).tolist())


def _score_frames(
    result: FileScore, reader: Reader, options: FileOptions, backend: Backend
) -> FileScore:
    sampling, fast = options.sampling, options.fast
    series: Series | None = None
    counts = np.zeros(WINDOW_COUNTS if options.window else 0, np.int64)
    times, skipped = array("d"), array("d")
    lengths = array("d")
    timed = TimedTotals(lambda: (*series.totals(), counts) if series else ())
    interval = 1 if any(sampling[:3]) else _GLANCE_INTERVAL
    glances = _Glances(interval)
    grid = _grid_pixels(reader, sampling) if fast else 0
    for seen, (frame, box) in enumerate(
        framed(reader, options, backend, skipped if fast else None)
    ):
        picture = cropped(frame, box)
        scored = _on_grid(picture, options.request, grid, seen) if fast else picture
        if series is None:
            steps = len(program_for(options.request, picture.encoding).steps)
            backend = backend.suited_to(scored, steps, _expected_frames(reader, sampling))
            series = backend.series(options.request, not reader.is_still)
        length = 0.0 if fast else frame.length  # an estimate takes its frames as equal
        timed.next_frame(length)
        series.add(scored)
        times.append(frame.time)
        lengths.append(frame.length)
        glances.offer(seen, length, picture, backend)
        if options.window and (not fast or seen % interval == 0):
            count_picture(
                picture, options.window, options.hue_location, backend, options.plots, counts
            )
        if not seen:
            result.width, result.height = frame.size
            result.tags, result.assumed, result.crop = frame.tags, frame.assumed, str(box or "")
    pooled = None if series is None else series.finish()
    if pooled is None:
        raise no_frames(reader, sampling)
    result.message = reader.damage(thorough=sampling == Sampling())
    facts = reader.facts()
    if skipped:
        every = np.union1d(times, skipped)
        weights = frame_weights(
            np.diff(every, append=facts.duration or 0), every[-1], sampling, facts
        )
    else:
        weights = frame_weights(np.frombuffer(lengths), times[-1], sampling, facts)
    if weights is not None and fast:
        if not is_nearly_even(weights.lengths):  # a held frame may have been skipped or thinned
            return _score_frames(result, reader, options._replace(fast=False), backend)
        weights = None
    if weights is not None:
        slots, sums, windows = timed.finish()
        pooled = with_weighted_pixels(pooled, slots, sums)
        counts = np.rint(windows / weights.period).astype(np.int64)
    result.scores, result.times = clip_scores(
        pooled, np.frombuffer(times), np.frombuffer(skipped), weights
    )
    if not result.scores:
        if result.message:
            raise MediaError(result.message)
        result.status, result.message = "skipped", "every pixel is transparent"
        return result
    result.status, result.fast = "partial" if result.message else "ok", fast
    result.codec, result.duration, result.fps = facts.codec, facts.duration, facts.fps
    result.message = result.message or spans.late_end(sampling, facts.duration)
    if len(times) < (sampling.frames or 0) and not (reader.is_still or result.message):
        result.message = (
            f"{sampling.frames} frames were asked for, but only {len(times)} show at those times"
        )
    result.flag_scores = glances.scores(weights)
    result.flags = {flag: score >= 0.5 for flag, score in result.flag_scores.items()}
    if options.window:
        with suppress(ValueError):  # smaller than the window: it has a score, but no words
            result.characterization = characterization_of(counts, options.window)
    return result


def cause_of(error: Exception) -> str:
    """Why a file failed, without its name."""
    if isinstance(error, MemoryError):
        if is_device_full(error):
            return "the GPU has too little free memory; use fewer workers, or the native back end"
        return "there is not enough memory to decode it"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Give an error in a file's content the file's name."""
    try:
        yield
    except ValueError as error:
        raise MediaError(f"{os.fspath(path)}: {cause_of(error)}") from error


def _source_of(given: Any) -> tuple[str, Callable[[], SourceFile]]:
    """Its name, and what opens it."""
    is_data = isinstance(given, bytes | bytearray | memoryview)
    if isinstance(given, bytes) and len(given) < 4096 and os.path.exists(given):
        is_data = False
    if is_data or hasattr(given, "read"):
        name = getattr(given, "name", "<bytes>" if is_data else None)
        name = without_secrets(name) if isinstance(name, str) else "<file>"
        return name, partial(StreamFile, io.BytesIO(given) if is_data else given, name)
    if not isinstance(given, str | bytes | os.PathLike):
        raise TypeError(
            f"score_file() takes a path, a URL, bytes, a file object or a cv2.VideoCapture, not "
            f"{type(given).__name__}; score() takes pixels"
        )
    path = os.fsdecode(given)
    return public_url(path) if is_url(path) else path, partial(open_path, path)


@public
def score_file(
    path: Any,
    measures: str | Sequence[str] = "vividness",
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    frames: int | None = None,
    fps: float | None = None,
    keyframes: bool = False,
    start: float | None = None,
    end: float | None = None,
    crop: str | Sequence[int] | None = None,
    characterize: bool = False,
    window: int = 5,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    fast: bool = False,
    nvdec: bool = False,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> FileScore:
    """Score an image or a video, whose kind is told from its content.

    A file that cannot be opened raises OSError, and one that cannot be read rightly MediaError.

    Parameters
    ----------
    path
        A path or a URL; the file's bytes, or a binary file object; or a cv2.VideoCapture.
    measures
        A name, a list of names, "a,b" or "all".
    bins, limits
        The histogram's size, or None for none; its (low, high), or a dict of those by measure.
    weight
        Chen's increasing function, from the distance to grey to `vividness`.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    frames, fps, keyframes
        Score only this many frames of a video, this many a second, or its keyframes.
    start, end
        Score only this span, in seconds.
    crop
        "auto" to leave out black bars, "WxH+X+Y", or (left, top, width, height).
    characterize, window
        Also characterise the pictures, with windows of this side.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    fast
        Estimate the scores from fewer frames and pixels: `vividness` to about 0.002.
    nvdec
        Decode video on the GPU.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    A `FileScore`. A damaged video gives the status `partial`, and a warning.

    Examples
    --------
    >>> score_file("examples/flight.mp4", frames=4).frames
    4
    """
    options = file_options(locals())._replace(hue_location="mean", plots=True)
    chosen = get_backend(backend, threads)
    check_nvdec(nvdec, chosen)
    if isinstance(path, getattr(sys.modules.get("cv2"), "VideoCapture", ())):
        from gpuvivid.media.video.capture import CaptureReader

        with naming(name := "<capture>"):
            reader = CaptureReader(path, options.overrides)
            return _score_frames(FileScore(name), reader, options, chosen)
    name, opening = _source_of(path)
    with naming(name):
        result = score_source(opening(), options, chosen)
    if result.status == "partial":
        warn(f"{result.path}: {result.message}")
    return result


def check_nvdec(nvdec: bool, backend: Backend) -> None:
    if nvdec and backend.name != "cuda" and not (isinstance(backend, Auto) and backend.gpu()):
        message = "NVDEC needs the cuda back end, and a GPU; decoding in software"
        warn(message)
