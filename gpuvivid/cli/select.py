"""gpuvivid select"""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from gpuvivid.atomic import check_output
from gpuvivid.cli import options
from gpuvivid.cli.terminal import printable, say
from gpuvivid.dataset.results.reading import open_results
from gpuvivid.dataset.results.selection import as_line, paths_of, select_rows, write_selection
from gpuvivid.tables.reading import Row


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", type=Path, metavar="RESULTS")
    add(
        "--where",
        metavar="EXPR",
        help="as in 'vividness > 0.1 and not grayscale' (default: every scored file)",
    )
    add("--top", type=int, metavar="N", help="only the N highest")
    add("--by", metavar="EXPR", help="what to rank by (default: the first measure)")
    add("--lowest", action="store_true", help="rank the lowest first")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="a manifest (.csv, .jsonl, .parquet) or a list of paths (.txt)",
    )
    add("-0", "--null", action="store_true", help="end each printed path with NUL, for xargs -0")
    options.add_encoding(parser)
    options.add_overwrite(parser)


def run(args: Namespace) -> int:
    results, count = open_results(args.results, args.encoding), 0
    if args.output:
        check_output(args.output, args.overwrite, args.results)
    selected = select_rows(results, args.where, args.top, args.by, args.lowest)

    def counted() -> Iterator[Row]:
        nonlocal count
        for row in selected:
            count += 1
            yield row

    if args.output:
        write_selection(results, counted(), args.output)
    else:
        for path, _ in paths_of(results, counted()):
            shown = printable(path) if sys.stdout.isatty() else path
            sys.stdout.buffer.write(os.fsencode(path) + b"\0" if args.null else as_line(shown))
        sys.stdout.flush()
    say(f"{count:,} selected" + (f", in {args.output}." if args.output else "."))
    return 0
