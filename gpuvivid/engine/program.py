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

MAX_BINS = 1_000_000
NO_ACCUMULATOR = -1
Limits = tuple[float, float]


class Request(NamedTuple):
    """What is to be scored, whatever the picture."""

    measures: tuple[str, ...] = ("vividness",)
    bins: int = 1000
    """0 for no histogram."""
    limits: tuple[tuple[str, Limits], ...] = ()
    """Histogram limits by measure, where they are not the defaults."""
    weight: bytes = b""
    """Chen's weight function, from `tabulate_weight`. Empty for the linear one."""
    viewing: Viewing | None = None

    def limits_of(self, name: str) -> Limits:
        """Return the limits of a measure's histogram."""
        return dict(self.limits).get(name, (MEASURES[name].low, MEASURES[name].high))


class Rule(IntEnum):
    """How a value finds its histogram slot; see kernels/histogram.h."""

    NONE = 0
    LINEAR = 1
    CHEN = 2
    EXACT_CHEN = 3


class Accumulator(NamedTuple):
    """How one per-pixel value is counted.

    Its histogram has `bins` + 2 slots from `first_slot`: one below the bins, and one above them.
    Under `Rule.LINEAR`, a value's slot is value * scale + offset.
    """

    rule: Rule
    bins: int
    first_slot: int
    scale: float = 0.0
    offset: float = 0.0


class Instruction(NamedTuple):
    """One step of a program, which reads the register `source` and writes `target`."""

    step: str
    source: int
    """A register. Register 0 holds the samples."""
    target: int
    accumulator: int
    """The index of the accumulator that counts the result, or `NO_ACCUMULATOR`."""


class Readout(NamedTuple):
    """Where one measure lies in an image's totals."""

    measure: str
    bins: int
    limits: Limits
    slots: slice
    first_sum: int


class Totals(NamedTuple):
    """What scoring a batch gives: histogram counts and sums."""

    slots: Array
    """(images, slots) counts."""
    sums: Array
    """For each image: its pixels, then each accumulator's sum and sum of squares."""
    valid: bool
    """Whether every sample was valid. If not, the rest means nothing."""


def measure_chain(name: str, encoding: Encoding, weighted: bool = False) -> Chain:
    """Return the steps from samples to one of the values that `accumulated_parts` names."""
    if name != "vividness":
        space = MEASURES[name].space if name in MEASURES else "cube"
        return (*to_space(encoding, space), name)
    is_integer_rgb = encoding.depth and encoding.model == "rgb"
    if is_integer_rgb and encoding.is_srgb and encoding.range == "full":
        chain: Chain = ("code_vividness",)  # whose bins are exact
    else:
        chain = (*to_space(encoding, "cube"), name)
    return (*chain, "weigh_vividness") if weighted else chain


def accumulated_parts(name: str) -> tuple[str, ...]:
    """Return the names of the per-pixel values that a measure is made from."""
    return ("red_green", "yellow_blue") if name == "colorfulness" else (name,)


class Program:
    """The instructions and accumulators that score one request on one encoding.

    Get one from `program_for`: they are cached, and compared by identity.
    """

    def __init__(self, request: Request, encoding: Encoding) -> None:
        self.request = request
        self.constants: Constants = constants_for(encoding, request.viewing, weight=request.weight)
        self.accumulators: list[Accumulator] = []
        self.slot_count = 0
        self.readouts: dict[str, Readout] = {}
        chains: list[Chain] = []
        for measure in request.measures:
            first_slot = self.slot_count
            first_sum = 1 + 2 * len(chains)
            for name in accumulated_parts(measure):
                chains.append(measure_chain(name, encoding, bool(request.weight)))
                accumulator = self._accumulator(name, chains[-1])
                self.accumulators.append(accumulator)
                if accumulator.bins:
                    self.slot_count += accumulator.bins + 2
            self.readouts[measure] = Readout(
                measure=measure,
                bins=accumulator.bins,
                limits=request.limits_of(measure),
                slots=slice(first_slot, self.slot_count),
                first_sum=first_sum,
            )
        self.instructions = _merge_chains(chains)
        self.steps: Chain = tuple(instruction.step for instruction in self.instructions)
        self.is_rgb8_vividness = self.steps == ("code_vividness",) and encoding.dtype == "u1"

    def _accumulator(self, name: str, chain: Chain) -> Accumulator:
        bins = self.request.bins
        if not bins or name not in MEASURES:
            return Accumulator(rule=Rule.NONE, bins=0, first_slot=0)
        if name == "vividness":
            rule = Rule.EXACT_CHEN if chain[-1] == "code_vividness" else Rule.CHEN
            return Accumulator(rule=rule, bins=bins, first_slot=self.slot_count)
        low, high = self.request.limits_of(name)
        # The margin keeps a value that rounding puts just past a limit inside the histogram.
        margin = 2e-6 * max(high - low, abs(low), abs(high))
        scale = bins / (high - low + 2 * margin)
        offset = 1 - (low - margin) * scale
        return Accumulator(
            rule=Rule.LINEAR, bins=bins, first_slot=self.slot_count, scale=scale, offset=offset
        )

    def empty_totals(self, images: int) -> tuple[Array, Array]:
        """Return zeroed `Totals.slots` and `Totals.sums` for this many images."""
        slots = np.zeros((images, self.slot_count), np.int64)
        return slots, np.zeros((images, 1 + 2 * len(self.accumulators)))


def _merge_chains(chains: list[Chain]) -> list[Instruction]:
    """Return instructions that run all the chains, and each shared prefix only once.

    Sorting the prefixes walks their tree depth first, so a step's register can be its depth.
    """
    accumulator_of = {chain: accumulator for accumulator, chain in enumerate(chains)}
    prefixes = sorted({chain[:n] for chain in chains for n in range(1, len(chain) + 1)})
    return [
        Instruction(
            step=prefix[-1],
            source=len(prefix) - 1,
            target=len(prefix),
            accumulator=accumulator_of.get(prefix, NO_ACCUMULATOR),
        )
        for prefix in prefixes
    ]


@lru_cache(maxsize=256)
def program_for(request: Request, encoding: Encoding) -> Program:
    """Return the cached program that scores `request` on pictures of this encoding."""
    return Program(request, encoding)


def check_bins(bins: int | None) -> int:
    """Return a user's `bins` as an int, with 0 for None, or raise a ValueError."""
    if bins is None:
        return 0
    if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or not 0 < bins <= MAX_BINS:
        raise ValueError(
            f"bins is {bins!r}; it must be a whole number from 1 to {MAX_BINS}, or None"
        )
    return int(bins)


def check_limits(name: str, limits: Limits) -> Limits:
    """Return a user's histogram limits for a measure as floats, or raise a ValueError."""
    if name in ("vividness", "colorfulness"):
        raise ValueError(f"limits cannot be set for {name}")
    low, high = map(float, limits)
    if not (math.isfinite(high - low) and low < high):
        raise ValueError(f"the limits of {name} are {limits}; they must be finite and rising")
    return low, high


@lru_cache(maxsize=8)
def bin_numbers(bins: int) -> Array:
    """Return Chen's bin number i for each slot. Slot 0 holds the greys, which join bin 1."""
    return np.maximum(np.arange(bins + 2), 1)
