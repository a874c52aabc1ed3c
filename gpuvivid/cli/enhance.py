"""gpuvivid enhance"""

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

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
from gpuvivid.dataset.sources.names import on_disk
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.enhancing import Enhanced, Recipe, enhance_file
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import cause_of, naming
from gpuvivid.files.steadying import look_of_file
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


def _recipe(args: Namespace, backend: Backend) -> Recipe:
    scored = None if args.steady else args.reference
    if sum(value is not None for value in (args.vibrancy, args.target, scored)) > 1:
        raise ValueError("choose one of --vibrancy, --target and --reference")
    operations, look = operations_of(args), None
    target = score_named(scored, FileOptions(), backend).overall if scored else args.target
    if args.steady and args.reference:
        with naming(args.reference):
            look = look_of_file(open_named(args.reference), backend)
    if target is None and not operations and not args.steady:
        raise ValueError("name an edit, such as --vibrancy, --target, --steady or --adjust")
    if args.smooth is not None and (target is None or not 0.1 <= args.smooth <= 3600):
        raise ValueError("--smooth takes 0.1 to 3600 seconds, and needs --target or --reference")
    if args.quality is not None and not 1 <= args.quality <= 100:
        raise ValueError(f"--quality is {args.quality}; it must lie from 1 to 100")
    target = None if target is None else check_target(target)
    return Recipe(
        operations, target, args.method, args.smooth, args.quality, args.codec, args.steady, look
    )


def _jobs(source: Path, output: Path) -> list[tuple[Entry, Path]]:
    source.stat()
    identify = Identifier().file
    if not source.is_dir():
        target = output / source.name if output.is_dir() else output
        return [(entry_for(identify(str(source))), target)]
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
            jobs.append((entry_for(identify(found.path), is_named=False), output / name))
    return jobs


def _describe(entry: Entry, done: Enhanced) -> str:
    scores = f"vividness {done.before.overall:.4f} -> {done.after.overall:.4f}"
    line = f"{entry.name} -> {done.output}: {scores}"
    amounts = (
        dict.fromkeys(f"{a:.3f}" for a in (done.amounts.min(), done.amounts.max()))
        if len(done.amounts)
        else {}
    )
    return printable(line + (f" (vibrancy {' to '.join(amounts)})" if amounts else ""))


def run(args: Namespace) -> int:
    backend = get_backend(args.backend, args.threads)
    recipe, jobs, failed = _recipe(args, backend), _jobs(args.input, args.output), False
    inputs = {os.path.realpath(on_disk(entry.name)) for entry, _ in jobs}
    for entry, output in jobs:
        if os.path.realpath(output) in inputs:
            raise ValueError(f"{output} is an input, which is never changed; name another output")
        if output.parent.exists() or not args.input.is_dir():
            check_output(output, args.overwrite, on_disk(entry.name), args.reference or "")

    def check_other(path: Path) -> None:
        if path in (output for _, output in jobs) or os.path.realpath(path) in inputs:
            raise ValueError(f"it would be written as {path}, which is another file's name")
        check_output(path, args.overwrite)

    for entry, output in jobs:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            done = enhance_file(
                Path(on_disk(entry.name)),
                output,
                recipe,
                backend,
                check_other if args.input.is_dir() else None,
            )
        except (OSError, ValueError) as error:
            skipped = entry.is_stray(error) or (
                isinstance(error, NoPictureError) and not entry.is_named
            )
            failed |= not skipped
            say(f"{'skipped' if skipped else 'error'}: {entry.name}: {cause_of(error)}")
            continue
        print(_describe(entry, done), flush=True)
        for remark in done.remarks:
            say(f"warning: {entry.name}: {remark}")
    return int(failed)
