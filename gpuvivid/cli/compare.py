"""gpuvivid compare"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.cli import options
from gpuvivid.cli.figures import check_figure, new_figure, save_figure
from gpuvivid.cli.files import score_named
from gpuvivid.cli.terminal import print_table, say
from gpuvivid.dataset.results.results_file import is_results, open_results
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.names import extension_of, shown_name
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.program import Request
from gpuvivid.files.file_options import FileOptions
from gpuvivid.media.urls import is_url
from gpuvivid.tables.writing import FORMATS
from gpuvivid.views.set_comparison import Change, compare_files, compare_results
from gpuvivid.views.sheets import plot_sets

_USUAL = "vividness,chroma,lightness,colorfulness,li_vividness,li_depth"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="an image, a video or a results file")
    parser.add_argument("b", metavar="B", help="another of the same kind")
    options.add_measures(parser, _USUAL.replace(",", ", ") + "; for results, those that both have")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--plot", type=Path, metavar="OUT", help="draw two results' distributions")
    parser.add_argument(
        "--unpaired", action="store_true", help="compare whole sets, though names match"
    )
    options.add_overwrite(parser)
    options.add_backend(parser)
    options.add_sampling(parser)
    options.add_tags(parser)
    options.add_viewing(parser)


def _show(changes: list[Change], unit: str) -> None:
    has_pairs = any(change.largest for change in changes)
    has_spread = any(change.low is not None for change in changes)
    rows = [
        [c.measure, c.a, c.b, f"{c.change:+.4f}", "" if c.percent is None else f"{c.percent:+.1f}%"]
        + ([f"{c.low:+.4f} to {c.high:+.4f}", c.distance] if has_spread else [])
        + ([c.rose, c.fell, c.largest] if has_pairs else [])
        for c in changes
    ]
    headings = [
        "measure",
        "A",
        "B",
        "change",
        "relative",
        *["95% interval", "distance"] * has_spread,
    ]
    print_table(headings + [f"{unit} up", "down", "largest change"] * has_pairs, rows, headings[3:])


def _show_flags(flags: dict[str, list[float | None]]) -> None:
    rows = [
        [flag, *("" if s is None else f"{s:.1%}" for s in shares)] for flag, shares in flags.items()
    ]
    print()
    print_table(["flag", "A", "B"], rows, ("A", "B"))


def _holds_results(name: str) -> bool:
    if is_url(name):
        return "." + extension_of(name) in FORMATS
    return Path(name).is_file() and is_results(Path(name))


def run(args: Namespace) -> int:
    kinds = [_holds_results(name) for name in (args.a, args.b)]
    settings = Settings(options.options_of(args, measures=options.measures_of(args, _USUAL)))
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"only {args.a if kinds[0] else args.b} holds results; give two results "
            "files or two media files"
        )
    damaged, flags = [], {}
    if args.plot and not kinds[0]:
        raise ValueError("--plot is for two results files")
    check_figure(args.plot, args.overwrite, args.a, args.b)
    if kinds[0]:
        if settings.text != Settings(FileOptions(Request(settings.measures))).text:
            raise ValueError("results are compared as they were scored; only -m applies to them")
        measures = settings.measures if args.measures else None
        found = compare_results(
            open_results(args.a), open_results(args.b), measures, not args.unpaired
        )
        changes, note, flags = found.changes, found.note, found.flags
        if args.plot:
            plot_sets(figure := new_figure(1, 1), found, (shown_name(args.a), shown_name(args.b)))
            save_figure(figure, args.plot)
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
        print(json.dumps([change._asdict() | {"flags": flags} for change in changes], indent=2))
    else:
        _show(changes, "files" if kinds[0] else "frames")
        if flags:
            _show_flags(flags)
    if note:
        say(note)
    return int(bool(damaged))
