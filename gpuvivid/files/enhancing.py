"""Enhances one file, and scores it before and after."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuvivid.arrays.applying import apply
from gpuvivid.arrays.matching import amount_for, mean_vividness, solve
from gpuvivid.arrays.operations import Operation, vibrancy_operation
from gpuvivid.atomic import replacing
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, to_host
from gpuvivid.errors import MediaError, NothingToScoreError
from gpuvivid.files.options import FileOptions
from gpuvivid.files.results import FileScore
from gpuvivid.files.scoring import score_source
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader, StillReader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile, NoPictureError
from gpuvivid.media.stills import saving
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.still import with_pixels

_FRAMES_SOLVED, _PIXELS_SOLVED = 120, 30_000


class Recipe(NamedTuple):
    operations: tuple[Operation, ...] = ()
    target: float | None = None
    """Reached by vibrancy, after the operations."""
    method: str = "yuv"
    smooth: float | None = None
    """Seconds over which a video's amount may change. None keeps one amount for the clip."""
    quality: int | None = None
    codec: str | None = None


class Enhanced(NamedTuple):
    before: FileScore
    after: FileScore
    amounts: Array
    """The vibrancy amounts that the target called for."""


def _apply_all(picture: Picture, operations: tuple[Operation, ...], backend: Backend) -> Picture:
    for operation in operations:
        picture = apply(picture, operation, backend)
    return picture


def smoothed(times: Array, amounts: Array, seconds: float) -> Array:
    """A Gaussian mean over about `seconds`, so that the amount never jumps between frames."""
    reach = (
        np.searchsorted(times, times - 2 * seconds),
        np.searchsorted(times, times + 2 * seconds, "right"),
    )
    result = np.empty(len(times))
    for i, (first, last) in enumerate(zip(*reach)):
        weights = np.exp(-2 * ((times[first:last] - times[i]) / seconds) ** 2)
        result[i] = np.average(amounts[first:last], weights=weights)
    return result


def _amounts(reader: Reader, frames: int, recipe: Recipe, backend: Backend) -> tuple[Array, Array]:
    """Times, and the amount at each."""
    target, method = recipe.target or 0.0, recipe.method

    def prepared(frame: Frame) -> Picture:
        picture = _apply_all(frame.picture, recipe.operations, backend)
        picture = picture if reader.is_still else picture.thinned(_PIXELS_SOLVED)
        return picture._replace(arrays=tuple(array.copy() for array in picture.arrays))

    if recipe.smooth and not reader.is_still:
        found = []
        for frame in reader.frames(Sampling()):
            try:
                amount = amount_for(picture := prepared(frame), target, method, backend)
                # A black or grey frame would ask for the largest amount, and drag its neighbours.
                if mean_vividness([picture], backend) > target / 8:
                    found.append((frame.time, amount))
            except NothingToScoreError:
                continue
        if found:
            times, amounts = np.array(sorted(found)).T
            return times, smoothed(times, amounts, recipe.smooth)

    stride = -(-frames // _FRAMES_SOLVED)
    pictures = [
        prepared(f) for i, f in enumerate(reader.frames(Sampling())) if i % stride == stride // 2
    ]

    def vividness_at(amount: float) -> float:
        operation = vibrancy_operation(amount, method)
        return mean_vividness([apply(picture, operation, backend) for picture in pictures], backend)

    return np.zeros(1), np.array([solve(vividness_at, target)])


def _write(
    reader: Reader,
    path: Path,
    name: Path,
    same_name: bool,
    edit: Callable[[Frame], Picture],
    recipe: Recipe,
) -> None:
    def pixels(frame: Frame) -> Array:
        return np.asarray(to_host(edit(frame).arrays[0][0]))

    if isinstance(reader, StillReader):
        kind = saving.output_kind(name, reader.kind, same_name)
        still = with_pixels(reader.still, pixels(next(reader.frames(Sampling()))))
        path.write_bytes(saving.encode_still(still, reader.kind, kind, recipe.quality))
    elif isinstance(reader, AnimationReader):
        kind = saving.output_kind(name, reader.kind, same_name)
        path.write_bytes(saving.encode_animation(reader, kind, pixels, recipe.quality))
    else:
        from gpuvivid.media.video.encoding import MUXERS, rewrite_video
        from gpuvivid.media.video.reader import VideoReader

        assert isinstance(reader, VideoReader)
        if name.suffix.lower() not in MUXERS:
            raise MediaError(f"it is a video, so the output must end in one of {' '.join(MUXERS)}")
        rewrite_video(reader, path, MUXERS[name.suffix.lower()], edit, recipe.codec, recipe.quality)


def enhance_file(source: Path, output: Path, recipe: Recipe, backend: Backend) -> Enhanced:
    before = score_source(LocalFile(str(source)), FileOptions(), backend)
    if before.status == "skipped":
        raise NoPictureError(before.message)
    if before.status == "partial":
        raise MediaError(f"{before.message}; a damaged file is not enhanced")
    with (
        closing(
            open_media(LocalFile(str(source)), threads=backend.threads, all_streams=True)
        ) as reader,
        replacing(output) as partial,
    ):
        times = amounts = np.empty(0)
        if recipe.target is not None:
            times, amounts = _amounts(reader, before.frames, recipe, backend)

        def edit(frame: Frame) -> Picture:
            operations = recipe.operations
            if len(amounts):
                operations += (
                    vibrancy_operation(float(np.interp(frame.time, times, amounts)), recipe.method),
                )
            return _apply_all(frame.picture, operations, backend)

        _write(
            reader, partial, output, source.suffix.lower() == output.suffix.lower(), edit, recipe
        )
        after = score_source(LocalFile(str(partial)), FileOptions(), backend)
    return Enhanced(before, after, amounts)
