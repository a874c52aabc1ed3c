"""gpuvivid characterize"""

import json
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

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


def _describe(name: str, c: Characterization) -> str:
    lines = [printable(name)]
    for kind, meanings in _MEANINGS.items():
        word, shares = getattr(c, f"{kind}_word"), getattr(c, f"{kind}_shares")
        parts = (
            f"{region} {meanings[region]} {shares[region]:.1%}" for region in word if region != "'"
        )
        lines.append(f"  {kind:<11} {word:<8} {', '.join(parts)}")
    verdict = "monochromatic" if c.monochromatic else "varied"
    lines.append(
        f"  {'hue':<11} entropy {c.hue_entropy:.3f} ({verdict}); dominant: {describe_dominant(c)}"
    )
    shares = c.hue_counts / max(c.hue_counts.sum(), 1)
    lines.append(
        " " * 14 + ", ".join(f"{group} {share:.0%}" for group, share in zip(HUE_GROUPS, shares))
    )
    return "\n".join(lines)


def _sheets(entries: list[Entry], args: Namespace) -> dict[str, Path]:
    if args.plot.suffix.lower() in FIGURE_SUFFIXES:
        if len(entries) > 1:
            raise ValueError(f"there are {len(entries)} files, so --plot must name a folder")
        sheets = {entry.name: args.plot for entry in entries}
    else:
        names = [entry.name for entry in entries]
        flat = (name.replace("/", "_") + ".png" for name in below_shared_folder(names))
        sheets = {name: args.plot / sheet for name, sheet in zip(names, flat)}
        args.plot.mkdir(exist_ok=True)
    for name, sheet in sheets.items():
        check_output(sheet, args.overwrite, name)
    return sheets


def _draw(
    entry: Entry, c: Characterization, chosen: FileOptions, backend: Backend, path: Path
) -> None:
    from gpuvivid.views.plots import plot_characterization
    from gpuvivid.views.thumbnails import middle_frame, render

    image = render(middle_frame(entry.open(), chosen), 600, backend)
    figure = plot_characterization(c, new_figure(12, 7.6), image)
    figure.suptitle(
        printable(f"{os.path.basename(entry.name)}, {c.window}×{c.window} windows"),
        parse_math=False,
    )
    save_figure(figure, path)


def run(args: Namespace) -> int:
    chosen = options.options_of(args, characterize=True)
    chosen = chosen._replace(
        hue_location=args.hue_location if args.plot else None, plots=bool(args.plot)
    )
    backend, entries = (
        get_backend(args.backend, args.threads),
        list_entries(args.paths),
    )
    if not entries:
        raise ValueError(f"there are no files in {', '.join(args.paths)}")
    sheets, failed = _sheets(entries, args) if args.plot else {}, False
    for entry in entries:
        c, status = None, "error"
        try:
            result = score_source(entry.open(), chosen, backend)
            c, status, message = result.characterization, result.status, result.message
            if result.scores and not c:
                status, message = (
                    "error",
                    f"no whole {args.window}x{args.window} window fits in it; use a "
                    "smaller --window",
                )
        except (OSError, ValueError) as error:
            status = "skipped" if entry.is_stray(error) else "error"
            message = cause_of(error)
        failed |= status in ("error", "partial")
        if args.json:
            record = {
                "path": entry.name,
                "status": status,
                "message": message,
                **(c.to_dict() if c else {}),
            }
            print(json.dumps({**record, "format_version": 1}, ensure_ascii=False))
        elif c:
            print(_describe(entry.name, c))
        if message:
            say(f"{status}: {entry.name}: {message}")
        if c and sheets:
            _draw(entry, c, chosen, backend, sheets[entry.name])
    return int(failed)
