"""The `gpuvivid enhance` command."""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gpuvivid.arrays.matching import check_target
from gpuvivid.atomic import check_output
from gpuvivid.cli import options
from gpuvivid.cli.edits import add_edits, operations_of
from gpuvivid.cli.files import score_named
from gpuvivid.cli.terminal import printable, say
from gpuvivid.dataset.containers.recognition import container_kind
from gpuvivid.dataset.sources.entry import Entry, entry_for
from gpuvivid.dataset.sources.finding import Finder
from gpuvivid.dataset.sources.identity import Identifier
from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.dataset.sources.names import unescaped_path
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.enhancing import Enhanced, Recipe, enhance_file
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import cause_of, naming
from gpuvivid.files.steadying import summarize_file_colors
from gpuvivid.media.source import NoPictureError
from gpuvivid.media.video.encoders import ENCODERS


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a file or a folder")
    add(
        "output",
        type=Path,
        metavar="OUT",
        help="a file, whose extension gives the format, or a folder",
    )
    add("--target", type=float, metavar="VIVIDNESS", help="find the vibrancy that gives this score")
    add("--reference", metavar="FILE", help="find the vibrancy that gives this file's score")
    add(
        "--smooth",
        type=float,
        metavar="SECONDS",
        help="let a video's amount follow its scenes, over this long",
    )
    add(
        "--steady",
        action="store_true",
        help="remove drift and flicker, within each shot or against --reference",
    )
    add_edits(parser)
    add(
        "--quality",
        type=int,
        metavar="1..100",
        help="of lossy output (default: 95 for JPEG and WebP, else 90)",
    )
    add("--codec", choices=list(ENCODERS), help="of video output (default: the input's)")
    options.add_overwrite(parser)
    options.add_backend(parser)


class _Job(NamedTuple):
    """A file to enhance, and where to write it."""

    entry: Entry
    output: Path


def _recipe(args: Namespace, backend: Backend) -> Recipe:
    """Check the flags, read any reference file, and return what to do to each file."""
    # With --steady, the reference gives the colours to match. Otherwise it gives the target.
    target_file = None if args.steady else args.reference
    given = [value for value in (args.vibrancy, args.target, target_file) if value is not None]
    if len(given) > 1:
        raise ValueError("choose one of --vibrancy, --target and --reference")
    operations = operations_of(args)
    target = args.target
    if target_file:
        target = score_named(target_file, FileOptions(), backend).overall
    reference = None
    if args.steady and args.reference:
        with naming(args.reference):
            reference = summarize_file_colors(open_named(args.reference), backend)
    if target is None and not operations and not args.steady:
        raise ValueError("name an edit, such as --vibrancy, --target, --steady or --adjust")
    if args.smooth is not None and (target is None or not 0.1 <= args.smooth <= 3600):
        raise ValueError("--smooth takes 0.1 to 3600 seconds, and needs --target or --reference")
    if args.quality is not None and not 1 <= args.quality <= 100:
        raise ValueError(f"--quality is {args.quality}; it must lie from 1 to 100")
    return Recipe(
        operations=operations,
        target=None if target is None else check_target(target),
        method=args.method,
        smooth=args.smooth,
        quality=args.quality,
        codec=args.codec,
        steady=args.steady,
        reference=reference,
    )


def _list_jobs(source: Path, output: Path) -> list[_Job]:
    """Return a job for the file `source`, or one for each file below the folder `source`."""
    source.stat()  # raises if it is missing
    identify = Identifier().file
    if not source.is_dir():
        if output.is_dir():
            output = output / source.name
        return [_Job(entry=entry_for(identify(str(source))), output=output)]
    if output.resolve().is_relative_to(source.resolve()):
        raise ValueError(f"{output} is inside the input folder, which is never changed")
    if output.is_file():
        raise ValueError(f"{output} is a file, but a folder's output is a folder")
    jobs = []
    for found in Finder(Counter()).walk_folder(str(source)):
        name = os.path.relpath(found.path, source)
        if found.error:
            raise found.error
        if not container_kind(name):
            if name.lower().endswith((".heic", ".heif")):
                name += ".png"
            entry = entry_for(identify(found.path), is_named=False)
            jobs.append(_Job(entry=entry, output=output / name))
    return jobs


def _result_line(entry: Entry, enhanced: Enhanced) -> str:
    scores = f"vividness {enhanced.before.overall:.4f} -> {enhanced.after.overall:.4f}"
    line = f"{entry.name} -> {enhanced.output}: {scores}"
    if len(enhanced.amounts):
        low = f"{enhanced.amounts.min():.3f}"
        high = f"{enhanced.amounts.max():.3f}"
        line += f" (vibrancy {low})" if low == high else f" (vibrancy {low} to {high})"
    return printable(line)


def run(args: Namespace) -> int:
    """Enhance a file or a folder, and return 1 if any file failed."""
    backend = get_backend(args.backend, args.threads)
    recipe = _recipe(args, backend)
    jobs = _list_jobs(args.input, args.output)
    is_folder = args.input.is_dir()
    inputs = {os.path.realpath(unescaped_path(entry.name)) for entry, _ in jobs}
    for entry, output in jobs:
        if os.path.realpath(output) in inputs:
            raise ValueError(f"{output} is an input, which is never changed; name another output")
        if output.parent.exists() or not is_folder:
            check_output(output, args.overwrite, unescaped_path(entry.name), args.reference or "")

    def check_new_name(path: Path) -> None:
        if any(job.output == path for job in jobs) or os.path.realpath(path) in inputs:
            raise ValueError(f"it would be written as {path}, which is another file's name")
        check_output(path, args.overwrite)

    exit_status = 0
    for entry, output in jobs:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            enhanced = enhance_file(
                Path(unescaped_path(entry.name)),
                output,
                recipe,
                backend,
                check_new_name=check_new_name if is_folder else None,
            )
        except (OSError, ValueError) as error:
            has_no_picture = isinstance(error, NoPictureError)
            if entry.is_stray(error) or (has_no_picture and not entry.is_named):
                say(f"skipped: {entry.name}: {cause_of(error)}")
            else:
                say(f"error: {entry.name}: {cause_of(error)}")
                exit_status = 1
            continue
        print(_result_line(entry, enhanced), flush=True)
        for warning in enhanced.warnings:
            say(f"warning: {entry.name}: {warning}")
    return exit_status
