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
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.gathering import Gathered
from gpuvivid.dataset.results.results_file import open_frames
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.lookup import check_is_same_source, find_entries
from gpuvivid.dataset.sources.names import on_disk, shown_name, storable
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.files.flags import FLAGS
from gpuvivid.measures.table import MEASURES
from gpuvivid.tables.columns import Row
from gpuvivid.version import __version__
from gpuvivid.views.thumbnails import jpeg_of, middle_frame, render

_MOST_STEPS, _NO_SCORE = 250, 255
_THUMBNAILS, _GALLERY, _PER_FLAG, _TIMELINE_POINTS = 300, 60, 12, 80
"""The first measure gets that many thumbnails, and the others share as many again."""
_MOST_EXACT_VALUES = 500_000
"""With more, the page holds only each value's step, and a typed threshold goes to a step."""
_ON_CARDS = "path", "frames", "transfer", "start", "end", *(f"{flag}_score" for flag in FLAGS)
_MOST_CAUSES, _PER_CAUSE = 100, 50


def thresholds_for(values: Array) -> list[float]:
    """Round numbers that span the values. The slider stops at each, so its counts are exact."""
    low, high = float(values.min()), float(values.max())
    least = max(high - low, abs(high) * 1e-3, 1e-3) / (_MOST_STEPS - 3)
    exponent = math.floor(math.log10(least))
    step = next(m * 10.0**exponent for m in (1, 2, 5, 10) if m * 10.0**exponent >= least)
    first, last = math.floor(low / step - 1e-6), math.floor(high / step) + 1
    return [round(n * step, 1 - exponent) for n in range(first, last + 1)]


def _spread(indices: Array, count: int) -> list[int]:
    places = np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(int)
    return list(indices[places].tolist())


class _Survey:
    """One pass over the rows, keeping only numbers."""

    def __init__(self, results: Gathered) -> None:
        self.statuses: Counter[str] = Counter()
        self.causes: Counter[tuple[str, str]] = Counter()
        self.examples: dict[tuple[str, str], list[list[str]]] = defaultdict(list)
        scores, flags = [np.empty((len(results.measures), 0))], [np.empty(0, np.uint8)]
        for batch in results.batches(["status", *results.measures, *FLAGS]):
            self.statuses += {
                c["values"]: c["counts"] for c in batch["status"].value_counts().to_pylist()
            }
            scores.append(np.array([batch[name].to_numpy(False) for name in results.measures]))
            bits = [batch[flag].fill_null(False).to_numpy(False) for flag in FLAGS]
            flags.append(np.packbits(bits, axis=0, bitorder="little")[0])
        self.scores = dict(zip(results.measures, np.concatenate(scores, axis=1)))
        self.flags = np.concatenate(flags)
        if set(self.statuses) - {"ok"}:
            for batch in results.batches(["status", "path", "message"]):
                self._note_failures(batch.filter(pc.not_equal(batch["status"], "ok")))

    def _note_failures(self, batch: Any) -> None:
        for status, path, message in zip(*(column.to_pylist() for column in batch.columns)):
            cause = status, re.sub(r"(?<![\w.])\d[\d,.x]*", "N", message or "")[:200]
            self.causes[cause] += 1
            if len(self.examples[cause]) < _PER_CAUSE:
                self.examples[cause].append([path, (message or "")[:300]])


