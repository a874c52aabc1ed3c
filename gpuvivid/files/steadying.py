"""Removes drift and flicker, by grading each frame in Oklab to match the start of its shot."""

import bisect
import math
from array import array
from contextlib import closing
from itertools import pairwise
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

_SAMPLED_PIXELS = 20_000
_BLACK_LIGHTNESS = 0.05
_SHOT_START_FRAMES = 5
_REFERENCE_FRAMES = 12
_MAX_GAIN = 3.0
_CORRECTION_ROUNDS = 3

# Cut detection.
_BLOCK_ROWS = 9
_BLOCK_COLUMNS = 16
_TYPICAL_CAST_CHANGE = 0.06
_TYPICAL_LIGHTNESS_CHANGE = 0.35
_MIN_CUT_DISTANCE = 0.2
_CUT_TO_NEIGHBOR_RATIO = 1.5


class ColorSummary(NamedTuple):
    """A picture's mean and spread in Oklab, and its mean vividness."""

    lightness: float
    contrast: float
    """The standard deviation of lightness."""
    a: float
    b: float
    chroma_spread: float
    """The root mean square of chroma, once the picture's colour cast is taken off."""
    vividness: float


class _Fingerprint(NamedTuple):
    """What is compared between neighbouring frames to find cuts."""

    blocks: Array
    colors: ColorSummary


def summarize_colors(picture: Picture, backend: Backend) -> ColorSummary | None:
    """Return a picture's colour summary, or None if it is black or transparent."""
    constants = constants_for(picture.encoding)
    to_oklab = (*to_light(picture.encoding), "light_to_oklab")
    L, a, b = sampled(picture, to_oklab, constants, backend, _SAMPLED_PIXELS)
    if not len(L) or L.mean() < _BLACK_LIGHTNESS:
        return None
    to_vividness = measure_chain("vividness", picture.encoding)
    vividness = sampled(picture, to_vividness, constants, backend, _SAMPLED_PIXELS)[0]
    # A cast shifts a and b in proportion to lightness.
    a_without_cast = a - a.mean() / L.mean() * L
    b_without_cast = b - b.mean() / L.mean() * L
    return ColorSummary(
        lightness=float(L.mean()),
        contrast=float(L.std()),
        a=float(a.mean()),
        b=float(b.mean()),
        chroma_spread=float(np.sqrt((a_without_cast**2).mean() + (b_without_cast**2).mean())),
        vividness=float(vividness.mean()),
    )


def _mean_summary(summaries: Array) -> ColorSummary:
    """Return the mean of summaries that are stored one to a row."""
    return ColorSummary._make(summaries.mean(axis=0).tolist())


