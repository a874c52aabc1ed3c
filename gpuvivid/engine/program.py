"""What a back end runs to score: chains of steps with their common beginnings shared."""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuvivid.color.constants import Constants, constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.viewing import Viewing
from gpuvivid.measures.table import MEASURES

MOST_BINS = 1_000_000
Limits = tuple[float, float]


class Request(NamedTuple):
    """What is to be scored, whatever the picture."""

    measures: tuple[str, ...] = ("vividness",)
    bins: int = 1000
    """0 for no histogram."""
    limits: tuple[tuple[str, Limits], ...] = ()
    weight: bytes = b""
    viewing: Viewing | None = None

    def limits_of(self, name: str) -> Limits:
        return dict(self.limits).get(name, (MEASURES[name].low, MEASURES[name].high))


class Rule(IntEnum):
    """How a value finds its histogram slot; see kernels/histogram.h."""

    NONE = 0
    LINEAR = 1
    CHEN = 2
    EXACT_CHEN = 3


class Tally(NamedTuple):
    rule: Rule
    bins: int
    first_slot: int
    scale: float = 0.0
    offset: float = 0.0


class Instruction(NamedTuple):
    step: str
    source: int
    """A register. Register 0 holds the samples."""
    target: int
    tally: int
    """Where the result is counted, or -1."""


class Readout(NamedTuple):
    """Where one measure lies in an image's totals."""

    measure: str
    bins: int
    limits: Limits
    slots: slice
    first_sum: int


class Totals(NamedTuple):
    slots: Array
    """(images, slots) counts."""
    sums: Array
    """For each image: its pixels, then each tally's sum and sum of squares."""
    valid: bool


def measure_chain(name: str, encoding: Encoding, weighted: bool = False) -> Chain:
    if name == "vividness":
        exact = (
            encoding.is_srgb
            and encoding.depth
            and encoding.model == "rgb"
            and encoding.range == "full"
        )
        chain = ("code_vividness",) if exact else (*to_space(encoding, "cube"), name)
        return (*chain, "weigh_vividness") if weighted else chain
    return (*to_space(encoding, MEASURES[name].space if name in MEASURES else "cube"), name)


def tallied(name: str) -> tuple[str, ...]:
    """The per-pixel values that a measure is made from."""
    return ("red_green", "yellow_blue") if name == "colorfulness" else (name,)


class Program:
    """Get one from `program_for`: they are cached, and compared by identity."""

    def __init__(self, request: Request, encoding: Encoding) -> None:
        self.request = request
        self.constants: Constants = constants_for(encoding, request.viewing, None, request.weight)
        self.tallies: list[Tally] = []
        self.slot_count = 0
        self.readouts: dict[str, Readout] = {}
        chains: list[Chain] = []
        for measure in request.measures:
            first_slot, first_sum = self.slot_count, 1 + 2 * len(chains)
            for name in tallied(measure):
                chains.append(measure_chain(name, encoding, bool(request.weight)))
                tally = self._tally(name, chains[-1])
                self.tallies.append(tally)
                self.slot_count += tally.bins + 2 if tally.bins else 0
            slots, limits = slice(first_slot, self.slot_count), request.limits_of(measure)
            self.readouts[measure] = Readout(measure, tally.bins, limits, slots, first_sum)
        self.instructions = _merge(chains)
        self.steps: Chain = tuple(instruction.step for instruction in self.instructions)
        self.is_rgb8_vividness = self.steps == ("code_vividness",) and encoding.dtype == "u1"

    def _tally(self, name: str, chain: Chain) -> Tally:
        bins = self.request.bins
        if not bins or name not in MEASURES:
            return Tally(Rule.NONE, 0, 0)
        if name == "vividness":
            rule = Rule.EXACT_CHEN if chain[-1] == "code_vividness" else Rule.CHEN
            return Tally(rule, bins, self.slot_count)
        low, high = self.request.limits_of(name)
        # The margin keeps a value that rounding puts just past a limit inside the histogram.
        margin = 2e-6 * max(high - low, abs(low), abs(high))
        scale = bins / (high - low + 2 * margin)
        return Tally(Rule.LINEAR, bins, self.slot_count, scale, 1 - (low - margin) * scale)

    def empty_totals(self, images: int) -> tuple[Array, Array]:
        slots = np.zeros((images, self.slot_count), np.int64)
        return slots, np.zeros((images, 1 + 2 * len(self.tallies)))


def _merge(chains: list[Chain]) -> list[Instruction]:
    """Walk the tree of chains depth first, so that a step's register is its depth."""
    ends = {chain: tally for tally, chain in enumerate(chains)}
    nodes = sorted({chain[:n] for chain in chains for n in range(1, len(chain) + 1)})
    return [Instruction(node[-1], len(node) - 1, len(node), ends.get(node, -1)) for node in nodes]


@lru_cache(maxsize=256)
def program_for(request: Request, encoding: Encoding) -> Program:
    return Program(request, encoding)


def check_bins(bins: int | None) -> int:
    if bins is None:
        return 0
    if (
        isinstance(bins, bool)
        or not isinstance(bins, int | np.integer)
        or not 0 < bins <= MOST_BINS
    ):
        raise ValueError(f"bins is {bins!r}; it must be a whole number from 1 to 1000000, or None")
    return int(bins)


def check_limits(name: str, limits: Limits) -> Limits:
    if name in ("vividness", "colorfulness"):
        raise ValueError(f"limits cannot be set for {name}")
    low, high = map(float, limits)
    if not (math.isfinite(high - low) and low < high):
        raise ValueError(f"the limits of {name} are {limits}; they must be finite and rising")
    return low, high


@lru_cache(maxsize=8)
def bin_numbers(bins: int) -> Array:
    """Chen's i for each slot. Slot 0 holds the greys, which join bin 1."""
    return np.maximum(np.arange(bins + 2), 1)
