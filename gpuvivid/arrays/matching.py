"""Finds the vibrancy amount that brings pictures to a target vividness."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from gpuvivid.arrays.applying import apply, suited_to_edit
from gpuvivid.arrays.interpretation import InputOptions, ValueRange, read_input
from gpuvivid.arrays.operations import vibrancy_operation
from gpuvivid.arrays.results import Score
from gpuvivid.arrays.returning import as_given
from gpuvivid.arrays.scoring import score_picture
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import Picture
from gpuvivid.engine.program import Request
from gpuvivid.engine.validity import no_pixels_error
from gpuvivid.errors import public, warn

TOLERANCE = 0.002
"""How near counts as reached."""
_LARGEST_AMOUNT = 64
_MAX_REFINEMENTS = 24
_AMOUNT_RESOLUTION = 1e-4
_EXTREME_AMOUNT = 3
_EXTREME_NATURAL_AMOUNT = 12
"""Higher, since the natural method limits its adopted effect."""


@dataclass(frozen=True)
class Match:
    """The result of `match_vividness`: the edited image, and its vividness before and after."""

    image: Any = field(repr=False)
    amount: float
    target: float
    before: float
    achieved: float

    @property
    def reached(self) -> bool:
        """Whether the vividness achieved is within `TOLERANCE` of the target."""
        return abs(self.achieved - self.target) <= TOLERANCE


def check_target(target: float) -> float:
    """Refuse a target vividness outside [0, 1], and return it as a float."""
    if not 0 <= target <= 1:
        raise ValueError(f"the target is {target}; vividness lies in [0, 1]")
    return float(target)


def mean_vividness(pictures: Sequence[Picture], backend: Backend) -> float:
    """Return the mean overall vividness of the images that have any pixel to score."""
    scored = (s for picture in pictures for s in score_picture(picture, Request(), backend)[0])
    values = [score.overall for score in scored if score.pixels]
    if not values:
        raise no_pixels_error()
    return sum(values) / len(values)


def solve(vividness_at: Callable[[float], float], target: float, precision: float = 1e-4) -> float:
    """Return the amount whose vividness is nearest the target, the smallest if several tie.

    Rounding makes steps in the curve and clipping may turn it back, so the answer is the best of
    all the amounts tried, which need not be the last.
    """
    errors: dict[float, float] = {}

    def error_at(amount: float) -> float:
        errors[amount] = vividness_at(amount) - target
        return errors[amount]

    # Double the amount until the target lies between the last two that were tried.
    previous = latest = 0.0
    previous_error = latest_error = error_at(0.0)
    while (
        abs(latest_error) > precision
        and latest_error * previous_error > 0
        and abs(latest) < _LARGEST_AMOUNT
    ):
        previous = latest
        previous_error = latest_error
        if latest:
            latest *= 2
        else:
            latest = 0.5 if latest_error < 0 else -0.5
        latest_error = error_at(latest)

    # Narrow that bracket by the Illinois form of false position.
    for _ in range(_MAX_REFINEMENTS):
        if (
            abs(latest_error) <= precision
            or latest_error * previous_error > 0
            or abs(latest - previous) < _AMOUNT_RESOLUTION
        ):
            break
        amount = latest - latest_error * (latest - previous) / (latest_error - previous_error)
        error = error_at(amount)
        if error * latest_error < 0:
            previous = latest
            previous_error = latest_error
        else:
            previous_error /= 2
        latest = amount
        latest_error = error

    least_error = min(map(abs, errors.values()))
    best = [amount for amount in errors if abs(errors[amount]) <= least_error + precision / 10]
    return min(best, key=abs)


def amount_for(picture: Picture, target: float, method: str, backend: Backend) -> float:
    """Return the vibrancy amount that brings the picture nearest to the target vividness."""

    def vividness_at(amount: float) -> float:
        edited = apply(picture, vibrancy_operation(amount, method), backend)
        return mean_vividness([edited], backend)

    return solve(vividness_at, target)


def target_warning(target: float, achieved: float, amount: float, method: str) -> str:
    """Return a warning if the target is missed or takes an extreme amount, and otherwise ""."""
    if abs(achieved - target) > TOLERANCE:
        return f"the target vividness {target:.4f} cannot be reached; the nearest is {achieved:.4f}"
    if amount <= (_EXTREME_NATURAL_AMOUNT if method == "natural" else _EXTREME_AMOUNT):
        return ""
    alternative = "" if method == "natural" else ", or the method natural"
    return (
        f"the target vividness {target:.4f} takes the extreme amount {amount:.1f}, which may "
        f"spoil the picture; try a lower target{alternative}"
    )


@public
def match_vividness(
    image: object,
    target: Any,
    method: str = "yuv",
    *,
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
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's adopted.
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
    given = read_input(image, options)
    picture = given.picture
    if isinstance(target, Score):
        if target.measure != "vividness":
            raise ValueError(f"the target is a score of {target.measure}, not of vividness")
        target = target.overall
    elif not isinstance(target, Real) and getattr(target, "ndim", None) != 0:
        target = mean_vividness([read_input(target, replace(options, mask=None)).picture], chosen)
    target = check_target(float(target))
    chosen = suited_to_edit(picture, vibrancy_operation(0, method), chosen, repeats=8)
    with chosen.device_of(picture):
        adopted = chosen.adopt(picture)
    amount = amount_for(adopted, target, method, chosen)
    edited = apply(adopted, vibrancy_operation(amount, method), chosen)
    result = as_given(edited, given)
    before = mean_vividness([adopted], chosen)
    achieved = mean_vividness([edited], chosen)
    match = Match(image=result, amount=amount, target=target, before=before, achieved=achieved)
    if warning := target_warning(target, achieved, amount, method):
        warn(warning)
    return match
