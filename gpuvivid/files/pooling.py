"""Pools the frames of a file into its scores."""

import copy
from array import array
from collections.abc import Callable

import numpy as np

from gpuvivid.arrays.results import Score
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Program, Readout, Request, Totals, program_for
from gpuvivid.engine.validity import invalid_samples

SPREADS = ("std", "min", "p10", "p90", "max")


class ClipScore(Score):
    """`overall` and `mean` are means over the frames. The histogram pools all their pixels."""

    __slots__ = ("_mean", "per_frame")

    def __init__(
        self,
        readout: Readout,
        slots: Array,
        sums: list[float],
        frames: Array,
        mean: float,
    ) -> None:
        super().__init__(readout, slots[readout.slots], sums)
        self.per_frame = frames
        """Each frame's overall score."""
        self._mean = mean

    @property
    def overall(self) -> float:
        return float(self.per_frame.sum()) / len(self.per_frame)

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def spread(self) -> dict[str, float]:
        """The std, min, p10, p90 and max of the frames' scores."""
        if len(self.per_frame) == 1:
            return {**dict.fromkeys(SPREADS, self.overall), "std": 0.0}
        quantiles = np.quantile(self.per_frame, (0, 0.1, 0.9, 1)).tolist()
        return dict(zip(SPREADS, (float(self.per_frame.std()), *quantiles)))


class Pool:
    """A frame's totals are fetched after the next frame starts, so that a GPU never waits."""

    def __init__(
        self,
        request: Request,
        backend: Backend,
        keeps_frames: bool = True,
        beside_decoder: bool = False,
    ) -> None:
        self._request, self._backend = request, backend
        # The decoder's threads fill the cores, and light work only loses by competing with them.
        self._light_backend = backend
        if beside_decoder:
            self._light_backend = copy.copy(backend)
            self._light_backend.threads = -(-backend.threads // 4)
        self._pending: tuple[Callable[[], Totals], Picture, Program, float] | None = None
        self._totals: tuple[Program, Array, Array] | None = None
        self._frames = {name: array("d") for name in request.measures if keeps_frames}
        self._mean_sums = dict.fromkeys(self._frames, 0.0)
        self.times = array("d")

    def add(self, picture: Picture, time: float) -> None:
        program = program_for(self._request, picture.encoding)
        is_light = len(program.steps) <= 2 and picture.encoding.dtype == "u1"
        backend = self._light_backend if is_light else self._backend
        started = backend.score(picture, program), picture, program, time
        self._collect()
        self._pending = started

    def _collect(self) -> None:
        if self._pending is None:
            return
        (result, picture, program, time), self._pending = self._pending, None
        slots, sums, valid = result()
        if not valid:
            raise invalid_samples(picture)
        row = sums[0].tolist()
        if not row[0]:
            return  # a wholly transparent frame has no score
        self.times.append(time)
        for name, values in self._frames.items():
            readout = program.readouts[name]
            score = Score(readout, slots[0, readout.slots], row)
            values.append(score.overall)
            self._mean_sums[name] += score.mean
        if self._totals is None:
            self._totals = program, slots[0], sums[0]
        else:
            _, all_slots, all_sums = self._totals
            all_slots += slots[0]
            all_sums += sums[0]

    def pooled(self) -> dict[str, Score]:
        """Empty if no pixel counted."""
        self._collect()
        if self._totals is None:
            return {}
        program, slots, sums = self._totals
        row = sums.tolist()
        return {name: Score(r, slots[r.slots], row) for name, r in program.readouts.items()}

    def clip_scores(self) -> dict[str, ClipScore]:
        self._collect()
        if self._totals is None:
            return {}
        program, slots, sums = self._totals
        means = {name: total / len(self.times) for name, total in self._mean_sums.items()}
        return {
            name: ClipScore(
                program.readouts[name], slots, sums.tolist(), np.array(values), means[name]
            )
            for name, values in self._frames.items()
        }
