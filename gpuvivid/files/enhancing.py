"""Enhances one file, and scores it before and after."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuvivid.arrays.applying import apply, describe_shortfall
from gpuvivid.arrays.matching import target_warning
from gpuvivid.arrays.operations import SCALES, Operation, vibrancy_operation
from gpuvivid.atomic import replacing
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.files.fidelity import describe
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.rewriting import FrameEdit, Rewriter, Written
from gpuvivid.files.steadying import ColorSummary, Steadier
from gpuvivid.files.targeting import amounts_for
from gpuvivid.media.frame import Frame
from gpuvivid.media.opening import Reader
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import NoPictureError, UnwritableError

_MIDDLE_FRAME = Sampling(frames=1)
"""Sampled frames are spread evenly over a clip, so a single one is in its middle."""


class Recipe(NamedTuple):
    """The edits to make to a file, and how to encode the result."""

    operations: tuple[Operation, ...] = ()
    target: float | None = None
    """The vividness to reach by vibrancy, after the operations."""
    method: str = "yuv"
    smooth: float | None = None
    """Seconds over which a video's amount may change. None keeps one amount for the clip."""
    quality: int | None = None
    codec: str | None = None
    steady: bool = False
    """Whether to remove drift and flicker, before the operations."""
    reference: ColorSummary | None = None
    """The colours that a steadied clip is matched to, in place of each shot's first frames."""


class Enhanced(NamedTuple):
    """The outcome of enhancing one file."""

    before: FileScore
    after: FileScore
    amounts: Array
    """The vibrancy amounts that the target called for."""
    output: Path
    warnings: list[str]


class _EditPlan(NamedTuple):
    """The function that edits each frame, with the vibrancy amounts that it uses for a target."""

    edit: FrameEdit
    amounts: Array
    warnings: list[str]


def _shortfall_warnings(reader: Reader, recipe: Recipe, backend: Backend) -> list[str]:
    """Return a warning for each adjustment of which the gamut undoes over half.

    An adjustment is an operation that moves colours along one of the appearance `SCALES`, such as
    Berns's depth. Each is tried alone, on the unedited middle frame.
    """
    adjustments = [operation for operation in recipe.operations if operation.name in SCALES]
    if not adjustments:
        return []
    warnings = []
    for frame in reader.frames(_MIDDLE_FRAME):
        for adjustment in adjustments:
            if shortfall := describe_shortfall(frame.picture, adjustment, backend):
                warnings.append(shortfall)
    return warnings


def _plan_edit(rewriter: Rewriter, frame_count: int, recipe: Recipe, backend: Backend) -> _EditPlan:
    """Read as much of the file as the recipe needs, and return how to edit its frames."""
    with closing(rewriter.open()) as reader:
        steadier = Steadier(reader, recipe.reference, backend) if recipe.steady else None

        def apply_operations(frame: Frame) -> Picture:
            picture = steadier(frame) if steadier else frame.picture
            for operation in recipe.operations:
                picture = apply(picture, operation, backend)
            return picture

        warnings = _shortfall_warnings(reader, recipe, backend)
        if recipe.target is None:
            return _EditPlan(edit=apply_operations, amounts=np.empty(0), warnings=warnings)
        times, amounts = amounts_for(
            reader,
            frame_count=frame_count,
            edit=apply_operations,
            target=recipe.target,
            method=recipe.method,
            smooth=recipe.smooth,
            backend=backend,
        )

    def edit(frame: Frame) -> Picture:
        amount = float(np.interp(frame.time, times, amounts))
        return apply(apply_operations(frame), vibrancy_operation(amount, recipe.method), backend)

    return _EditPlan(edit=edit, amounts=amounts, warnings=warnings)


def _with_advice(
    error: UnwritableError, suffix: str, working_suffix: str, codec: str | None
) -> str:
    """Return the error's message, with what to change in the command if that can be said."""
    if working_suffix == "":  # the source's own format works, but it has no suffix to suggest
        return str(error)
    steps = []
    if working_suffix != suffix:
        steps.append(f"name a {working_suffix} output")
    if codec:
        steps.append("leave out --codec")
    return f"{error}; {' and '.join(steps)}"


def _target_warnings(recipe: Recipe, after: FileScore, amounts: Array) -> list[str]:
    """Return a warning if the recipe's target was missed, or took an extreme amount.

    With `smooth`, the target is assumed to be reached, so only an extreme amount is reported.
    """
    if recipe.target is None:
        return []
    measured_or_assumed = recipe.target if recipe.smooth else after.overall
    warning = target_warning(recipe.target, measured_or_assumed, amounts.max(), recipe.method)
    return [warning] if warning else []


def enhance_file(
    source: Path,
    output: Path,
    recipe: Recipe,
    backend: Backend,
    check_new_name: Callable[[Path], None] | None = None,
) -> Enhanced:
    """Apply a recipe to `source`, and write the result to `output`.

    If the output's format cannot hold the result, this raises MediaError, unless it may rename the
    output by appending a suffix that works. It may if `check_new_name` is given and the recipe
    forces no codec. `check_new_name` then gets the new path, and raises if that must not be
    written. `Enhanced.output` is the path that was written.
    """
    before = describe(source, backend)
    if before.score.status == "skipped":
        raise NoPictureError(before.score.message)
    if before.score.status == "partial":
        raise MediaError(f"{before.score.message}; a damaged file is not enhanced")
    rewriter = Rewriter(source, before, backend, recipe.quality)
    plan = _plan_edit(rewriter, before.score.frames, recipe, backend)
    warnings = list(plan.warnings)

    def write(path: Path, codec: str | None) -> Written:
        with replacing(path) as partial:
            return rewriter.write(partial, path.suffix.lower(), plan.edit, codec)

    try:
        written = write(output, recipe.codec)
    except UnwritableError as error:
        suffix = output.suffix.lower()
        working_suffix = rewriter.find_working_suffix(suffix, recipe.codec)
        if working_suffix is None:  # no format works
            raise MediaError(str(error)) from error
        # The working suffix was found without the forced codec, so renaming would drop that.
        if check_new_name is None or recipe.codec:
            raise MediaError(_with_advice(error, suffix, working_suffix, recipe.codec)) from error
        output = output.with_name(output.name + working_suffix)
        check_new_name(output)
        written = write(output, codec=None)
        warnings.append(f"{error}, so it is written as {working_suffix}")
    after = written.score
    if before.is_video and not recipe.codec and after.codec != before.score.codec:
        warnings.append(f"it is written as {after.codec}, since {before.score.codec} would not do")
    warnings += _target_warnings(recipe, after, plan.amounts)
    return Enhanced(
        before=before.score,
        after=after,
        amounts=plan.amounts,
        output=output,
        warnings=warnings + written.warnings,
    )
