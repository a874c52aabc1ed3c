"""Flags that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from gpuvivid.color.encoding import LUMA_WEIGHTS, RANGES
from gpuvivid.color.primaries import PRIMARIES
from gpuvivid.color.transfer import TRANSFERS
from gpuvivid.color.viewing import SURROUNDS, Viewing, check_viewing
from gpuvivid.files.file_options import FileOptions, file_options
from gpuvivid.media.sampling import parse_time

if TYPE_CHECKING:
    from argparse import _ArgumentGroup

_Value = TypeVar("_Value")


def checked(parse: Callable[[str], _Value]) -> Callable[[str], _Value]:
    """Wrap a parser as an argparse type that shows the parser's own error message."""

    def convert(text: str) -> _Value:
        try:
            return parse(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from error

    return convert


def _comma_separated_numbers(count: int) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        if text.count(",") != count - 1:
            raise ValueError(f"{text!r} is not {count} numbers with commas between")
        return tuple(map(float, text.split(",")))

    return checked(parse)


def add_measures(parser: ArgumentParser, default: str) -> None:
    """Add -m, whose help names `default`."""
    text = f"names with commas between, or all (default: {default})"
    parser.add_argument(
        "-m", "--measures", "--measure", action="append", metavar="NAMES", help=text
    )


def measures_of(args: Namespace, default: str) -> str:
    """Return the measures of every -m, or `default`, with commas between."""
    return ",".join(args.measures or [default])


def add_backend(parser: ArgumentParser) -> None:
    """Add --backend and --threads."""
    parser.add_argument("--backend", metavar="NAME", help="auto (default), cuda, native or numpy")
    parser.add_argument("--threads", type=int, metavar="N", help="threads for each process")


def add_overwrite(parser: ArgumentParser, text: str = "replace an existing output") -> None:
    """Add --overwrite, with `text` as its help."""
    parser.add_argument("--overwrite", action="store_true", help=text)


def add_header(parser: "ArgumentParser | _ArgumentGroup") -> None:
    """Add --header and --no-header, for a table that is read."""
    parser.add_argument(
        "--header",
        action=BooleanOptionalAction,
        help="whether the first row is a header, where that cannot be told",
    )


def add_encoding(parser: "ArgumentParser | _ArgumentGroup") -> None:
    """Add --encoding, for a table that is read."""
    parser.add_argument(
        "--encoding", metavar="NAME", help="the table's code page, if it is not Unicode"
    )


def add_tags(parser: ArgumentParser) -> None:
    """Add the flags that override a file's colour tags, and --crop."""
    group = parser.add_argument_group("colour tags, to override the file's")
    choices_by_tag: dict[str, Iterable[str]] = {
        "matrix": LUMA_WEIGHTS,
        "range": RANGES,
        "transfer": TRANSFERS,
        "primaries": PRIMARIES,
    }
    for name, choices in choices_by_tag.items():
        group.add_argument(f"--{name}", metavar="NAME", help=", ".join(choices))
    group.add_argument(
        "--crop", metavar="auto|WxH+X+Y", help="leave out black bars, or all but this box"
    )


def add_sampling(parser: ArgumentParser) -> None:
    """Add the flags that choose a video's frames."""
    group = parser.add_argument_group("video frames (default: every one)")
    group.add_argument("--frames", type=int, metavar="N", help="N frames, spread evenly")
    group.add_argument("--fps", type=float, help="this many frames a second")
    group.add_argument("--keyframes", action="store_true", help="only keyframes")
    for name in ("start", "end"):
        group.add_argument(
            f"--{name}", type=checked(parse_time), metavar="TIME", help="seconds, or hh:mm:ss"
        )


def add_viewing(parser: ArgumentParser) -> None:
    """Add the flags for viewing conditions."""
    group = parser.add_argument_group("viewing conditions, for the CAM16, Hellwig and Li measures")
    group.add_argument(
        "--white", type=float, metavar="CD_M2", help="white's luminance (default: 203)"
    )
    group.add_argument(
        "--background", type=float, metavar="YB", help="where white is 100 (default: 20)"
    )
    group.add_argument(
        "--adapting", type=float, metavar="CD_M2", help="La (default: white * YB / 100)"
    )
    group.add_argument("--surround", choices=list(SURROUNDS))
    group.add_argument("--discount-illuminant", action="store_true", default=None)
    group.add_argument(
        "--white-point",
        type=_comma_separated_numbers(2),
        metavar="X,Y",
        help="adapted white (default: D65)",
    )
    group.add_argument(
        "--clarity-background",
        type=_comma_separated_numbers(3),
        metavar="L,A,B",
        help="for berns_clarity (default: 50,0,0)",
    )


def given_flags(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the values of those of the named flags that the user gave."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def viewing_of(args: Namespace) -> Viewing:
    """Return the checked viewing conditions that the flags describe."""
    viewing = Viewing(**given_flags(args, Viewing._fields))
    check_viewing(viewing)
    return viewing


def options_of(args: Namespace, **overrides: object) -> FileOptions:
    """Return the scoring options that the flags describe, with `overrides` in place of flags."""
    return file_options({**vars(args), "viewing": viewing_of(args), **overrides})
