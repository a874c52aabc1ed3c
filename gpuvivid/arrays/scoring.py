"""Scores of arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, overload

import numpy as np

from gpuvivid.arrays.interpretation import InputOptions, ValueRange, read_input
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import LimitsArgument, make_request
from gpuvivid.arrays.results import Score, scores_of
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Program, Request, Totals, program_for
from gpuvivid.engine.validity import invalid_samples_error, no_pixels_error
from gpuvivid.errors import public

Scores = dict[str, Score]


def score_picture(picture: Picture, request: Request, backend: Backend) -> list[list[Score]]:
    """Return a list for each measure, of each image's score."""
    program = program_for(request, picture.encoding)
    return _finish_scoring(backend.score(picture, program), picture, program)


def _finish_scoring(
    totals: Callable[[], Totals], picture: Picture, program: Program
) -> list[list[Score]]:
    """Wait for the totals, and return them as `score_picture` does."""
    slots, sums, valid = totals()
    if not valid:
        raise invalid_samples_error(picture)
    rows = sums.tolist()
    return [scores_of(readout, slots, rows) for readout in program.readouts.values()]


def _start_scoring(
    picture: Picture, request: Request, backend: Backend
) -> Callable[[], list[list[Score]]]:
    """Start scoring, and return a function that waits for the scores.

    Host pixels are scored at once, so that a long list is never all on the GPU.
    """
    program = program_for(request, picture.encoding)
    finish = partial(_finish_scoring, backend.score(picture, program), picture, program)
    if picture.on_host:
        by_measure = finish()
        return lambda: by_measure
    return finish


def _read_one_image(image: object, options: InputOptions) -> Picture:
    given = read_input(image, options)
    if given.batch_shape:
        raise ValueError(
            f"image has the leading axes {given.batch_shape}, and a Score is of one image. "
            "measure() and score_batch() take a batch as one array."
        )
    return given.picture


def _by_image(by_measure: list[list[Score]], request: Request, as_dict: bool) -> list[Any]:
    """Return each image's dict of scores, or its bare score if one measure was named."""
    for i, first in enumerate(by_measure[0]):
        if not first.pixels:
            raise no_pixels_error(i, len(by_measure[0]))
    if len(by_measure) == 1 and not as_dict:
        return by_measure[0]
    return [dict(zip(request.measures, scores)) for scores in zip(*by_measure)]


@overload
def score(  # type: ignore[overload-overlap]  # "all" is also a str
    image: object,
    measures: Literal["all"] | list[str] | tuple[str, ...],
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Scores: ...
@overload
def score(
    image: object,
    measures: str = "vividness",
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Score: ...
@public
def score(
    image: object,
    measures: str | Sequence[str] = "vividness",
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Score | Scores:
    """Score an image on one measure or several, in one pass.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    measures
        A name, a list of names, "a,b" or "all".
    bins, limits
        The histogram's size, or None for none; its (low, high), or a dict of those by measure.
    weight
        Chen's increasing function, from the distance to grey to `vividness`.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    A `Score` for one name, and otherwise a dict of them.

    Examples
    --------
    >>> score(np.full((2, 2, 3), (255, 0, 0), np.uint8)).overall
    1.0
    """
    request = make_request(measures, bins, limits, weight, viewing)
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    picture = _read_one_image(image, options)
    as_dict = not isinstance(measures, str)
    by_measure = score_picture(picture, request, get_backend(backend, threads))
    result: Score | Scores = _by_image(by_measure, request, as_dict)[0]
    return result


@overload
def score_batch(  # type: ignore[overload-overlap]  # "all" is also a str
    images: object,
    measures: Literal["all"] | list[str] | tuple[str, ...],
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> list[Scores]: ...
@overload
def score_batch(
    images: object,
    measures: str = "vividness",
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> list[Score]: ...
@public
def score_batch(
    images: object,
    measures: str | Sequence[str] = "vividness",
    *,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Score many images.

    Parameters
    ----------
    images
        An array with any leading axes, which takes one launch, or a list of images of any sizes.
    measures
        A name, a list of names, "a,b" or "all".
    bins, limits
        The histogram's size, or None for none; its (low, high), or a dict of those by measure.
    weight
        Chen's increasing function, from the distance to grey to `vividness`.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    What `score` gives for each image, in a list. Further leading axes give lists within it.

    Examples
    --------
    >>> [s.mean for s in score_batch(np.array([[[[1.0, 0, 0]]], [[[0.5, 0.5, 0.5]]]]))]
    [1.0, 0.0]
    """
    request = make_request(measures, bins, limits, weight, viewing)
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    chosen = get_backend(backend, threads)
    as_dict = not isinstance(measures, str)
    if isinstance(images, list | tuple) and not isinstance(images, Planes):
        started = [
            _start_scoring(_read_one_image(image, options), request, chosen) for image in images
        ]
        # The last is fetched first: once a GPU has finished that one, the rest need no wait.
        return [_by_image(finish(), request, as_dict)[0] for finish in reversed(started)][::-1]
    given = read_input(images, options)
    if not given.batch_shape:
        raise ValueError("images holds one image, with no axis to count them; score() takes that")
    scores = _by_image(score_picture(given.picture, request, chosen), request, as_dict)
    for size in reversed(given.batch_shape[1:]):  # nest the lists, innermost axis first
        scores = [scores[first : first + size] for first in np.arange(0, len(scores), size)]
    return scores
