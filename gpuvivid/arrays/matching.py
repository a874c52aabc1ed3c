"""Finds the vibrancy amount that brings pictures to a target vividness."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from gpuvivid.arrays.applying import apply, suited_to_edit
from gpuvivid.arrays.interpretation import Reading, ValueRange, read
from gpuvivid.arrays.operations import vibrancy_operation
from gpuvivid.arrays.results import Score
from gpuvivid.arrays.returning import as_given
from gpuvivid.arrays.scoring import score_picture
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Request
from gpuvivid.engine.validity import nothing_counts
from gpuvivid.errors import public, warn

TOLERANCE = 0.002
"""How near counts as reached."""
_LARGEST_AMOUNT = 64


@dataclass(frozen=True)
class Match:
    image: Any = field(repr=False)
    amount: float
    target: float
    before: float
    achieved: float

    @property
    def reached(self) -> bool:
        return abs(self.achieved - self.target) <= TOLERANCE


def check_target(target: float) -> float:
    if not 0 <= target <= 1:
        raise ValueError(f"the target is {target}; vividness lies in [0, 1]")
    return float(target)


def mean_vividness(pictures: Sequence[Picture], backend: Backend) -> float:
    scored = (s for picture in pictures for s in score_picture(picture, Request(), backend)[0])
    values = [score.overall for score in scored if score.pixels]
    if not values:
        raise nothing_counts()
    return sum(values) / len(values)


def solve(vividness_at: Callable[[float], float], target: float, precision: float = 1e-4) -> float:
    """The amount that comes nearest. Rounding makes steps, and clipping may turn the curve back."""
    misses: dict[float, float] = {}

    def miss(amount: float) -> float:
        misses[amount] = vividness_at(amount) - target
        return misses[amount]

    near, near_miss = 0.0, miss(0.0)
    far, far_miss = near, near_miss
    while abs(far_miss) > precision and far_miss * near_miss > 0 and abs(far) < _LARGEST_AMOUNT:
        near, near_miss = far, far_miss
        far = 2 * far or (0.5 if far_miss < 0 else -0.5)
        far_miss = miss(far)
    for _ in range(24):  # the Illinois form of false position
        if abs(far_miss) <= precision or far_miss * near_miss > 0 or abs(far - near) < 1e-4:
            break
        amount = far - far_miss * (far - near) / (far_miss - near_miss)
        found = miss(amount)
        near, near_miss = (far, far_miss) if found * far_miss < 0 else (near, near_miss / 2)
        far, far_miss = amount, found
    least = min(map(abs, misses.values()))
    return min((a for a in misses if abs(misses[a]) <= least + precision / 10), key=abs)


def amount_for(picture: Picture, target: float, method: str, backend: Backend) -> float:
    def vividness_at(amount: float) -> float:
        edited = apply(picture, vibrancy_operation(amount, method), backend)
        return mean_vividness([edited], backend)

    return solve(vividness_at, target)


def describe_strain(target: float, achieved: float, amount: float, method: str) -> str:
    """A warning, if the target is missed or takes an amount that spoils a picture."""
    if abs(achieved - target) > TOLERANCE:
        return f"the target vividness {target:.4f} cannot be reached; the nearest is {achieved:.4f}"
    if amount <= (12 if method == "natural" else 3):  # natural holds itself back
        return ""
    cure = "" if method == "natural" else ", or the method natural"
    return (
        f"the target vividness {target:.4f} takes the extreme amount {amount:.1f}, which may "
        f"spoil the picture; try a lower target{cure}"
    )


@public
def match_vividness(
    image: Any,
    target: Any,
    method: str = "yuv",
    *,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: bool = False,
    space: str = "srgb",
    mask: Any = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Match:
    """Apply the vibrancy that gives an overall vividness, with a warning if none does.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    target
        A number, a `Score`, or a reference image that is read with the same keywords.
    method
        As in `vibrancy`.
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
    A `Match`, with the edited `image`, the `amount`, and the vividness `achieved`. A batch
    gets one amount, for its mean.

    Examples
    --------
    >>> match_vividness(np.array([[[0.6, 0.4, 0.4]]]), 0.3).reached
    True
    """
    tags = matrix, range, transfer, primaries
    reading = Reading(channel_order, channel_axis, space, mask, bit_depth, tags, value_range, clip)
    chosen, given = get_backend(backend, threads), read(image, reading)
    picture = given.picture
    if isinstance(target, Score):
        if target.measure != "vividness":
            raise ValueError(f"the target is a score of {target.measure}, not of vividness")
        target = target.overall
    elif not isinstance(target, Real) and getattr(target, "ndim", None) != 0:
        target = mean_vividness([read(target, reading._replace(mask=None)).picture], chosen)
    target = check_target(float(target))
    chosen = suited_to_edit(picture, vibrancy_operation(0, method), chosen, repeats=8)
    with chosen.device_of(picture):
        own = chosen.adopt(picture)
    amount = amount_for(own, target, method, chosen)
    edited = apply(own, vibrancy_operation(amount, method), chosen)
    result = as_given(edited, given)
    before, achieved = mean_vividness([own], chosen), mean_vividness([edited], chosen)
    match = Match(result, amount, target, before, achieved)
    if strain := describe_strain(target, achieved, amount, method):
        warn(strain)
    return match
