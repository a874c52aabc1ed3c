"""The flags that name per-pixel edits."""

from argparse import ArgumentParser, Namespace

from gpuvivid.arrays.operations import (
    METHODS,
    SCALES,
    Operation,
    adjust_operation,
    runge_operation,
    vibrancy_operation,
)
from gpuvivid.cli import options

_RUNGE_FLAGS = ("grayness_power", "lightness_power", "hue_shift", "hue_contrast")


def _parse_adjustment(text: str) -> Operation:
    scale, equals, amount = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} must be SCALE=AMOUNT, as in cho_vividness=5")
    return adjust_operation(scale.strip(), float(amount))


def add_edits(parser: ArgumentParser) -> None:
    """Add the flags for vibrancy, adjustments and Runge edits."""
    add = parser.add_argument
    add("--vibrancy", type=float, metavar="AMOUNT", help="0 changes nothing; 0.5 is a clear boost")
    add(
        "--method",
        choices=METHODS,
        default="yuv",
        help="of vibrancy; natural looks best (default: yuv)",
    )
    add(
        "--adjust",
        type=options.checked(_parse_adjustment),
        action="append",
        default=[],
        metavar="SCALE=AMOUNT",
        help=", ".join(SCALES),
    )
    group = parser.add_argument_group("Runge edits")
    group.add_argument(
        "--grayness-power", type=float, metavar="P", help="above 1 moves colours away from mid-grey"
    )
    group.add_argument("--lightness-power", type=float, metavar="Q", help="above 1 darkens")
    group.add_argument("--hue-shift", type=float, metavar="DEGREES")
    group.add_argument(
        "--hue-contrast", type=float, metavar="ALPHA", help="push each hue away from its window's"
    )
    group.add_argument(
        "--window", type=int, default=5, metavar="N", help="for --hue-contrast (default: 5)"
    )


def operations_of(args: Namespace) -> tuple[Operation, ...]:
    """Return the edits that the flags name, in the order in which they are applied."""
    operations = list(args.adjust)
    if runge := options.given_flags(args, _RUNGE_FLAGS):
        operations.append(runge_operation(**runge, window=args.window))
    if args.vibrancy is not None:
        operations.append(vibrancy_operation(args.vibrancy, args.method))
    return tuple(operations)
