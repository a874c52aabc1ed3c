"""Scores and maps of arrays."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Unpack, overload

import numpy as np

from gpuvivid.backends import get_backend
from gpuvivid.backends.base import Backend
from gpuvivid.color.constants import Weight, constants_for, tabulate_weight
from gpuvivid.color.viewing import Viewing, check_viewing
from gpuvivid.errors import NothingToScoreError
from gpuvivid.inputs import ImageOptions, Planes, invalid_samples, like_input, to_picture
from gpuvivid.measures.table import select_measures
from gpuvivid.picture import Buffer, Picture
from gpuvivid.program import (
    Limits,
    Request,
    check_bins,
    check_limits,
    measure_chain,
    program_for,
)
from gpuvivid.scores import Score, scores_of

LimitsArgument = Limits | Mapping[str, Limits] | None
Scores = dict[str, Score]


class ScoreOptions(ImageOptions, total=False):
    bins: int | None
    limits: LimitsArgument
    weight: Weight | None
    viewing: Viewing | None
    backend: str | Backend | None
    threads: int | None


@lru_cache(maxsize=256, typed=True)
def _plain_request(measures: str | tuple[str, ...], bins: int | None) -> Request:
    return Request(select_measures(measures), check_bins(bins))


def make_request(
    measures: str | Sequence[str],
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
) -> Request:
    request = _plain_request(measures if isinstance(measures, str) else tuple(measures), bins)
    if limits is not None:
        named = limits if isinstance(limits, Mapping) else dict.fromkeys(request.measures, limits)
        if unscored := set(named) - set(request.measures):
            raise ValueError(f"limits names {sorted(unscored)}, which is not being scored")
        request = request._replace(limits=tuple((n, check_limits(n, named[n])) for n in named))
    if weight is not None:
        if "vividness" not in request.measures:
            raise ValueError("weight applies only to the measure vividness")
        request = request._replace(weight=tabulate_weight(weight))
    return request if viewing is None else request._replace(viewing=frozen_viewing(viewing))


def frozen_viewing(viewing: Viewing) -> Viewing:
    """Checked, and with lists made tuples so that it can key a cache."""
    frozen = Viewing._make(tuple(v) if isinstance(v, list | np.ndarray) else v for v in viewing)
    check_viewing(frozen)
    return frozen


def score_picture(picture: Picture, request: Request, backend: Backend) -> list[list[Score]]:
    """For each measure, each image's score."""
    program = program_for(request, picture.encoding)
    slots, sums, valid = backend.score(picture, program)()
    if not valid:
        raise invalid_samples(picture)
    rows = sums.tolist()
    return [scores_of(readout, slots, rows) for readout in program.readouts.values()]


def _score_all(
    image: Any,
    batch: bool,
    measures: str | Sequence[str],
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
    **options: Unpack[ImageOptions],
) -> list[Any]:
    request = make_request(measures, bins, limits, weight, viewing)
    picture = to_picture(image, batch, **options)
    columns = score_picture(picture, request, get_backend(backend, threads))
    for i, first in enumerate(columns[0]):
        if not first.pixels:
            which = f"image {i} of the batch" if batch else "the image"
            raise NothingToScoreError(
                f"no pixel of {which} counts: the mask is empty, or alpha is 0"
            )
    if isinstance(measures, str) and len(columns) == 1:
        return columns[0]
    return [dict(zip(request.measures, scores)) for scores in zip(*columns)]


@overload
def score(image: Any, measures: str = ..., **options: Unpack[ScoreOptions]) -> Score: ...
@overload
def score(
    image: Any, measures: list[str] | tuple[str, ...], **options: Unpack[ScoreOptions]
) -> Scores: ...
def score(
    image: Any, measures: str | Sequence[str] = "vividness", **options: Unpack[ScoreOptions]
) -> Any:
    """Score an image. One name gives a Score; a list gives a dict of them, in one pass.

    `bins=None` skips the histogram, `limits` sets its range, and `weight` is Chen's increasing
    function of the distance from grey. docs/python.md has the other keywords.

    >>> score(np.full((2, 2, 3), (255, 0, 0), np.uint8)).overall
    1.0
    """
    return _score_all(image, False, measures, **options)[0]


@overload
def score_batch(
    images: Any, measures: str = ..., **options: Unpack[ScoreOptions]
) -> list[Score]: ...
@overload
def score_batch(
    images: Any, measures: list[str] | tuple[str, ...], **options: Unpack[ScoreOptions]
) -> list[Scores]: ...
def score_batch(
    images: Any, measures: str | Sequence[str] = "vividness", **options: Unpack[ScoreOptions]
) -> Any:
    """Score an (N, H, W, 3) array in one launch, or a list of images one by one."""
    if isinstance(images, list | tuple) and not isinstance(images, Planes):
        return [_score_all(image, False, measures, **options)[0] for image in images]
    return _score_all(images, True, measures, **options)


def check_mappable(request: Request) -> None:
    if len(request.measures) > 1:
        raise ValueError("a map shows one measure, but several were named")
    if request.measures == ("colorfulness",):
        raise ValueError("colorfulness is a figure for a whole image, and has no map. Try chroma.")


def map_picture(picture: Picture, request: Request, backend: Backend) -> Buffer:
    """(images, rows, columns) values in the back end's memory. Pixels left out are NaN."""
    check_mappable(request)
    chain = measure_chain(request.measures[0], picture.encoding, bool(request.weight))
    constants = constants_for(picture.encoding, request.viewing, None, request.weight)
    with backend.device_of(picture):
        values = backend.xp.empty(picture.shape, np.float32)
        outputs = values, None, None
        if not backend.transform(backend.adopt(picture), chain, constants, outputs, fill=np.nan):
            raise invalid_samples(picture)
    return values


def pixel_map(
    image: Any,
    measure: str = "vividness",
    *,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
    **options: Unpack[ImageOptions],
) -> Any:
    """A float32 value for each pixel, on the input's device. Pixels that are left out are NaN.

    >>> pixel_map(np.array([[[1.0, 0.5, 0.5], [0.3, 0.3, 0.3]]])).tolist()
    [[0.5, 0.0]]
    """
    request = make_request(measure, None, None, weight, viewing)
    picture = to_picture(image, **options)
    values = map_picture(picture, request, get_backend(backend, threads))
    return like_input(values[0], image, picture)
