"""gpuvivid compare"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.cli import options
from gpuvivid.cli.files import score_named
from gpuvivid.cli.terminal import print_table, say
from gpuvivid.dataset.results.reading import open_results
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.tolerant import is_results
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.program import Request
from gpuvivid.files.options import FileOptions
from gpuvivid.views.comparison import Change, compare_files, compare_results

_USUAL = "vividness,chroma,lightness,colorfulness,li_vividness,li_depth"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="an image, a video or a results file")
    parser.add_argument("b", metavar="B", help="another of the same kind")
    options.add_measures(parser, _USUAL.replace(",", ", ") + "; for results, those that both have")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_backend(parser)
    options.add_sampling(parser)
    options.add_tags(parser)
    options.add_viewing(parser)


def _show(changes: list[Change], unit: str) -> None:
    has_pairs = any(change.largest for change in changes)
    rows = [
        [c.measure, c.a, c.b, f"{c.change:+.4f}", "" if c.percent is None else f"{c.percent:+.1f}%"]
        + ([c.rose, c.fell, c.largest] if has_pairs else [])
        for c in changes
    ]
    pairs = [f"{unit} up", "down", "largest change"] if has_pairs else []
    print_table(
        ["measure", "A", "B", "change", "relative", *pairs], rows, numeric=("change", "relative")
    )


def run(args: Namespace) -> int:
    kinds = [Path(name).is_file() and is_results(Path(name)) for name in (args.a, args.b)]
    settings = Settings(options.options_of(args, measures=options.measures_of(args, _USUAL)))
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"only {args.a if kinds[0] else args.b} holds results; give two results "
            "files or two media files"
        )
    damaged = []
    if kinds[0]:
        if settings.text != Settings(FileOptions(Request(settings.measures))).text:
            raise ValueError("results are compared as they were scored; only -m applies to them")
        measures = settings.measures if args.measures else None
        changes, note = compare_results(open_results(args.a), open_results(args.b), measures)
    else:
        backend = get_backend(args.backend, args.threads)
        a, b = (score_named(name, settings.options, backend) for name in (args.a, args.b))
        changes, damaged = (
            compare_files(a, b),
            [f"{r.path}: {r.message}." for r in (a, b) if r.status != "ok"],
        )
        note = " ".join(
            damaged + [f"A has {a.frames} frames and B has {b.frames}."] * (a.frames != b.frames)
        )
    if args.json:
        print(json.dumps([change._asdict() for change in changes], indent=2))
    else:
        _show(changes, "files" if kinds[0] else "frames")
    if note:
        say(note)
    return int(bool(damaged))
