"""Finds the vibrancy amounts that bring a file to a target."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from gpuvivid.arrays.applying import apply
from gpuvivid.arrays.matching import amount_for, mean_vividness, solve
from gpuvivid.arrays.operations import vibrancy_operation
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import NothingToScoreError
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader
from gpuvivid.media.sampling import Sampling

_MAX_SAMPLED_FRAMES = 120
_SAMPLED_PIXELS = 30_000
_MIN_SHARE_OF_TARGET = 1 / 8
"""A frame that is duller than this would ask for the largest amount, and drag its neighbours."""


def _smoothed(times: Array, amounts: Array, seconds: float) -> Array:
    """Return a Gaussian moving average over about `seconds`, so that the amount never jumps."""
    firsts = np.searchsorted(times, times - 2 * seconds)
    ends = np.searchsorted(times, times + 2 * seconds, "right")
    result = np.empty(len(times))
    for i, (first, end) in enumerate(zip(firsts, ends)):
        weights = np.exp(-2 * ((times[first:end] - times[i]) / seconds) ** 2)
        result[i] = np.average(amounts[first:end], weights=weights)
    return result


def amounts_for(
    reader: Reader,
    frame_count: int,
    edit: Callable[[Frame], Picture],
    target: float,
    method: str,
    smooth: float | None,
    backend: Backend,
) -> tuple[Array, Array]:
    """Return times, and the vibrancy amount at each that brings the edited frames to `target`.

    With `smooth`, each frame of a clip that is not too dull gets an amount. Without it, or for a
    still, or if every frame is too dull, there is one amount, found on a sample of the frames.
    """

    def edited_sample(frame: Frame) -> Picture:
        picture = edit(frame)
        if not reader.is_still:
            picture = picture.thinned(_SAMPLED_PIXELS)
        # Copied, since it is kept while later frames are decoded.
        return picture._replace(arrays=tuple(array.copy() for array in picture.arrays))

    if smooth and not reader.is_still:
        timed_amounts = []
        for frame in reader.frames(Sampling()):
            with suppress(NothingToScoreError):
                picture = edited_sample(frame)
                amount = amount_for(picture, target, method, backend)
                if mean_vividness([picture], backend) > _MIN_SHARE_OF_TARGET * target:
                    timed_amounts.append((frame.time, amount))
        if timed_amounts:
            times, amounts = np.array(sorted(timed_amounts)).T
            return times, _smoothed(times, amounts, smooth)

    stride = math.ceil(frame_count / _MAX_SAMPLED_FRAMES)
    frames = islice(reader.frames(Sampling()), stride // 2, None, stride)
    pictures = [edited_sample(frame) for frame in frames]

    def vividness_at(amount: float) -> float:
        operation = vibrancy_operation(amount, method)
        return mean_vividness([apply(picture, operation, backend) for picture in pictures], backend)

    return np.zeros(1), np.array([solve(vividness_at, target)])
