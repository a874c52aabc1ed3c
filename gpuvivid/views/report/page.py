"""Builds the report: one HTML file that holds its data, script and pictures."""

import base64
import json
import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.gathering import Gathered
from gpuvivid.dataset.results.results_file import open_frames
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.lookup import check_is_same_source, find_entries
from gpuvivid.dataset.sources.names import shown_name, storable, unescaped_path
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.files.flags import FLAGS
from gpuvivid.measures.table import MEASURES
from gpuvivid.tables.columns import Row
from gpuvivid.version import __version__
from gpuvivid.views.thumbnails import jpeg_of, middle_frame, render

_MAX_SLIDER_STEPS = 250
_NO_SCORE = 255
"""The slider step of a row that has no score. Each row's step is stored as one byte."""
_GALLERY_SIZE = 60
_THUMBNAILS_PER_FLAG = 12
_TIMELINE_POINTS = 80
_THUMBNAILS = 300
"""The first measure gets that many thumbnails, and the others share as many again."""
_MAX_EXACT_VALUES = 500_000
"""With more, the page holds only each value's step, and a typed threshold goes to a step."""
_CARD_COLUMNS = "path", "frames", "transfer", "start", "end", *(f"{flag}_score" for flag in FLAGS)
_MAX_CAUSES = 100
_EXAMPLES_PER_CAUSE = 50
_MAX_CAUSE_LENGTH = 200
_MAX_MESSAGE_LENGTH = 300
_NUMBER = re.compile(r"(?<![\w.])\d[\d,.x]*")
_MAX_LARGE_THUMBNAILS = 100
_LARGE_THUMBNAIL_SIDE = 560
_SMALL_THUMBNAIL_SIDE = 320
_MAX_THUMBNAIL_THREADS = 8


class _RowKey(NamedTuple):
    """What identifies a row: a file, and the segment of it that was scored."""

    path: str
    start: float | None
    end: float | None


class _Cause(NamedTuple):
    """A kind of failure: a status, and a message with its numbers masked."""

    status: str
    pattern: str


def thresholds_for(values: Array) -> list[float]:
    """Return round numbers that span the values, for the slider to stop at."""
    low = float(values.min())
    high = float(values.max())
    span = max(high - low, abs(high) * 1e-3, 1e-3)
    min_step = span / (_MAX_SLIDER_STEPS - 3)  # rounding the ends outwards adds up to three
    exponent = math.floor(math.log10(min_step))
    round_steps = (factor * 10.0**exponent for factor in (1, 2, 5, 10))
    step = next(step for step in round_steps if step >= min_step)
    first = math.floor(low / step - 1e-6)
    last = math.floor(high / step) + 1
    return [round(n * step, 1 - exponent) for n in range(first, last + 1)]


def _pick_evenly(indices: Array, count: int) -> list[int]:
    """Return up to `count` of the indices, evenly spaced from the first to the last."""
    places = np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(int)
    return list(indices[places].tolist())


class _Summary:
    """Every row's scores and flags, and counts of the statuses and failures."""

    def __init__(self, results: Gathered) -> None:
        self.statuses: Counter[str] = Counter()
        self._causes: Counter[_Cause] = Counter()
        self._examples: dict[_Cause, list[list[str]]] = defaultdict(list)
        scores = [np.empty((len(results.measures), 0))]
        flag_bits = [np.empty(0, np.uint8)]
        for batch in results.batches(["status", *results.measures, *FLAGS]):
            for entry in batch["status"].value_counts().to_pylist():
                self.statuses[entry["values"]] += entry["counts"]
            columns = [batch[name].to_numpy(zero_copy_only=False) for name in results.measures]
            scores.append(np.array(columns))
            flags = [batch[flag].fill_null(False).to_numpy(zero_copy_only=False) for flag in FLAGS]
            flag_bits.append(np.packbits(flags, axis=0, bitorder="little")[0])
        self.scores = dict(zip(results.measures, np.concatenate(scores, axis=1)))
        self.flag_bits = np.concatenate(flag_bits)
        """A byte for each row, with a bit for each of FLAGS."""
        if set(self.statuses) - {"ok"}:
            for batch in results.batches(["status", "path", "message"]):
                self._count_failures(batch.filter(pc.not_equal(batch["status"], "ok")))

    def _count_failures(self, batch: pa.RecordBatch) -> None:
        for status, path, message in zip(*(column.to_pylist() for column in batch.columns)):
            message = message or ""
            cause = _Cause(status=status, pattern=_NUMBER.sub("N", message)[:_MAX_CAUSE_LENGTH])
            self._causes[cause] += 1
            if len(self._examples[cause]) < _EXAMPLES_PER_CAUSE:
                self._examples[cause].append([path, message[:_MAX_MESSAGE_LENGTH]])

    def failures(self) -> list[dict[str, object]]:
        """Return the page's data for the commonest causes of failure, grouped by status."""
        commonest = [cause for cause, _ in self._causes.most_common(_MAX_CAUSES)]
        return [
            {
                "status": cause.status,
                "cause": cause.pattern,
                "count": self._causes[cause],
                "examples": self._examples[cause],
            }
            for cause in sorted(commonest, key=lambda cause: cause.status)
        ]


