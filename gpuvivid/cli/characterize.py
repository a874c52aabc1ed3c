"""The `gpuvivid characterize` command."""

import json
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import NamedTuple

from gpuvivid.arrays.characterization import HUE_GROUPS, Characterization, describe_dominant
from gpuvivid.atomic import check_output
from gpuvivid.cli import options
from gpuvivid.cli.figures import FIGURE_SUFFIXES, new_figure, save_figure
from gpuvivid.cli.terminal import printable, say
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.lookup import list_entries
from gpuvivid.dataset.sources.names import below_shared_folder
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import cause_of, score_source

_MEANINGS = {
    "luminance": {"A": "high contrast", "B": "dark", "C": "light", "D": "middle"},
    "saturation": {"A": "high contrast", "B": "dull", "C": "saturated", "D": "middle"},
    "triangle": {"λ": "dark", "σ": "moderately chromatic", "Λ": "light", "Σ": "highly chromatic"},
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files, folders or globs")
    parser.add_argument(
        "--window", type=int, default=5, metavar="N", help="the sliding window's side (default: 5)"
    )
    parser.add_argument(
        "--hue-location", choices=("mean", "median"), default="mean", help="for the hue plot"
    )
    parser.add_argument(
        "--json", action="store_true", help="print a JSON object for each file, one to a line"
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="OUT",
        help="draw the sheet of figures: a file, or a folder for several",
    )
    options.add_overwrite(parser)
    options.add_backend(parser)
    options.add_sampling(parser)
    options.add_tags(parser)


class _Outcome(NamedTuple):
    """One file's status and message, and its characterisation if it has one."""

    status: str
    message: str
    characterization: Characterization | None = None


def _characterize(entry: Entry, file_options: FileOptions, backend: Backend) -> _Outcome:
    try:
        result = score_source(entry.open(), file_options, backend)
    except (OSError, ValueError) as error:
        status = "skipped" if entry.is_stray(error) else "error"
        return _Outcome(status=status, message=cause_of(error))
    if result.scores and not result.characterization:
        side = file_options.window
        message = f"no whole {side}x{side} window fits in it; use a smaller --window"
        return _Outcome(status="error", message=message)
    return _Outcome(
        status=result.status, message=result.message, characterization=result.characterization
    )


def _as_text(name: str, result: Characterization) -> str:
    lines = [printable(name)]
    for kind, meanings in _MEANINGS.items():
        word = getattr(result, f"{kind}_word")
        shares = getattr(result, f"{kind}_shares")
        regions = word.replace("'", "")
        parts = [f"{region} {meanings[region]} {shares[region]:.1%}" for region in regions]
        lines.append(f"  {kind:<11} {word:<8} {', '.join(parts)}")
    variety = "monochromatic" if result.monochromatic else "varied"
    dominant = describe_dominant(result)
    lines.append(
        f"  {'hue':<11} entropy {result.hue_entropy:.3f} ({variety}); dominant: {dominant}"
    )
    hue_shares = result.hue_counts / max(result.hue_counts.sum(), 1)
    parts = [f"{group} {share:.0%}" for group, share in zip(HUE_GROUPS, hue_shares)]
    lines.append(f"  {'':<11} {', '.join(parts)}")
    return "\n".join(lines)


def _as_json(name: str, outcome: _Outcome) -> str:
    record: dict[str, object] = {"path": name, "status": outcome.status, "message": outcome.message}
    if outcome.characterization:
        record.update(outcome.characterization.to_dict())
    record["format_version"] = 1
    return json.dumps(record, ensure_ascii=False)


def _plot_paths(entries: list[Entry], args: Namespace) -> dict[str, Path]:
    """Return where to save each file's plot, after checking that it may be written."""
    names = [entry.name for entry in entries]
    if args.plot.suffix.lower() in FIGURE_SUFFIXES:
        if len(entries) > 1:
            raise ValueError(f"there are {len(entries)} files, so --plot must name a folder")
        paths = dict.fromkeys(names, args.plot)
    else:
        file_names = [name.replace("/", "_") + ".png" for name in below_shared_folder(names)]
        paths = {name: args.plot / file_name for name, file_name in zip(names, file_names)}
        args.plot.mkdir(exist_ok=True)
    for name, path in paths.items():
        check_output(path, args.overwrite, name)
    return paths


def _save_plot(
    entry: Entry, result: Characterization, file_options: FileOptions, backend: Backend, path: Path
) -> None:
    from gpuvivid.views.plots import plot_characterization
    from gpuvivid.views.thumbnails import middle_frame, render

    image = render(middle_frame(entry.open(), file_options), side=600, backend=backend)
    figure = plot_characterization(result, new_figure(12, 7.6), image)
    title = f"{os.path.basename(entry.name)}, {result.window}×{result.window} windows"
    figure.suptitle(printable(title), parse_math=False)
    save_figure(figure, path)


def run(args: Namespace) -> int:
    """Print each file's characterisation, and return 1 if any file failed or is damaged."""
    file_options = options.options_of(args, characterize=True)
    if args.plot:
        file_options = file_options._replace(hue_location=args.hue_location, plots=True)
    backend = get_backend(args.backend, args.threads)
    entries = list_entries(args.paths)
    if not entries:
        raise ValueError(f"there are no files in {', '.join(args.paths)}")
    plot_paths = _plot_paths(entries, args) if args.plot else {}
    exit_status = 0
    for entry in entries:
        outcome = _characterize(entry, file_options, backend)
        result = outcome.characterization
        if outcome.status in ("error", "partial"):
            exit_status = 1
        if args.json:
            print(_as_json(entry.name, outcome))
        elif result:
            print(_as_text(entry.name, result))
        if outcome.message:
            say(f"{outcome.status}: {entry.name}: {outcome.message}")
        if result and plot_paths:
            _save_plot(entry, result, file_options, backend, plot_paths[entry.name])
    return exit_status
