"""Grades each frame of a clip in Oklab, so that it keeps the look of its shot's opening."""

import bisect
import math
from array import array
from contextlib import closing
from typing import NamedTuple

import numpy as np

from gpuvivid.arrays.applying import apply, sampled
from gpuvivid.arrays.operations import Operation
from gpuvivid.arrays.values import map_picture
from gpuvivid.color.constants import Edit, constants_for
from gpuvivid.color.routes import to_light
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, to_host
from gpuvivid.engine.program import Request, measure_chain
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import SourceFile

_PIXELS, _OPENING_FRAMES, _BLOCKS = 20_000, 5, (9, 16)
_LARGEST_GAIN, _ROUNDS = 3.0, 3


class Look(NamedTuple):
    lightness: float
    contrast: float
    a: float
    b: float
    spread: float
    """Of chroma, about the picture's own cast."""
    vividness: float


def look_of(picture: Picture, backend: Backend) -> Look | None:
    """None for a picture that is black or transparent."""
    e, k = picture.encoding, constants_for(picture.encoding)
    L, a, b = sampled(picture, (*to_light(e), "light_to_oklab"), k, backend, _PIXELS)
    if not len(L) or L.mean() < 0.05:
        return None
    vividness = sampled(picture, measure_chain("vividness", e), k, backend, _PIXELS)[0]
    spread = np.sqrt(sum(((x - x.mean() / L.mean() * L) ** 2).mean() for x in (a, b)))
    return Look(*map(float, (L.mean(), L.std(), a.mean(), b.mean(), spread, vividness.mean())))


def _layout(picture: Picture, backend: Backend) -> Array:
    """Coarse blocks of lightness and chroma, in units that a drift or a flicker leaves alone."""
    sparse = picture.thinned(_PIXELS)
    values = np.nan_to_num(
        [
            to_host(map_picture(sparse, Request((name,)), backend))[0]
            for name in ("lightness", "chroma")
        ]
    )
    for axis, count in enumerate(_BLOCKS, 1):
        starts = np.unique(np.arange(count) * values.shape[axis] // count)
        sizes = np.diff([*starts, values.shape[axis]])
        values = np.add.reduceat(values, starts, axis) / np.expand_dims(sizes, (0, 3 - axis))
    values -= values.mean(axis=(1, 2), keepdims=True)
    return np.asarray(values / (values.std(axis=(1, 2), keepdims=True) + 1))


def _distance(old: tuple[Array, Look], new: tuple[Array, Look]) -> float:
    """About 1 between unrelated pictures."""
    (before, a), (after, b) = old, new
    moved = np.mean((after - before) ** 2) / 2 if before.shape == after.shape else 1
    return float(
        moved
        + (math.hypot(a.a - b.a, a.b - b.b) / 0.06) ** 2
        + ((a.lightness - b.lightness) / 0.35) ** 2
    )


def _cuts(distances: Array) -> list[int]:
    """A fast pan or a flash differs as much as a cut does, but more than once."""
    padded = np.pad(distances, 3)
    around = np.max([padded[n : n + len(distances)] for n in (0, 1, 2, 4, 5, 6)], axis=0)
    return list(np.flatnonzero(distances > 0.2 + 1.5 * around).tolist())


def _gain(wanted: float, found: float, floor: float) -> float:
    return min(max((wanted + floor) / (found + floor), 1 / _LARGEST_GAIN), _LARGEST_GAIN)


def _grade(look: Look, goal: Look, boost: float = 1) -> Operation:
    gain = _gain(goal.contrast, look.contrast, 1e-3)
    chroma = _gain(boost * goal.spread, look.spread, 3e-4)
    a, b = (
        (wanted - chroma * found) / goal.lightness for wanted, found in zip(goal[2:4], look[2:4])
    )
    offset = goal.lightness - gain * look.lightness
    edit = Edit(
        lightness_gain=gain, lightness_offset=offset, chroma_gain=chroma, cast_a=a, cast_b=b
    )
    return Operation("grade", edit)


class Steadier:
    """It reads the clip once, to find the cuts and each shot's opening."""

    def __init__(self, reader: Reader, reference: Look | None, backend: Backend) -> None:
        times, distances, numbers, last = array("d"), array("d"), array("d"), None
        for frame in () if reference else reader.frames(Sampling()):
            if look := look_of(frame.picture, backend):
                now = _layout(frame.picture, backend), look
                distances.append(_distance(last, now) if last else 0.0)
                times.append(frame.time)
                numbers.extend(look)
                last = now
        firsts, looks = (
            [0, *_cuts(np.array(distances))],
            np.reshape(numbers, (-1, len(Look._fields))),
        )
        openings = (looks[a:b][:_OPENING_FRAMES] for a, b in zip(firsts, [*firsts[1:], len(looks)]))
        self._goals = [Look(*o.mean(axis=0).tolist()) if len(o) else reference for o in openings]
        self._backend, self.starts = backend, [0.0, *(times[first] for first in firsts[1:])]

    def __call__(self, frame: Frame) -> Picture:
        goal, backend = self._goals[bisect.bisect_right(self.starts, frame.time) - 1], self._backend
        sparse = frame.picture.thinned(_PIXELS)
        if goal is None or (look := look_of(sparse, backend)) is None:
            return frame.picture
        aim, boost = goal, 1.0
        for _ in range(_ROUNDS):  # the gamut takes some of a grade back
            if found := look_of(apply(sparse, _grade(look, aim, boost), backend), backend):
                aim = aim._replace(
                    lightness=max(aim.lightness + goal.lightness - found.lightness, 0.01)
                )
                boost *= _gain(goal.vividness, found.vividness, 3e-3)
        return apply(frame.picture, _grade(look, aim, boost), backend)


def look_of_file(source: SourceFile, backend: Backend) -> Look:
    with closing(open_media(source)) as reader:
        looks = [
            look
            for frame in reader.frames(Sampling(12))
            if (look := look_of(frame.picture, backend))
        ]
    if not looks:
        raise MediaError("it is black, so it has no look to hold")
    return Look(*np.mean(looks, axis=0).tolist())
