"""gpuvivid enhance"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.arrays.matching import TOLERANCE, check_target, describe_miss
from gpuvivid.arrays.operations import (
    METHODS,
    SCALES,
    Operation,
    adjust_operation,
    runge_operation,
    vibrancy_operation,
)
from gpuvivid.atomic import check_output
from gpuvivid.cli import options
from gpuvivid.cli.files import score_named
from gpuvivid.cli.terminal import printable, say
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.listing import items_of
from gpuvivid.dataset.sources.names import on_disk, storable
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.enhancing import Enhanced, Recipe, enhance_file
from gpuvivid.files.options import FileOptions
from gpuvivid.files.scoring import cause_of
from gpuvivid.media.source import NoPictureError
from gpuvivid.media.video.encoding import ENCODERS

_RUNGE = ("grayness_power", "lightness_power", "hue_shift", "hue_contrast")


def _adjustment(text: str) -> Operation:
    scale, equals, amount = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} must be SCALE=AMOUNT, as in cho_vividness=5")
    return adjust_operation(scale.strip(), float(amount))


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="a file or a folder")
    add(
        "output",
        type=Path,
        metavar="OUT",
        help="a file, whose extension gives the format, or a folder",
    )
    add("--vibrancy", type=float, metavar="AMOUNT", help="0 changes nothing; 0.5 is a clear boost")
    add("--target", type=float, metavar="VIVIDNESS", help="find the vibrancy that gives this score")
    add("--reference", metavar="FILE", help="find the vibrancy that gives this file's score")
    add("--method", choices=METHODS, default="yuv", help="of vibrancy (default: yuv)")
    add(
        "--smooth",
        type=float,
        metavar="SECONDS",
        help="let a video's amount follow its scenes, over this long",
    )
    add(
        "--adjust",
        type=options.checked(_adjustment),
        action="append",
        default=[],
        metavar="SCALE=AMOUNT",
        help=", ".join(SCALES),
    )
    group = parser.add_argument_group("Runge edits")
    group.add_argument(
        "--grayness-power", type=float, metavar="P", help="above 1 moves colours away from mid-grey"
    )
    group.add_argument("--lightness-power", type=float, metavar="Q", help="above 1 darkens")
    group.add_argument("--hue-shift", type=float, metavar="DEGREES")
    group.add_argument(
        "--hue-contrast", type=float, metavar="ALPHA", help="push each hue away from its window's"
    )
    group.add_argument(
        "--window", type=int, default=5, metavar="N", help="for --hue-contrast (default: 5)"
    )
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
    if sum(value is not None for value in (args.vibrancy, args.target, args.reference)) > 1:
        raise ValueError("choose one of --vibrancy, --target and --reference")
    operations = list(args.adjust)
    if runge := {name: getattr(args, name) for name in _RUNGE if getattr(args, name) is not None}:
        operations.append(runge_operation(**runge, window=args.window))
    if args.vibrancy is not None:
        operations.append(vibrancy_operation(args.vibrancy, args.method))
    target = (
        score_named(args.reference, FileOptions(), backend).overall
        if args.reference
        else args.target
    )
    if target is None and not operations:
        raise ValueError(
            "name an edit: --vibrancy, --target, --reference, --adjust or a Runge edit"
        )
    if args.smooth is not None and (target is None or not 0.1 <= args.smooth <= 3600):
        raise ValueError("--smooth takes 0.1 to 3600 seconds, and needs --target or --reference")
    if args.quality is not None and not 1 <= args.quality <= 100:
        raise ValueError(f"--quality is {args.quality}; it must lie from 1 to 100")
    target = None if target is None else check_target(target)
    return Recipe(tuple(operations), target, args.method, args.smooth, args.quality, args.codec)


def _jobs(source: Path, output: Path) -> list[tuple[Item, Path]]:
    source.stat()
    if not source.is_dir():
        return [(Item(storable(str(source))), output / source.name if output.is_dir() else output)]
    if output.resolve().is_relative_to(source.resolve()):
        raise ValueError(f"{output} is inside the input folder, which is never changed")
    if output.is_file():
        raise ValueError(f"{output} is a file, but a folder's output is a folder")
    jobs = []
    for item in items_of(str(source), named=False):
        name = os.path.relpath(on_disk(item.name), source)
        if not (item.source and item.source.packing):  # not a member of an archive
            jobs.append(
                (
                    item,
                    output / (name + ".png" if name.lower().endswith((".heic", ".heif")) else name),
                )
            )
    return jobs


def _describe(item: Item, output: Path, done: Enhanced) -> str:
    line = (
        f"{item.name} -> {output}: vividness {done.before.overall:.4f} -> {done.after.overall:.4f}"
    )
    amounts = (
        dict.fromkeys(f"{a:.3f}" for a in (done.amounts.min(), done.amounts.max()))
        if len(done.amounts)
        else {}
    )
    return printable(line + (f" (vibrancy {' to '.join(amounts)})" if amounts else ""))


def run(args: Namespace) -> int:
    backend = get_backend(args.backend, args.threads)
    recipe, jobs, failed = _recipe(args, backend), _jobs(args.input, args.output), False
    inputs = {os.path.realpath(on_disk(item.name)) for item, _ in jobs}
    for item, output in jobs:
        if os.path.realpath(output) in inputs:
            raise ValueError(f"{output} is an input, which is never changed; name another output")
        if output.parent.exists() or not args.input.is_dir():
            check_output(output, args.overwrite, on_disk(item.name), args.reference or "")
    for item, output in jobs:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            done = enhance_file(Path(on_disk(item.name)), output, recipe, backend)
        except (OSError, ValueError) as error:
            skipped = item.is_stray(error) or (isinstance(error, NoPictureError) and not item.named)
            failed |= not skipped
            say(f"{'skipped' if skipped else 'error'}: {item.name}: {cause_of(error)}")
            continue
        print(_describe(item, output, done), flush=True)
        if (
            recipe.target is not None
            and not recipe.smooth
            and abs(done.after.overall - recipe.target) > TOLERANCE
        ):
            say(f"warning: {item.name}: {describe_miss(recipe.target, done.after.overall)}")
    return int(failed)
