"""Flags that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from typing import Any

from gpuvivid.color.encoding import LUMA_WEIGHTS, RANGES, Tags
from gpuvivid.color.primaries import PRIMARIES
from gpuvivid.color.transfer import TRANSFERS
from gpuvivid.color.viewing import SURROUNDS, Viewing, check_viewing
from gpuvivid.files.file_options import FileOptions, file_options
from gpuvivid.media.sampling import parse_time


def checked(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argument type that keeps its parser's message."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from error

    return convert


def _numbers(count: int) -> Callable[[str], Any]:
    def parse(text: str) -> tuple[float, ...]:
        if text.count(",") != count - 1:
            raise ValueError(f"{text!r} is not {count} numbers with commas between")
        return tuple(map(float, text.split(",")))

    return checked(parse)


def add_measures(parser: ArgumentParser, default: str) -> None:
    text = f"names with commas between, or all (default: {default})"
    parser.add_argument(
        "-m", "--measures", "--measure", action="append", metavar="NAMES", help=text
    )


def measures_of(args: Namespace, default: str) -> str:
    return ",".join(args.measures or [default])


def add_backend(parser: ArgumentParser) -> None:
    parser.add_argument("--backend", metavar="NAME", help="auto (default), cuda, native or numpy")
    parser.add_argument("--threads", type=int, metavar="N", help="threads for each process")


def add_overwrite(parser: ArgumentParser, text: str = "replace an existing output") -> None:
    parser.add_argument("--overwrite", action="store_true", help=text)


def add_header(parser: Any) -> None:
    parser.add_argument(
        "--header",
        action=BooleanOptionalAction,
        help="whether the first row is a header, where that cannot be told",
    )


def add_encoding(parser: Any) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="the table's code page, if it is not Unicode"
    )


def add_tags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("colour tags, to override the file's")
    for name, choices in zip(
        Tags._fields, ([*LUMA_WEIGHTS], [*RANGES], [*TRANSFERS], [*PRIMARIES])
    ):
        group.add_argument(f"--{name}", metavar="NAME", help=", ".join(choices))
    group.add_argument(
        "--crop", metavar="auto|WxH+X+Y", help="leave out black bars, or all but this box"
    )


def add_sampling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("video frames (default: every one)")
    group.add_argument("--frames", type=int, metavar="N", help="N frames, spread evenly")
    group.add_argument("--fps", type=float, help="this many frames a second")
    group.add_argument("--keyframes", action="store_true", help="only keyframes")
    for name in ("start", "end"):
        group.add_argument(
            f"--{name}", type=checked(parse_time), metavar="TIME", help="seconds, or hh:mm:ss"
        )


def add_viewing(parser: ArgumentParser) -> None:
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
        "--white-point", type=_numbers(2), metavar="X,Y", help="adapted white (default: D65)"
    )
    group.add_argument(
        "--clarity-background",
        type=_numbers(3),
        metavar="L,A,B",
        help="for berns_clarity (default: 50,0,0)",
    )


def viewing_of(args: Namespace) -> Viewing:
    viewing = Viewing(
        **{n: v for n in Viewing._fields if (v := getattr(args, n, None)) is not None}
    )
    check_viewing(viewing)
    return viewing


def options_of(args: Namespace, **settled: Any) -> FileOptions:
    """From this command's flags, and what it has `settled` itself."""
    return file_options({**vars(args), "viewing": viewing_of(args), **settled})
