"""Saves Matplotlib figures, with no window and no global state."""

from pathlib import Path
from typing import Any

from gpuvivid.atomic import check_output, replacing

FIGURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".webp", ".svg", ".pdf")


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Any, path: Path) -> None:
    import warnings

    with replacing(path) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file name in a script that the font lacks
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight")


def check_figure(path: Path | None, overwrite: bool, *inputs: str | Path) -> None:
    if path is not None:
        if path.suffix.lower() not in FIGURE_SUFFIXES:
            raise ValueError(f"{path} must end in one of {' '.join(FIGURE_SUFFIXES)}")
        check_output(path, overwrite, *inputs)
