"""Saves Matplotlib figures, with no window and no global state."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from gpuvivid.atomic import check_output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".svg", ".pdf")


def new_figure(width: float = 1, height: float = 1) -> "Figure":
    """Return an empty figure of this size in inches. A grid of panels sets its own size."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    with replacing(path) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight")


def check_figure(path: Path | None, overwrite: bool, *inputs: str | Path) -> None:
    """Raise if a figure may not be written to `path`. None means that none is wanted."""
    if path is not None:
        if path.suffix.lower() not in FIGURE_SUFFIXES:
            raise ValueError(f"{path} must end in one of {' '.join(FIGURE_SUFFIXES)}")
        check_output(path, overwrite, *inputs)
