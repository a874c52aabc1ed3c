"""Enhances one file, and scores it before and after."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuvivid.arrays.applying import apply, describe_shortfall
from gpuvivid.arrays.matching import describe_strain
from gpuvivid.arrays.operations import SCALES, Operation, vibrancy_operation
from gpuvivid.atomic import replacing
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.files.fidelity import describe
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.rewriting import Editor, Rewriter, Written
from gpuvivid.files.steadying import Look, Steadier
from gpuvivid.files.targeting import amounts_for
from gpuvivid.media.frame import Frame
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import NoPictureError, UnwritableError


class Recipe(NamedTuple):
    operations: tuple[Operation, ...] = ()
    target: float | None = None
    """Reached by vibrancy, after the operations."""
    method: str = "yuv"
    smooth: float | None = None
    """Seconds over which a video's amount may change. None keeps one amount for the clip."""
    quality: int | None = None
    codec: str | None = None
    steady: bool = False
    """It comes before the operations."""
    look: Look | None = None
    """What to hold a steadied clip to, in place of its own opening."""


class Enhanced(NamedTuple):
    before: FileScore
    after: FileScore
    amounts: Array
    """The vibrancy amounts that the target called for."""
    output: Path
    remarks: list[str]


def _editor(
    rewriter: Rewriter, frames: int, recipe: Recipe, backend: Backend
) -> tuple[Editor, Array, list[str]]:
    """What edits a frame, the amounts that it uses for a target, and warnings."""
    with closing(rewriter.open()) as reader:
        steadier = Steadier(reader, recipe.look, backend) if recipe.steady else None

        def fixed(frame: Frame) -> Picture:
            picture = steadier(frame) if steadier else frame.picture
            for operation in recipe.operations:
                picture = apply(picture, operation, backend)
            return picture

        adjustments = [operation for operation in recipe.operations if operation.name in SCALES]
        middle = list(reader.frames(Sampling(1))) if adjustments else []
        found = (describe_shortfall(f.picture, op, backend) for f in middle for op in adjustments)
        remarks = list(filter(None, found))
        if recipe.target is None:
            return fixed, np.empty(0), remarks
        times, amounts = amounts_for(
            reader, frames, fixed, recipe.target, recipe.method, recipe.smooth, backend
        )

    def edit(frame: Frame) -> Picture:
        amount = float(np.interp(frame.time, times, amounts))
        return apply(fixed(frame), vibrancy_operation(amount, recipe.method), backend)

    return edit, amounts, remarks


def enhance_file(
    source: Path,
    output: Path,
    recipe: Recipe,
    backend: Backend,
    may_rename: Callable[[Path], None] | None = None,
) -> Enhanced:
    """With `may_rename`, which checks a name, a format that cannot be written gets another."""
    before = describe(source, backend)
    if before.score.status == "skipped":
        raise NoPictureError(before.score.message)
    if before.score.status == "partial":
        raise MediaError(f"{before.score.message}; a damaged file is not enhanced")
    rewriter = Rewriter(source, before, backend, recipe.quality)
    edit, amounts, remarks = _editor(rewriter, before.score.frames, recipe, backend)

    def write(path: Path, codec: str | None) -> Written:
        with replacing(path) as partial:
            return rewriter.write(partial, path.suffix.lower(), edit, codec)

    try:
        after, lost = write(output, recipe.codec)
    except UnwritableError as error:
        suffix = output.suffix.lower()
        cure = rewriter.cure(suffix, recipe.codec)
        if cure is None or may_rename is None or recipe.codec:
            steps = [f"name a {cure} output"] * (cure != suffix) + ["leave out --codec"] * bool(
                recipe.codec
            )
            raise MediaError(f"{error}; {' and '.join(steps)}" if cure else str(error)) from error
        may_rename(output := output.with_name(output.name + cure))
        after, lost = write(output, None)
        remarks.append(f"{error}, so it is written as {cure}")
    if "rotation" in before.looks and not recipe.codec and after.codec != before.score.codec:
        remarks.append(f"it is written as {after.codec}, since {before.score.codec} would not do")
    if recipe.target is not None:
        achieved = recipe.target if recipe.smooth else after.overall
        remarks.append(describe_strain(recipe.target, achieved, amounts.max(), recipe.method))
    return Enhanced(before.score, after, amounts, output, list(filter(None, remarks + lost)))
