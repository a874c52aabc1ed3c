"""gpuvivid select"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.terminal import binary_output, printable, say
from gpuvivid.dataset.results.gathering import gathered
from gpuvivid.dataset.results.selection import (
    parse_top,
    seen_from,
    select_rows,
    write_paths,
)
from gpuvivid.dataset.sources.listing import items_of
from gpuvivid.dataset.sources.names import output_path
from gpuvivid.media.urls import is_url
from gpuvivid.tables.writing import FORMATS, write_table


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "results", nargs="+", metavar="RESULTS", help="one file or several; a run may be unfinished"
    )
    add(
        "--where",
        metavar="EXPR",
        help="as in 'vividness > 0.1 and not grayscale' (default: every scored file)",
    )
    add(
        "--top",
        type=options.checked(parse_top),
        metavar="N",
        help="only the N highest, or a share such as 10%%",
    )
    add("--by", metavar="EXPR", help="what to rank by (default: the first measure)")
    add("--lowest", action="store_true", help="rank the lowest first")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a manifest (.csv, .jsonl, .parquet), a shard (.tar) or a list of paths (.txt)",
    )
    add("-0", "--null", action="store_true", help="end each printed path with NUL, for xargs -0")
    options.add_encoding(parser)
    options.add_overwrite(parser)


def _print(batches: Iterator[Any], null: bool) -> None:
    if sys.stdout.isatty() and not null:
        batches = (
            b.set_column(0, "path", pa.array(map(printable, b["path"].to_pylist())))
            for b in batches
            if b.num_rows
        )
    write_paths(binary_output(), batches, "\0" if null else "\n")
    sys.stdout.flush()


def run(args: Namespace) -> int:
    output, count = output_path(args.output) if args.output else None, 0
    is_sent, suffix = is_url(args.output or ""), output.suffix.lower() if output else ""
    if output:
        check_output(output, args.overwrite or is_sent, *args.results)
        if is_sent and not args.overwrite and not next(items_of(args.output)).fault:
            raise ValueError(f"{args.output} exists; pass --overwrite to replace it")
    with gathered(args.results, args.encoding) as results:
        names = list(results.columns) if suffix in (*FORMATS, ".tar") else ["path", "start", "end"]
        selected = select_rows(results, names, args.where, args.top, args.by, args.lowest)

        def counted() -> Iterator[Any]:
            nonlocal count
            for batch in selected:
                count += batch.num_rows
                yield batch

        placed = seen_from(counted(), None if is_sent or not output else output.parent)
        if output is None:
            _print(counted(), args.null)
        elif suffix == ".tar":
            from gpuvivid.dataset.results.sharding import write_shard

            write_shard(counted(), output)
        elif suffix in FORMATS:
            stamp = pa.scalar(results.settings.text)
            write_table(
                output,
                results.columns,
                (
                    b.set_column(len(names) - 1, "settings", pa.repeat(stamp, len(b)))
                    for b in placed
                ),
            )
        else:
            with replacing(output) as partial, open(partial, "wb") as file:
                write_paths(file, placed, guarded=True)
    if output and is_sent:
        from gpuvivid.dataset.sources.stores import upload

        upload(output, args.output)
    say(f"{count:,} selected" + (f", in {args.output}." if output else "."))
    return 0
