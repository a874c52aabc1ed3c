"""The `gpuvivid compare` command."""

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

_DEFAULT_MEASURES = "vividness,chroma,lightness,colorfulness,li_vividness,li_depth"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="an image, a video or a results file")
    parser.add_argument("b", metavar="B", help="another of the same kind")
    options.add_measures(
        parser, _DEFAULT_MEASURES.replace(",", ", ") + "; for results, those that both have"
    )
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


def _print_changes(changes: list[Change], paired_things: str) -> None:
    has_interval = any(change.low is not None for change in changes)
    has_pairs = any(change.largest for change in changes)
    change_headings = ["change", "relative"]
    if has_interval:
        change_headings += ["95% interval", "distance"]
    headings = ["measure", "A", "B", *change_headings]
    if has_pairs:
        headings += [f"{paired_things} up", "down", "largest change"]
    rows = []
    for change in changes:
        relative = "" if change.percent is None else f"{change.percent:+.1f}%"
        row: list[object] = [change.measure, change.a, change.b, f"{change.change:+.4f}", relative]
        if has_interval:
            row += [f"{change.low:+.4f} to {change.high:+.4f}", change.distance]
        if has_pairs:
            row += [change.rose, change.fell, change.largest]
        rows.append(row)
    print_table(headings, rows, numeric=change_headings)


def _print_flags(flags: dict[str, list[float | None]]) -> None:
    rows = []
    for flag, shares in flags.items():
        rows.append([flag, *("" if share is None else f"{share:.1%}" for share in shares)])
    print()
    print_table(["flag", "A", "B"], rows, numeric=("A", "B"))


def _print_json(changes: list[Change], flags: dict[str, list[float | None]]) -> None:
    print(json.dumps([change._asdict() | {"flags": flags} for change in changes], indent=2))


def _holds_results(name: str) -> bool:
    if is_url(name):
        return "." + extension_of(name) in FORMATS
    return Path(name).is_file() and is_results(Path(name))


def _run_on_results(args: Namespace, settings: Settings) -> int:
    check_figure(args.plot, args.overwrite, args.a, args.b)
    defaults = Settings(FileOptions(request=Request(settings.measures)))
    if settings.text != defaults.text:
        raise ValueError("results are compared as they were scored; only -m applies to them")
    comparison = compare_results(
        open_results(args.a),
        open_results(args.b),
        measures=settings.measures if args.measures else None,
        may_pair=not args.unpaired,
    )
    if args.plot:
        figure = new_figure()
        plot_sets(figure, comparison, (shown_name(args.a), shown_name(args.b)))
        save_figure(figure, args.plot)
    if args.json:
        _print_json(comparison.changes, comparison.flags)
    else:
        _print_changes(comparison.changes, "files")
        _print_flags(comparison.flags)
    say(comparison.note)
    return 0


def _run_on_media(args: Namespace, settings: Settings) -> int:
    if args.plot:
        raise ValueError("--plot is for two results files")
    backend = get_backend(args.backend, args.threads)
    a = score_named(args.a, settings.options, backend)
    b = score_named(args.b, settings.options, backend)
    changes = compare_files(a, b)
    if args.json:
        _print_json(changes, flags={})
    else:
        _print_changes(changes, "frames")
    damaged = [result for result in (a, b) if result.status != "ok"]
    notes = [f"{result.path}: {result.message}." for result in damaged]
    if a.frames != b.frames:
        notes.append(f"A has {a.frames} frames and B has {b.frames}.")
    if notes:
        say(" ".join(notes))
    return 1 if damaged else 0


def run(args: Namespace) -> int:
    """Compare two results files or two media files, and return 1 if either is damaged."""
    a_holds_results = _holds_results(args.a)
    b_holds_results = _holds_results(args.b)
    measures = options.measures_of(args, _DEFAULT_MEASURES)
    settings = Settings(options.options_of(args, measures=measures))
    if a_holds_results != b_holds_results:
        raise ValueError(
            f"only {args.a if a_holds_results else args.b} holds results; give two results "
            "files or two media files"
        )
    return _run_on_results(args, settings) if a_holds_results else _run_on_media(args, settings)
