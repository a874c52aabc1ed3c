"""gpuvivid report"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.terminal import say
from gpuvivid.dataset.results.unfinished import gathered
from gpuvivid.dataset.sources.names import table_at
from gpuvivid.views.report.page import build_report

_MARK = b"<title>gpuvivid report</title>"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "results", nargs="+", metavar="RESULTS", help="one file or several; a run may be unfinished"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("report.html"),
        metavar="OUT",
        help="default: report.html",
    )
    parser.add_argument(
        "--per-frame", metavar="FILE", help="from `score --per-frame`, for timelines"
    )
    parser.add_argument("--backend", metavar="NAME", help="for the thumbnails")
    options.add_encoding(parser)
    options.add_overwrite(parser, "replace an output that is not a report")


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return _MARK in file.read(1024)


def run(args: Namespace) -> int:
    check_output(
        args.output, args.overwrite or _is_report(args.output), *args.results, args.per_frame or ""
    )
    with gathered(args.results, args.encoding) as results:
        page, missing = build_report(
            results, args.results, args.per_frame and table_at(args.per_frame), args.backend
        )
    with replacing(args.output) as partial:
        partial.write_text(page, "utf-8")
    say(
        f"The report is in {args.output}."
        + (f" {missing} files could not be opened for a thumbnail." if missing else "")
    )
    return 0