def _block_means(picture: Picture, backend: Backend) -> Array:
    """Return coarse blocks of lightness and chroma, standardised so that flicker cancels out."""
    sparse = picture.thinned(_SAMPLED_PIXELS)
    maps = [
        to_host(map_picture(sparse, Request((name,)), backend))[0]
        for name in ("lightness", "chroma")
    ]
    values = np.nan_to_num(maps)
    # Average over bands of rows, then of columns. A tiny picture gets fewer bands.
    for axis, count in ((1, _BLOCK_ROWS), (2, _BLOCK_COLUMNS)):
        starts = np.unique(np.arange(count) * values.shape[axis] // count)
        sizes = np.diff([*starts, values.shape[axis]])
        shape = [1, 1, 1]
        shape[axis] = len(sizes)
        values = np.add.reduceat(values, starts, axis) / sizes.reshape(shape)
    values -= values.mean(axis=(1, 2), keepdims=True)
    # The 1 keeps the noise of a flat picture from being scaled up.
    return np.asarray(values / (values.std(axis=(1, 2), keepdims=True) + 1))


def _distance(old: _Fingerprint, new: _Fingerprint) -> float:
    """Return how much two frames differ: 0 for equal ones, and about 1 for unrelated ones."""
    block_change = 1.0
    if old.blocks.shape == new.blocks.shape:
        block_change = np.mean((new.blocks - old.blocks) ** 2) / 2
    cast_change = math.hypot(old.colors.a - new.colors.a, old.colors.b - new.colors.b)
    lightness_change = old.colors.lightness - new.colors.lightness
    return float(
        block_change
        + (cast_change / _TYPICAL_CAST_CHANGE) ** 2
        + (lightness_change / _TYPICAL_LIGHTNESS_CHANGE) ** 2
    )


def _find_cuts(distances: Array) -> list[int]:
    """Return the frames that start a new shot, given each one's distance from the one before.

    A fast pan or a flash differs as much as a cut, but does so again within three frames.
    """
    padded = np.pad(distances, 3)
    neighbors = [padded[3 + shift :][: len(distances)] for shift in (-3, -2, -1, 1, 2, 3)]
    threshold = _MIN_CUT_DISTANCE + _CUT_TO_NEIGHBOR_RATIO * np.max(neighbors, axis=0)
    return list(np.flatnonzero(distances > threshold).tolist())


def _gain(wanted: float, actual: float, damping: float) -> float:
    """Return wanted / actual, within limits. `damping` keeps it near 1 when both are tiny."""
    ratio = (wanted + damping) / (actual + damping)
    return min(max(ratio, 1 / _MAX_GAIN), _MAX_GAIN)


def _grade(actual: ColorSummary, target: ColorSummary, chroma_boost: float) -> Operation:
    """Return the grade that gives a picture the target's mean and spread."""
    lightness_gain = _gain(target.contrast, actual.contrast, damping=1e-3)
    chroma_gain = _gain(chroma_boost * target.chroma_spread, actual.chroma_spread, damping=3e-4)
    edit = Edit(
        lightness_gain=lightness_gain,
        lightness_offset=target.lightness - lightness_gain * actual.lightness,
        chroma_gain=chroma_gain,
        cast_a=(target.a - chroma_gain * actual.a) / target.lightness,
        cast_b=(target.b - chroma_gain * actual.b) / target.lightness,
    )
    return Operation("grade", edit)


def _find_shots(reader: Reader, backend: Backend) -> dict[float, ColorSummary]:
    """Return the mean colours of each shot's first frames, by the time that the shot starts.

    Black and transparent frames are ignored, so a clip with no others has no shots.
    """
    times = array("d")
    distances = array("d")
    flat_summaries = array("d")  # every frame's fields end to end, which keeps a long clip small
    previous = None
    for frame in reader.frames(Sampling()):
        if colors := summarize_colors(frame.picture, backend):
            current = _Fingerprint(blocks=_block_means(frame.picture, backend), colors=colors)
            distances.append(_distance(previous, current) if previous else 0.0)
            times.append(frame.time)
            flat_summaries.extend(colors)
            previous = current
    if not times:
        return {}
    summaries = np.reshape(flat_summaries, (len(times), -1))
    shots = {}
    for first, end in pairwise([0, *_find_cuts(np.array(distances)), len(times)]):
        start = 0.0 if first == 0 else times[first]  # the first shot includes any black opening
        shots[start] = _mean_summary(summaries[first:end][:_SHOT_START_FRAMES])
    return shots


class Steadier:
    """Grades frames to match a reference or, without one, the start of their own shot.

    Without a reference, it first reads the whole clip to find the shots.
    """

    def __init__(self, reader: Reader, reference: ColorSummary | None, backend: Backend) -> None:
        shots = {0.0: reference} if reference else _find_shots(reader, backend)
        self._shot_starts = list(shots)
        self._targets = list(shots.values())
        self._backend = backend

    def __call__(self, frame: Frame) -> Picture:
        """Return the frame's picture, graded. A black or transparent frame is left as it is."""
        backend = self._backend
        sparse = frame.picture.thinned(_SAMPLED_PIXELS)
        actual = summarize_colors(sparse, backend)
        if actual is None or not self._targets:
            return frame.picture
        target = self._targets[bisect.bisect_right(self._shot_starts, frame.time) - 1]
        # Clipping to the gamut undoes part of a grade, so try it on a sample and correct for that.
        corrected = target
        chroma_boost = 1.0
        for _ in range(_CORRECTION_ROUNDS):
            trial = apply(sparse, _grade(actual, corrected, chroma_boost), backend)
            if reached := summarize_colors(trial, backend):
                lightness = corrected.lightness + target.lightness - reached.lightness
                corrected = corrected._replace(lightness=max(lightness, 0.01))
                chroma_boost *= _gain(target.vividness, reached.vividness, damping=3e-3)
        return apply(frame.picture, _grade(actual, corrected, chroma_boost), backend)


def summarize_file_colors(source: SourceFile, backend: Backend) -> ColorSummary:
    """Return the colour summary of an image, or the mean of a few frames of a video."""
    summaries = []
    with closing(open_media(source)) as reader:
        for frame in reader.frames(Sampling(frames=_REFERENCE_FRAMES)):
            if colors := summarize_colors(frame.picture, backend):
                summaries.append(colors)
    if not summaries:
        raise MediaError("it is black, so it has no look to hold")
    return _mean_summary(np.array(summaries))
