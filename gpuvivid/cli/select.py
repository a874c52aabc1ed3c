"""gpuvivid select"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.terminal import binary_output, printable, say
from gpuvivid.dataset.results.selection import (
    parse_top,
    select_rows,
    with_paths_from,
    write_paths,
)
from gpuvivid.dataset.results.unfinished import gathered
from gpuvivid.dataset.sources.names import local_output_path
from gpuvivid.media.urls import is_url, public_url
from gpuvivid.tables.writing import FORMATS, write_table


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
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
        help="a manifest (.csv, .jsonl, .parquet), a shard (.tar, .tgz) or a list of paths (.txt)",
    )
    add("-0", "--null", action="store_true", help="end each printed path with NUL, for xargs -0")
    options.add_encoding(parser)
    options.add_overwrite(parser)


def _print(batches: Iterator[pa.RecordBatch], null: bool) -> None:
    if sys.stdout.isatty() and not null:
        batches = (
            b.set_column(0, "path", pa.array(map(printable, b["path"].to_pylist())))
            for b in batches
            if b.num_rows
        )
    write_paths(binary_output(), batches, "\0" if null else "\n")
    sys.stdout.flush()


def _is_shard(output: Path) -> bool:
    if output.suffix.lower() in FORMATS:
        return False
    from gpuvivid.dataset.results.webdataset import is_webdataset_name

    return is_webdataset_name(output.name)


def _check_remote_output(url: str, overwrite: bool) -> None:
    from gpuvivid.media.remote import check_writable, stat

    if not overwrite:
        with suppress(FileNotFoundError):
            stat(url)
            raise ValueError(f"{public_url(url)} exists; pass --overwrite to replace it")
    check_writable(url)


def run(args: Namespace) -> int:
    """Print or write the selected rows."""
    output = local_output_path(args.output) if args.output else None
    is_remote = is_url(args.output or "")
    is_table = output is not None and output.suffix.lower() in FORMATS
    is_shard = output is not None and _is_shard(output)
    if output:
        check_output(output, args.overwrite or is_remote, *args.results)
    if is_remote:
        if args.output in args.results:
            name = public_url(args.output)
            raise ValueError(f"{name} is the input, which is never changed; name another output")
        _check_remote_output(args.output, args.overwrite)
    count = 0
    with gathered(args.results, args.encoding) as results:
        names = list(results.columns) if is_table or is_shard else ["path", "start", "end"]
        selected = select_rows(results, names, args.where, args.top, args.by, args.lowest)

        def counted() -> Iterator[pa.RecordBatch]:
            nonlocal count
            for batch in selected:
                count += batch.num_rows
                yield batch

        placed = with_paths_from(counted(), None if is_remote or not output else output.parent)
        if output is None:
            _print(counted(), args.null)
        elif is_shard:
            from gpuvivid.dataset.results.webdataset import write_shard

            write_shard(output, results.columns, counted())
        elif is_table:
            write_table(output, results.columns, placed)
        else:
            with replacing(output) as partial, open(partial, "wb") as file:
                write_paths(file, placed, guarded=True)
    if output and is_remote:
        from gpuvivid.media.remote import upload

        if args.overwrite:
            upload(output, args.output)
        else:
            upload(output, args.output, replacing=None)
    say(f"{count:,} selected" + (f", in {args.output}." if output else "."))
    return 0
