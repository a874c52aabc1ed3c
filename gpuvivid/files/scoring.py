"""Scores one image or video file."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress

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
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import GpuvividWarning, MediaError, public
from gpuvivid.files import flags
from gpuvivid.files.crop import FRAMES_SEARCHED, Box, cropped, find_bars
from gpuvivid.files.options import FileOptions, file_options
from gpuvivid.files.pooling import Pool
from gpuvivid.files.results import FileScore
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import NoPictureError, Source

_FLAG_INTERVAL = 8
"""When every frame is scored, one in this many is judged for the flags."""


def framed(
    reader: Reader, options: FileOptions, backend: Backend
) -> Iterator[tuple[Frame, Box | None]]:
    """The frames that the options ask for, each with its crop."""
    sampling, bars = options.sampling, {}
    if options.crop == "auto":
        search = Sampling(FRAMES_SEARCHED, start=sampling.start, end=sampling.end)
        bars = find_bars(reader.frames(search), backend)
    frame = None
    for frame in reader.frames(sampling):
        yield frame, options.crop if isinstance(options.crop, Box) else bars.get(frame.size)
    if frame is None and sampling.keyframes:  # its first frame stands in
        for frame in itertools.islice(reader.frames(sampling._replace(keyframes=False)), 1):
            yield frame, options.crop if isinstance(options.crop, Box) else bars.get(frame.size)


def no_frames(reader: Reader, sampling: Sampling) -> MediaError:
    in_part = sampling.start or sampling.end
    cause = (
        "none lies between start and end" if in_part else "its video stream is empty or unreadable"
    )
    return MediaError(f"no frame could be read: {reader.damage() or cause}")


def score_source(
    source: Source,
    options: FileOptions,
    backend: Backend,
    progress: Callable[[], None] = lambda: None,
) -> FileScore:
    """Raises OSError or ValueError for a file that gives no score."""
    nvdec = options.nvdec and backend.name == "cuda"
    try:
        reader = open_media(source, options.overrides, backend.threads, progress, nvdec)
    except NoPictureError as error:
        return FileScore(source.path, "skipped", str(error))
    with closing(reader):
        return _score_frames(FileScore(source.path), reader, options, backend)


def _score_frames(
    result: FileScore, reader: Reader, options: FileOptions, backend: Backend
) -> FileScore:
    pool = Pool(options.request, backend, beside_decoder=not reader.is_still)
    looks = Pool(flags.REQUEST, backend, keeps_frames=False)
    counts = np.zeros(WINDOW_COUNTS if options.window else 0, np.int64)
    every_frame, seen = not any(options.sampling[:3]), 0
    for frame, box in framed(reader, options, backend):
        picture = cropped(frame, box)
        pool.add(picture, frame.time)
        if not every_frame or seen % _FLAG_INTERVAL == 0:
            looks.add(picture.thinned(flags.GRID_PIXELS), frame.time)
        if options.window:
            counts += count_picture(picture, options.window, options.hue_location, backend)
        if not seen:
            result.width, result.height = frame.size
            result.tags, result.assumed, result.crop = frame.tags, frame.assumed, str(box or "")
        seen += 1
    if not seen:
        raise no_frames(reader, options.sampling)

    result.scores, result.times = pool.clip_scores(), np.array(pool.times)
    result.message = reader.damage(thorough=options.sampling == Sampling())
    if not result.scores:
        if result.message:
            raise MediaError(result.message)
        result.status, result.message = "skipped", "every pixel is transparent"
        return result
    result.status = "partial" if result.message else "ok"
    asked = options.sampling.frames or 0
    if seen < asked and not (reader.is_still or result.message):
        result.message = f"{asked} frames were asked for, but it shows only {seen} at those times"
    result.flags = flags.flags_of(judged) if (judged := looks.pooled()) else {}
    if options.window:
        with suppress(ValueError):  # smaller than the window: it has a score, but no words
            result.characterization = characterization_of(counts, options.window)
    return result


def cause_of(error: Exception) -> str:
    """Why a file failed, without its name."""
    if isinstance(error, MemoryError):
        return "there is not enough memory to decode it"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Give an error in a file's content the file's name."""
    try:
        yield
    except ValueError as error:
        raise MediaError(f"{os.fspath(path)}: {cause_of(error)}") from error


@public
def score_file(
    path: str | os.PathLike[str],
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
    nvdec: bool = False,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> FileScore:
    """Score an image or a video, whose kind is told from its content.

    A file that cannot be opened raises OSError, and one that cannot be read rightly MediaError.

    Parameters
    ----------
    path
        The file.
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
    options = file_options(locals())._replace(hue_location="mean")
    chosen = get_backend(backend, threads)
    check_nvdec(nvdec, chosen.name)
    with naming(path):
        result = score_source(Source(os.fspath(path)), options, chosen)
    if result.status == "partial":
        warnings.warn(f"{result.path}: {result.message}", GpuvividWarning, stacklevel=3)
    return result


def check_nvdec(nvdec: bool, backend: str) -> None:
    if nvdec and backend != "cuda":
        message = f"NVDEC needs the cuda back end, not {backend}; decoding in software"
        warnings.warn(message, GpuvividWarning, stacklevel=4)
