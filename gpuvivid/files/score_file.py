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
from gpuvivid.color.step import Array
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
from gpuvivid.files.framing import frames_with_crops
from gpuvivid.files.pooling import clip_scores, with_weighted_pixels
from gpuvivid.files.weighting import TimedTotals, Weights, frame_weights, is_nearly_even
from gpuvivid.media.frame import Facts
from gpuvivid.media.opening import Reader, open_media, open_path
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import NoPictureError, SourceFile, StreamFile, WatchedFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url, public_url, without_secrets

_FLAG_INTERVAL = 8
"""When every frame is scored, one in this many is sampled for the flags."""
_FAST_PIXELS = 40_000
"""How many pixels a fast score takes from a single picture. A clip takes fewer from each frame."""
_MIN_FAST_PIXELS = 3_000
_MAX_PATH_BYTES = 4096


def no_frames_error(reader: Reader, sampling: Sampling) -> MediaError:
    """Return the error that explains why a sampling gave no frame."""
    if damage := reader.damage():
        cause = damage
    elif sampling.start or sampling.end:
        cause = "none lies between start and end"
    else:
        cause = "its video stream is empty or unreadable"
    if sampling.start and (hint := spans.explain_late_start(sampling, reader.facts().duration)):
        cause = f"{cause}; {hint}"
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
        return FileScore(source.path, status="skipped", message=str(error))
    with closing(reader):
        if not options.span_in_frames:
            return _score_frames(FileScore(source.path), reader, options, backend)
        sampling, warning = spans.in_seconds(reader, options.sampling)
        result = FileScore(source.path, _span_seconds=(sampling.start, sampling.end))
        options = options._replace(sampling=sampling, span_in_frames=False)
        result = _score_frames(result, reader, options, backend)
        result.message = result.message or warning
        return result


def _expected_frames(reader: Reader, sampling: Sampling) -> float:
    """Estimate how many frames will be scored, erring low where only part of a clip is."""
    frames = reader.expected_frames()
    if sampling != Sampling():
        frames = min(frames, sampling.frames or 1)
    return max(frames, 1)


def _fast_pixels_per_frame(reader: Reader, sampling: Sampling) -> int:
    """Return how many of each frame's pixels a fast score takes."""
    return max(int(_FAST_PIXELS / _expected_frames(reader, sampling) ** 0.75), _MIN_FAST_PIXELS)


def _subsampled(picture: Picture, request: Request, pixels: int, frame_number: int) -> Picture:
    """Return a grid of about `pixels` pixels, or the whole picture where that is as quick.

    8-bit RGB vividness reads adjacent pixels ten times as fast as those of a grid.
    """
    is_small = math.prod(picture.shape) < 16 * pixels
    if is_small and program_for(request, picture.encoding).is_rgb8_vividness:
        return picture
    return picture.thinned(pixels, frame_number)


def _weights_of(
    times: Sequence[float], lengths: Array, skipped: Array, sampling: Sampling, facts: Facts
) -> Weights | None:
    """Return the weights of the frames, including any that were skipped, or None if equal."""
    if not len(skipped):
        return frame_weights(lengths, times[-1], sampling, facts)
    all_times = np.union1d(times, skipped)
    all_lengths = np.diff(all_times, append=facts.duration or 0)
    return frame_weights(all_lengths, all_times[-1], sampling, facts)


def _sampling_warning(reader: Reader, sampling: Sampling, facts: Facts, frames_read: int) -> str:
    """Explain how the clip fell short of what the sampling asked for, or return ""."""
    if late_end := spans.explain_late_end(sampling, facts.duration):
        return late_end
    if sampling.frames and frames_read < sampling.frames and not reader.is_still:
        return (
            f"{sampling.frames} frames were asked for, but only {frames_read} show at those times"
        )
    return ""


