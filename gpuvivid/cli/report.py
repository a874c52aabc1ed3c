"""The `gpuvivid report` command."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.terminal import say
from gpuvivid.dataset.results.unfinished import gathered
from gpuvivid.dataset.sources.names import download_if_remote
from gpuvivid.views.report.page import build_report

_REPORT_TITLE = b"<title>gpuvivid report</title>"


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
    """Return whether `path` is an earlier report, which may be replaced without --overwrite."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return _REPORT_TITLE in file.read(1024)


def run(args: Namespace) -> int:
    """Write the HTML report of one or more results files."""
    may_overwrite = args.overwrite or _is_report(args.output)
    check_output(args.output, may_overwrite, *args.results, args.per_frame or "")
    with gathered(args.results, args.encoding) as results:
        per_frame = download_if_remote(args.per_frame) if args.per_frame else None
        page, missing_thumbnails = build_report(results, args.results, per_frame, args.backend)
    with replacing(args.output) as partial:
        partial.write_text(page, "utf-8")
    message = f"The report is in {args.output}."
    if missing_thumbnails:
        message += f" {missing_thumbnails} files could not be opened for a thumbnail."
    say(message)
    return 0