def _encoded(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _measure(
    name: str, values: Array, thumbnails: int, is_exact: bool
) -> tuple[dict[str, Any], set[int]]:
    """Its data, and the rows to show: some across its range, and those next to its thresholds."""
    scored = np.flatnonzero(~np.isnan(values))
    ranked = scored[np.argsort(values[scored])]
    ordered = values[ranked]
    thresholds = thresholds_for(ordered)
    starts, steps = ordered.searchsorted(thresholds), np.full(len(values), _NO_SCORE, np.uint8)
    steps[ranked] = np.arange(len(starts)).repeat(np.diff(starts, append=len(ordered)))
    gallery = _spread(ranked, min(_GALLERY, thumbnails))
    cuts = np.array(_spread(np.unique(starts), thumbnails // 2))
    near = (
        ranked[np.clip([cuts - 1, cuts], 0, len(ranked) - 1)]
        if len(ranked) > thumbnails
        else ranked
    )
    return {
        "name": name,
        "use": MEASURES[name].use,
        "thresholds": thresholds,
        "steps": _encoded(steps),
        "values": _encoded(values.astype("<f8")) if is_exact else None,
        "quantiles": np.quantile(ordered, (0, 0.1, 0.5, 0.9, 1)).tolist(),
        "gallery": gallery,
    }, {*gallery, *near.ravel().tolist()}


def _thumbnail(
    results: Gathered, row: Row, entry: Entry, side: int, backend: str | None
) -> str | None:
    options = results.settings.options.for_segment(row.get("start"), row.get("end"))
    try:
        check_is_same_source(row)
        frame = middle_frame(entry.open(), options)
        image = render(frame, side, get_backend(backend, 1))
    except (OSError, ValueError):
        return None
    return "data:image/jpeg;base64," + base64.b64encode(jpeg_of(image)).decode()


def _timelines(
    path: Path, results: Gathered, wanted: set[tuple[Any, ...]]
) -> dict[tuple[Any, ...], dict[str, list[float]]]:
    """By each row's path, start and end."""
    frames = open_frames(path)
    if frames.settings_id is None:
        return {}
    owners = [part for part in results.parts if frames.settings_id in part.settings_ids()]
    if not owners:
        raise ValueError(f"{path} was scored with other settings than {results.name}")
    names, found = ("time", *frames.measures), defaultdict(list)
    bases = pa.array({key[0].rpartition("/")[2] for key in wanted}, pa.string())
    roots = {
        (part.folder, r): part
        for part in owners
        for b in part.batches(["root"])
        for r in b["root"].unique().to_pylist()
    }
    places = cache(
        lambda name: (
            {storable(part.locate(name, root)) for (_, root), part in roots.items()} | {name}
        )
    )
    for batch in frames.batches():
        named = pc.is_in(pc.replace_substring_regex(batch["path"], "(?s)^.*/", ""), bases)
        for row in batch.filter(named).to_pylist():
            for key in wanted & {
                (place, row["start"], row["end"]) for place in places(row["path"])
            }:
                found[key].append([row[name] for name in names])
    timelines = {}
    for key, rows in found.items():
        if len(rows) > 1:
            parts = np.array_split(np.array(rows, float), min(_TIMELINE_POINTS, len(rows)))
            means = np.nan_to_num([part.mean(axis=0) for part in parts]).T
            timelines[key] = {
                n: [float(f"{x:.4g}") for x in column] for n, column in zip(names, means)
            }
    return timelines


def _cards(
    results: Gathered, shown: set[int], per_frame: Path | None, backend: str | None
) -> dict[int, Any]:
    rows: dict[int, Row] = {}
    seen, wanted = 0, np.array(sorted(shown), int)
    for batch in results.batches([*_ON_CARDS, "source_id", *results.measures]):
        own = wanted[(wanted >= seen) & (wanted < seen + batch.num_rows)]
        rows |= dict(zip(own.tolist(), batch.take(own - seen).to_pylist()))
        seen += batch.num_rows
    keys = {index: (row["path"], row["start"], row["end"]) for index, row in rows.items()}
    timelines = _timelines(per_frame, results, set(keys.values())) if per_frame else {}
    get_backend(backend)
    side = 560 if len(rows) <= 100 else 320
    entries = dict(find_entries(on_disk(row["path"]) for row in rows.values()))

    def thumbnail(row: Row) -> str | None:
        return _thumbnail(results, row, entries[on_disk(row["path"])], side, backend)

    with ThreadPoolExecutor(min(usable_cores(), 8)) as pool:
        images = list(pool.map(thumbnail, rows.values()))
    return {
        index: {
            **{name: row.get(name) for name in _ON_CARDS},
            "scores": {name: row[name] for name in results.measures},
            "image": image,
            "timeline": timelines.get(keys[index]),
        }
        for (index, row), image in zip(rows.items(), images)
    }


def build_report(
    results: Gathered,
    places: Sequence[str],
    per_frame: Path | None = None,
    backend: str | None = None,
) -> tuple[str, int]:
    """The page, and how many of its files could not be opened for a thumbnail."""
    survey, measures, shown = _Survey(results), list[dict[str, Any]](), set[int]()
    is_exact = len(survey.flags) * len(survey.scores) <= _MOST_EXACT_VALUES
    for name, values in survey.scores.items():
        if not np.isnan(values).all():
            thumbnails = _THUMBNAILS // (len(survey.scores) - 1 if measures else 1)
            measure, rows = _measure(name, values, thumbnails, is_exact)
            measures.append(measure)
            shown |= rows
    flagged = {flag: np.flatnonzero(survey.flags >> bit & 1) for bit, flag in enumerate(FLAGS)}
    flags: list[dict[str, Any]] = [
        {"name": flag, "count": len(rows), "gallery": _spread(rows, _PER_FLAG)}
        for flag, rows in flagged.items()
    ]
    shown.update(*(flag["gallery"] for flag in flags))
    cards = _cards(results, shown, per_frame, backend)
    names = map(shown_name, places)
    data = {
        "title": results.name,
        "source": shlex.join("./" + name if name.startswith("-") else name for name in names),
        "version": __version__,
        "settings": results.settings.text,
        "statuses": survey.statuses,
        "measures": measures,
        "flags": flags,
        "flagBits": _encoded(survey.flags),
        "cards": cards,
        "failures": [
            {
                "status": status,
                "cause": cause,
                "count": count,
                "examples": survey.examples[status, cause],
            }
            for (status, cause), count in sorted(
                survey.causes.most_common(_MOST_CAUSES), key=lambda pair: pair[0][0]
            )
        ],
    }
    assets = files("gpuvivid.views.report")
    parts = {
        "style": (assets / "report.css").read_text("utf-8"),
        "script": (assets / "report.js").read_text("utf-8"),
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    page = re.sub(
        r"\{\{(\w+)\}\}", lambda match: parts[match[1]], (assets / "report.html").read_text("utf-8")
    )
    return page, sum(card["image"] is None for card in cards.values())