def _score_frames(
    result: FileScore, reader: Reader, options: FileOptions, backend: Backend
) -> FileScore:
    """Score the frames that the options select, and return `result` filled in."""
    sampling = options.sampling
    fast = options.fast
    series: Series | None = None  # made at the first frame, which decides the back end
    window_counts = np.zeros(WINDOW_COUNTS if options.window else 0, np.int64)
    times = array("d")
    lengths = array("d")
    skipped = array("d")
    timed_totals = TimedTotals(lambda: (*series.totals(), window_counts) if series else ())
    is_sampled = sampling.frames or sampling.fps or sampling.keyframes
    flag_interval = 1 if is_sampled else _FLAG_INTERVAL
    flag_scorer = flags.FlagScorer(flag_interval)
    fast_pixels = _fast_pixels_per_frame(reader, sampling) if fast else 0

    frames = frames_with_crops(reader, options, backend, skipped if fast else None)
    for number, (frame, box) in enumerate(frames):
        picture = cropped(frame, box)
        scored = _subsampled(picture, options.request, fast_pixels, number) if fast else picture
        if series is None:
            steps = len(program_for(options.request, picture.encoding).steps)
            backend = backend.suited_to(scored, steps, _expected_frames(reader, sampling))
            series = backend.series(options.request, not reader.is_still)
            result.width, result.height = frame.size
            result.tags = frame.tags
            result.assumed = frame.assumed
            result.crop = str(box or "")
        length = 0.0 if fast else frame.length  # an estimate takes its frames as equal
        timed_totals.next_frame(length)
        series.add(scored)
        times.append(frame.time)
        lengths.append(frame.length)
        flag_scorer.add(number, length, picture, backend)
        if options.window and (not fast or number % flag_interval == 0):
            count_picture(
                picture, options.window, options.hue_location, backend, options.plots, window_counts
            )
    pooled = None if series is None else series.finish()
    if pooled is None:
        raise no_frames_error(reader, sampling)

    damage = reader.damage(thorough=sampling == Sampling())
    facts = reader.facts()
    skipped_times = np.frombuffer(skipped)
    weights = _weights_of(times, np.frombuffer(lengths), skipped_times, sampling, facts)
    if weights is not None and fast:
        if not is_nearly_even(weights.lengths):  # a held frame may have been skipped or thinned
            return _score_frames(result, reader, options._replace(fast=False), backend)
        weights = None
    if weights is not None:
        slots, sums, weighted_windows = timed_totals.finish()
        pooled = with_weighted_pixels(pooled, slots, sums)
        window_counts = np.rint(weighted_windows / weights.period).astype(np.int64)
    result.scores, result.times = clip_scores(pooled, np.frombuffer(times), skipped_times, weights)
    if not result.scores:
        if damage:
            raise MediaError(damage)
        result.status = "skipped"
        result.message = "every pixel is transparent"
        return result

    result.status = "partial" if damage else "ok"
    result.message = damage or _sampling_warning(reader, sampling, facts, len(times))
    result.fast = fast
    result.codec = facts.codec
    result.duration = facts.duration
    result.fps = facts.fps
    result.flag_scores = flag_scorer.scores(None if weights is None else weights.lengths)
    result.flags = {
        flag: score >= flags.FLAG_THRESHOLD for flag, score in result.flag_scores.items()
    }
    if options.window:
        with suppress(ValueError):  # a picture that is smaller than the window still has a score
            result.characterization = characterization_of(window_counts, options.window)
    return result


def cause_of(error: Exception) -> str:
    """Return why a file failed, in words that leave out its name."""
    if isinstance(error, MemoryError):
        if is_device_full(error):
            return "the GPU has too little free memory; use fewer workers, or the native back end"
        return "there is not enough memory to decode it"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a ValueError into a MediaError whose message starts with `path`."""
    try:
        yield
    except ValueError as error:
        raise MediaError(f"{os.fspath(path)}: {cause_of(error)}") from error


def _source_of(given: Any) -> tuple[str, Callable[[], SourceFile]]:
    """Return the name to report for `score_file`'s input, and a function that opens it."""
    is_data = isinstance(given, bytes | bytearray | memoryview)
    if isinstance(given, bytes) and len(given) < _MAX_PATH_BYTES and os.path.exists(given):
        is_data = False  # a path, given as bytes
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

        name = "<capture>"
        with naming(name):
            reader = CaptureReader(path, options.overrides)
            return _score_frames(FileScore(name), reader, options, chosen)
    name, open_source = _source_of(path)
    with naming(name):
        result = score_source(open_source(), options, chosen)
    if result.status == "partial":
        warn(f"{result.path}: {result.message}")
    return result


def check_nvdec(nvdec: bool, backend: Backend) -> None:
    """Warn if NVDEC is asked for, but the back end cannot use it."""
    if nvdec and backend.name != "cuda" and not (isinstance(backend, Auto) and backend.gpu()):
        warn("NVDEC needs the cuda back end, and a GPU; decoding in software")
