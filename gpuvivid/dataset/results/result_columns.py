"""The columns of results, and the row of one file. docs/results.md describes them."""

from gpuvivid.arrays.characterization import describe_dominant
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.flags import FLAGS
from gpuvivid.files.pooling import SPREADS
from gpuvivid.tables.columns import Columns
from gpuvivid.tables.reading import Row

FORMAT_VERSION = 3
_PERCENTILES = {"pixel_p50": 0.5, "pixel_p90": 0.9}
STATUSES = ("ok", "partial", "skipped", "error")
WORDS = ("luminance_word", "saturation_word", "triangle_word")

PROVENANCE: Columns = {
    "source_id": str,
    "source_name": str,
    "size": int,
    "mtime_ns": int,
    "root": str,
    "format_version": int,
    "gpuvivid_version": str,
    "settings": str,
}
SHARD_COLUMNS: Columns = {"gpuvivid_shard": str, "gpuvivid_order": int}
"""Only a shard's output has these."""

_BATCH_BYTES = 1 << 24
_MAX_BATCH_ROWS = 8192


def score_columns(settings: Settings) -> Columns:
    """Return the columns that come before the carried ones."""
    columns: Columns = {
        "path": str,
        "status": str,
        "message": str,
        "frames": int,
        "width": int,
        "height": int,
        "duration": float,
        "fps": float,
        "codec": str,
    }
    columns |= dict.fromkeys(("matrix", "range", "transfer", "primaries", "assumed"), str)
    for name in settings.measures:
        columns |= {f"{name}{suffix}": float for suffix in ("", "_mean", "_variance")}
        columns |= {f"{name}_{spread}": float for spread in SPREADS}
        columns |= {f"{name}_{part}": float for part in (*_PERCENTILES, "drift", "flicker")}
        if settings.histograms and name != "colorfulness":
            columns |= {f"{name}_histogram": list, f"{name}_below": int, f"{name}_above": int}
    columns |= dict.fromkeys(FLAGS, bool) | {f"{flag}_score": float for flag in FLAGS}
    if settings.options.window:
        columns |= dict.fromkeys(WORDS, str)
        columns |= {"hue_entropy": float, "monochromatic": bool, "dominant": str}
    return columns | {"crop": str, "start": float, "end": float}


def own_columns(settings: Settings) -> Columns:
    """Return every column of results but the carried ones."""
    return score_columns(settings) | PROVENANCE


def reserved_names(settings: Settings) -> set[str]:
    """Return the names that a carried column may not have."""
    return {*own_columns(settings), *SHARD_COLUMNS}


def rows_per_batch(settings: Settings) -> int:
    """Return how many rows to handle at a time, so that wide rows too take little memory."""
    values = len(own_columns(settings))
    if settings.histograms:
        values += settings.options.request.bins * len(settings.measures)
    return min(max(_BATCH_BYTES // (8 * values), 1), _MAX_BATCH_ROWS)


def frame_columns(settings: Settings) -> Columns:
    """Return the columns of per-frame scores."""
    return {
        "path": str,
        "frame": int,
        "time": float,
        **dict.fromkeys(settings.measures, float),
        "start": float,
        "end": float,
        "source_id": str,
        "mtime_ns": int,
        "format_version": int,
        "gpuvivid_version": str,
        "settings_id": str,
    }


def row_of(result: FileScore, histograms: bool) -> Row:
    """Return a file's scores as the values of its row."""
    row: Row = {"status": result.status, "message": result.message, "frames": result.frames}
    if not result.scores:
        return row
    if result._span_seconds:
        row["start"], row["end"] = result._span_seconds
    row |= {"width": result.width, "height": result.height, "crop": result.crop}
    row |= {"duration": result.duration, "fps": result.fps, "codec": result.codec}
    row |= {f"{flag}_score": value for flag, value in result.flag_scores.items()}
    row |= {**result.tags, "assumed": " ".join(result.assumed), **result.flags}
    for name, score in result.scores.items():
        row |= {name: score.overall, f"{name}_mean": score.mean, f"{name}_variance": score.variance}
        row |= {f"{name}_{spread}": value for spread, value in score.spread.items()}
        row |= {
            f"{name}_{part}": value
            for part, value in zip(_PERCENTILES, score._quantiles(_PERCENTILES.values()))
        }
        row |= {f"{name}_drift": score.drift, f"{name}_flicker": score.flicker}
        if histograms and (counts := score.counts) is not None:
            row[f"{name}_histogram"] = counts.tolist()
            row |= {f"{name}_below": score.below, f"{name}_above": score.above}
    if c := result.characterization:
        row |= {name: getattr(c, name) for name in (*WORDS, "hue_entropy", "monochromatic")}
        row["dominant"] = describe_dominant(c)
    return row