def _base64(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _measure_data(
    name: str, values: Array, thumbnails: int, is_exact: bool
) -> tuple[dict[str, object], set[int]]:
    """Return the page's data for one measure, and the rows that need a card.

    Those are a gallery across the measure's range, and the rows on each side of its thresholds.
    """
    scored_rows = np.flatnonzero(~np.isnan(values))
    ranked_rows = scored_rows[np.argsort(values[scored_rows])]
    sorted_values = values[ranked_rows]
    thresholds = thresholds_for(sorted_values)
    first_ranks = sorted_values.searchsorted(thresholds)
    rows_per_step = np.diff(first_ranks, append=len(sorted_values))
    steps = np.full(len(values), _NO_SCORE, np.uint8)
    steps[ranked_rows] = np.arange(len(thresholds)).repeat(rows_per_step)
    gallery = _pick_evenly(ranked_rows, min(_GALLERY_SIZE, thumbnails))
    near_thresholds = ranked_rows
    if len(ranked_rows) > thumbnails:
        ranks = np.array(_pick_evenly(np.unique(first_ranks), thumbnails // 2))
        near_thresholds = ranked_rows[np.clip([ranks - 1, ranks], 0, len(ranked_rows) - 1)]
    data: dict[str, object] = {
        "name": name,
        "use": MEASURES[name].use,
        "thresholds": thresholds,
        "steps": _base64(steps),
        "values": _base64(values.astype("<f8")) if is_exact else None,
        "quantiles": np.quantile(sorted_values, (0, 0.1, 0.5, 0.9, 1)).tolist(),
        "gallery": gallery,
    }
    return data, {*gallery, *near_thresholds.ravel().tolist()}


def _thumbnail(
    results: Gathered, row: Row, entry: Entry, side: int, backend: str | None
) -> str | None:
    """Return a row's thumbnail as a data URL, or None if its file cannot be read."""
    options = results.settings.options.for_segment(row.get("start"), row.get("end"))
    try:
        check_is_same_source(row)
        frame = middle_frame(entry.open(), options)
        image = render(frame, side, get_backend(backend, 1))
    except (OSError, ValueError):
        return None
    return "data:image/jpeg;base64," + base64.b64encode(jpeg_of(image)).decode()


def _timeline(columns: Sequence[str], frames: list[list[float]]) -> dict[str, list[float]]:
    """Return each column of the frames' rows, averaged down to a few rounded points."""
    groups = np.array_split(np.array(frames, float), min(_TIMELINE_POINTS, len(frames)))
    means = np.nan_to_num([group.mean(axis=0) for group in groups]).T
    return {name: [float(f"{x:.4g}") for x in values] for name, values in zip(columns, means)}


def _timelines(
    path: Path, results: Gathered, wanted: set[_RowKey]
) -> dict[_RowKey, dict[str, list[float]]]:
    """Read the timelines of the wanted rows from the per-frame file at `path`."""
    frames = open_frames(path)
    if frames.settings_id is None:
        return {}
    parts = [part for part in results.parts if frames.settings_id in part.settings_ids()]
    if not parts:
        raise ValueError(f"{path} was scored with other settings than {results.name}")
    parts_by_root = {}
    for part in parts:
        for batch in part.batches(["root"]):
            for root in batch["root"].unique().to_pylist():
                parts_by_root[part.folder, root] = part

    @cache
    def possible_paths(name: str) -> set[str]:
        """Return the paths that a name may stand for, since a frame's row has no root."""
        located = {storable(part.locate(name, root)) for (_, root), part in parts_by_root.items()}
        return located | {name}

    columns = ("time", *frames.measures)
    wanted_file_names = pa.array({key.path.rpartition("/")[2] for key in wanted}, pa.string())
    frames_by_key = defaultdict(list)
    for batch in frames.batches():
        file_names = pc.replace_substring_regex(batch["path"], "(?s)^.*/", "")
        for row in batch.filter(pc.is_in(file_names, wanted_file_names)).to_pylist():
            for possible_path in possible_paths(row["path"]):
                key = _RowKey(path=possible_path, start=row["start"], end=row["end"])
                if key in wanted:
                    frames_by_key[key].append([row[name] for name in columns])
    return {key: _timeline(columns, rows) for key, rows in frames_by_key.items() if len(rows) > 1}


def _read_rows(results: Gathered, indices: set[int]) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    wanted = np.array(sorted(indices), int)
    offset = 0
    for batch in results.batches([*_CARD_COLUMNS, "source_id", *results.measures]):
        in_batch = wanted[(wanted >= offset) & (wanted < offset + batch.num_rows)]
        rows.update(zip(in_batch.tolist(), batch.take(in_batch - offset).to_pylist()))
        offset += batch.num_rows
    return rows


def _cards(
    results: Gathered, indices: set[int], per_frame: Path | None, backend: str | None
) -> dict[int, dict[str, object]]:
    """Return the card of each of these rows: its scores, thumbnail and timeline."""
    rows = _read_rows(results, indices)
    keys = {
        index: _RowKey(path=row["path"], start=row["start"], end=row["end"])
        for index, row in rows.items()
    }
    timelines = _timelines(per_frame, results, set(keys.values())) if per_frame else {}
    get_backend(backend)  # refuse a wrong name here, or it would pass for unreadable files
    side = _LARGE_THUMBNAIL_SIDE if len(rows) <= _MAX_LARGE_THUMBNAILS else _SMALL_THUMBNAIL_SIDE
    entries = dict(find_entries(unescaped_path(row["path"]) for row in rows.values()))

    def thumbnail(row: Row) -> str | None:
        return _thumbnail(results, row, entries[unescaped_path(row["path"])], side, backend)

    with ThreadPoolExecutor(min(usable_cores(), _MAX_THUMBNAIL_THREADS)) as pool:
        images = list(pool.map(thumbnail, rows.values()))
    return {
        index: {
            **{name: row.get(name) for name in _CARD_COLUMNS},
            "scores": {name: row[name] for name in results.measures},
            "image": image,
            "timeline": timelines.get(keys[index]),
        }
        for (index, row), image in zip(rows.items(), images)
    }


def _fill_template(data: dict[str, object]) -> str:
    assets = files("gpuvivid.views.report")
    contents = {
        "style": (assets / "report.css").read_text("utf-8"),
        "script": (assets / "report.js").read_text("utf-8"),
        # With "<" escaped, no file name can close the script element.
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    template = (assets / "report.html").read_text("utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda match: contents[match[1]], template)


def build_report(
    results: Gathered,
    result_paths: Sequence[str],
    per_frame: Path | None = None,
    backend: str | None = None,
) -> tuple[str, int]:
    """Return the report's HTML, and how many files could not be opened for a thumbnail."""
    summary = _Summary(results)
    is_exact = len(summary.flag_bits) * len(summary.scores) <= _MAX_EXACT_VALUES
    card_rows: set[int] = set()
    measures: list[dict[str, object]] = []
    for name, values in summary.scores.items():
        if np.isnan(values).all():
            continue
        thumbnails = _THUMBNAILS // (len(summary.scores) - 1) if measures else _THUMBNAILS
        measure, rows = _measure_data(name, values, thumbnails, is_exact)
        measures.append(measure)
        card_rows |= rows
    flags = []
    for bit, flag in enumerate(FLAGS):
        flagged_rows = np.flatnonzero(summary.flag_bits & (1 << bit))
        gallery = _pick_evenly(flagged_rows, _THUMBNAILS_PER_FLAG)
        flags.append({"name": flag, "count": len(flagged_rows), "gallery": gallery})
        card_rows.update(gallery)
    cards = _cards(results, card_rows, per_frame, backend)
    names = map(shown_name, result_paths)
    page = _fill_template(
        {
            "title": results.name,
            "source": shlex.join("./" + name if name.startswith("-") else name for name in names),
            "version": __version__,
            "settings": results.settings.text,
            "statuses": summary.statuses,
            "measures": measures,
            "flags": flags,
            "flagBits": _base64(summary.flag_bits),
            "cards": cards,
            "failures": summary.failures(),
        }
    )
    return page, sum(card["image"] is None for card in cards.values())
