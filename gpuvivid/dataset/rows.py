"""The columns of results, and the row of one file. docs/results.md describes them."""

import os
from typing import NamedTuple

from gpuvivid.characterization import describe_dominant
from gpuvivid.dataset.settings import Settings
from gpuvivid.media.file_scoring import FileScore
from gpuvivid.media.flags import FLAGS
from gpuvivid.media.pooling import SPREADS
from gpuvivid.media.source import MEDIA_EXTENSIONS, Source, UnknownFormatError
from gpuvivid.tables.reading import Row
from gpuvivid.tables.writing import Columns

FORMAT_VERSION = 1
STATUSES = ("ok", "partial", "skipped", "error")
WORDS = ("luminance_word", "saturation_word", "triangle_word")

PROVENANCE: Columns = {
    "size": int,
    "mtime_ns": int,
    "root": str,
    "format_version": int,
    "gpuvivid_version": str,
    "settings": str,
}


class Item(NamedTuple):
    """A file, or a segment of one, that is to have a row."""

    name: str
    source: Source
    size: int | None = None
    mtime_ns: int | None = None
    start: float | None = None
    end: float | None = None
    named: bool = True
    """Whether the user named it, as opposed to its folder."""
    fault: str = ""
    """Why it cannot be scored, where listing it already showed that."""

    def is_stray(self, error: Exception) -> bool:
        """Whether the error shows only that a folder holds a file never meant as media."""
        is_meant = self.named or os.path.splitext(self.name)[1][1:].lower() in MEDIA_EXTENSIONS
        return isinstance(error, UnknownFormatError) and not is_meant


def score_columns(settings: Settings) -> Columns:
    columns: Columns = {
        "path": str,
        "status": str,
        "message": str,
        "frames": int,
        "width": int,
        "height": int,
    }
    columns |= dict.fromkeys(("matrix", "range", "transfer", "primaries", "assumed"), str)
    for name in settings.options().request.measures:
        columns |= {f"{name}{suffix}": float for suffix in ("", "_mean", "_variance")}
        columns |= {f"{name}_{spread}": float for spread in SPREADS}
        if settings.histograms and name != "colorfulness":
            columns |= {f"{name}_histogram": list, f"{name}_below": int, f"{name}_above": int}
    columns |= dict.fromkeys(FLAGS, bool)
    if settings.characterize:
        columns |= dict.fromkeys(WORDS, str)
        columns |= {"hue_entropy": float, "monochromatic": bool, "dominant": str}
    return columns | {"crop": str, "start": float, "end": float}


def frame_columns(settings: Settings) -> Columns:
    return {
        "path": str,
        "frame": int,
        "time": float,
        **dict.fromkeys(settings.options().request.measures, float),
        "start": float,
        "end": float,
        "mtime_ns": int,
        "format_version": int,
        "gpuvivid_version": str,
        "settings_id": str,
    }


def row_of(result: FileScore, histograms: bool) -> Row:
    row: Row = {"status": result.status, "message": result.message, "frames": result.frames}
    if not result.scores:
        return row
    row |= {"width": result.width, "height": result.height, "crop": result.crop}
    row |= {**result.tags, "assumed": " ".join(result.assumed), **result.flags}
    for name, score in result.scores.items():
        row |= {name: score.overall, f"{name}_mean": score.mean, f"{name}_variance": score.variance}
        row |= {f"{name}_{spread}": value for spread, value in score.spread.items()}
        if histograms and (counts := score.counts) is not None:
            row[f"{name}_histogram"] = counts.tolist()
            row |= {f"{name}_below": score.below, f"{name}_above": score.above}
    if c := result.characterization:
        row |= {name: getattr(c, name) for name in (*WORDS, "hue_entropy", "monochromatic")}
        row["dominant"] = describe_dominant(c)
    return row
