"""Finds the vibrancy amounts that bring a file to a target."""

from collections.abc import Callable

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

_FRAMES_SOLVED, _PIXELS_SOLVED = 120, 30_000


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


def amounts_for(
    reader: Reader,
    frames: int,
    edit: Callable[[Frame], Picture],
    target: float,
    method: str,
    smooth: float | None,
    backend: Backend,
) -> tuple[Array, Array]:
    """Times, and the amount at each, to follow `edit`."""

    def prepared(frame: Frame) -> Picture:
        picture = edit(frame)
        picture = picture if reader.is_still else picture.thinned(_PIXELS_SOLVED)
        return picture._replace(arrays=tuple(array.copy() for array in picture.arrays))

    if smooth and not reader.is_still:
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
            return times, smoothed(times, amounts, smooth)

    stride = -(-frames // _FRAMES_SOLVED)
    pictures = [
        prepared(f) for i, f in enumerate(reader.frames(Sampling())) if i % stride == stride // 2
    ]

    def vividness_at(amount: float) -> float:
        operation = vibrancy_operation(amount, method)
        return mean_vividness([apply(picture, operation, backend) for picture in pictures], backend)

    return np.zeros(1), np.array([solve(vividness_at, target)])
