"""gpuvivid score"""

import itertools
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from gpuvivid.cli import options
from gpuvivid.cli.summaries import describe_unverified, print_summary
from gpuvivid.cli.terminal import binary_output, print_table, say
from gpuvivid.dataset import run as dataset
from gpuvivid.dataset.execution import Execution
from gpuvivid.dataset.manifests.manifest import ManifestOptions
from gpuvivid.dataset.manifests.time_columns import TIME_UNITS
from gpuvivid.dataset.results.result_columns import WORDS
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.shards import Shard
from gpuvivid.files.flags import FLAGS
from gpuvivid.tables.columns import Columns

_MAX_COLUMNS = 4


def _bins(text: str) -> int | None:
    return None if text.lower() in ("none", "0") else int(text)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        metavar="PATH",
        help="files, folders, globs, archives or Parquet; or URLs",
    )
    options.add_measures(parser, "vividness")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help=".csv, .jsonl or .parquet; a run with one can resume",
    )
    add(
        "--format",
        choices=("table", "csv", "jsonl"),
        help="of standard output (default: a table on a terminal, else csv)",
    )
    add("--per-frame", metavar="OUT", help="also write each frame's scores")
    add(
        "--bins",
        type=_bins,
        default=1000,
        metavar="N",
        help="histogram bins, or none (default: 1000)",
    )
    add("--histograms", action="store_true", help="store each file's histograms")
    add(
        "--characterize",
        action="store_true",
        help="add the words, hue entropy and dominant chromaticities",
    )
    add(
        "--fast",
        action="store_true",
        help="estimate from fewer frames and pixels (vividness to 0.002)",
    )
    add("--window", type=int, default=5, metavar="N", help="for --characterize (default: 5)")
    add("--fail-if", metavar="EXPR", help="exit 1 if any row meets this, as in 'vividness < 0.05'")
    options.add_overwrite(parser, "start again, replacing the outputs")
    add("-q", "--quiet", action="store_true", help="no progress or summary")
    options.add_backend(parser)
    group = parser.add_argument_group("datasets")
    group.add_argument(
        "--manifest",
        metavar="FILE",
        help="a list of files: text, CSV, JSON or Parquet",
    )
    group.add_argument(
        "--path-column", metavar="NAME", help="the manifest's column of paths (default: path)"
    )
    group.add_argument("--root", metavar="DIR", help="where its paths start (default: its folder)")
    for name in ("start", "end"):
        group.add_argument(
            f"--{name}-column",
            metavar="NAME",
            help=f"its column of segments' {name}s (default: {name})",
        )
    group.add_argument(
        "--spans-column", metavar="NAME", help="its column of lists of [start, end] pairs"
    )
    group.add_argument(
        "--time-unit", choices=TIME_UNITS, help="of its starts and ends (default: seconds)"
    )
    options.add_header(group)
    group.add_argument("--remote", action="store_true", help="open the URLs that it lists")
    group.add_argument(
        "--skip-bad-rows", action="store_true", help="give its bad rows error rows, and go on"
    )
    group.add_argument(
        "--sequences",
        action="store_true",
        help="score each folder of numbered pictures as one clip",
    )
    options.add_encoding(group)
    group.add_argument(
        "--shard",
        type=options.checked(Shard.checked),
        metavar="I/N",
        help="score only part I of N, counting from 0; `gpuvivid merge` joins the parts",
    )
    group.add_argument(
        "--workers", type=int, metavar="N", help="processes (default: one for each core)"
    )
    group.add_argument(
        "--hang-timeout",
        type=float,
        default=120,
        metavar="SECONDS",
        help="give up on a file after this long without progress (default: 120)",
    )
    group.add_argument(
        "--ray",
        nargs="?",
        const=True,
        default=False,
        metavar="ADDRESS",
        help="run on Ray: this cluster, or a local one",
    )
    group.add_argument(
        "--nvdec", action="store_true", help="decode video on the GPU (not yet run on one)"
    )
    options.add_sampling(parser)
    options.add_tags(parser)
    options.add_viewing(parser)


def _show(settings: Settings, columns: Columns, batches: Iterator[Any]) -> None:
    rows = (row for batch in batches for row in batch.to_pylist())
    measures = list(settings.measures)
    words = [*WORDS, "dominant"] if settings.options.window else []
    while page := list(itertools.islice(rows, 1000)):
        if len(measures) > _MAX_COLUMNS:  # a row for each measure instead
            for row in page:
                table = [[name, row.get(name)] for name in (*measures, *words) if row["frames"]]
                print_table([row["path"], f"{row['status']} {row['message']}".strip()], table)
            continue
        lines = [
            [
                *(row["path"], row["status"], row["frames"] or None),
                f"{row['width']}x{row['height']}" if row["frames"] else "",
                *(row.get(name) for name in (*measures, *words)),
                row["message"] or " ".join(flag for flag in FLAGS if row.get(flag)),
            ]
            for row in page
        ]
        print_table(["path", "status", "frames", "size", *measures, *words, "notes"], lines)


def _write(form: str, columns: Columns, batches: Iterator[Any]) -> None:
    from gpuvivid.tables.texts import write_text  # Arrow loads while the workers run

    write_text(binary_output(), form, columns, batches)


def run(args: Namespace) -> int:
    settings = Settings(
        options.options_of(args, measures=options.measures_of(args, "vividness")), args.histograms
    )
    if isinstance(args.ray, str) and Path(args.ray).exists():
        raise ValueError(
            f"--ray took {args.ray} for a cluster's address; put the paths before --ray"
        )
    if args.format and args.output:
        raise ValueError("--format is for standard output; the extension of -o gives its format")
    form = args.format or ("table" if sys.stdout.isatty() else "csv")
    execution = Execution(
        backend=args.backend,
        workers=args.workers,
        threads=args.threads,
        ray=args.ray,
        hang_timeout=args.hang_timeout,
        progress=not args.quiet,
        may_fork=args.owns_process,
    )
    job = dataset.Job(
        settings=settings,
        paths=args.paths,
        manifest=args.manifest,
        manifest_options=ManifestOptions(**{n: getattr(args, n) for n in ManifestOptions._fields}),
        sequences=args.sequences,
        shard=args.shard,
        output=args.output,
        per_frame=args.per_frame,
        overwrite=args.overwrite,
        fail_if=args.fail_if,
    )
    sink = partial(_show, settings) if form == "table" else partial(_write, form)
    try:
        summary = dataset.run(job, execution, sink)
    except KeyboardInterrupt:
        if args.output:
            say("The same command goes on from here.")
        raise
    sys.stdout.flush()
    if not args.quiet:
        print_summary(summary, args.output, lists_faults=bool(args.output) or form != "table")
    elif summary.unverified:
        say(describe_unverified(summary))
    if summary.failing:
        say(
            f"{summary.failing:,} met --fail-if {args.fail_if!r}: "
            f"{', '.join(summary.examples['failing'])}"
        )
    faults = summary.counts["error"] + summary.counts["partial"] + summary.unverified
    return 1 if faults or summary.failing else 0
