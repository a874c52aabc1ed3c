"""Builds the report: one HTML file that holds its data, script and pictures."""

import base64
import json
import math
import re
import shlex
from array import array
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.columns import frame_columns
from gpuvivid.dataset.results.journal import key_of
from gpuvivid.dataset.results.reading import Results, first_row, typed_rows
from gpuvivid.dataset.sources import shards
from gpuvivid.dataset.sources.listing import storable
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.files.flags import FLAGS
from gpuvivid.measures.table import MEASURES
from gpuvivid.tables.reading import Row
from gpuvivid.version import __version__
from gpuvivid.views.thumbnails import jpeg_of, middle_frame, render

_MOST_STEPS, _NO_SCORE = 250, 255
_MOST_THUMBNAILS, _GALLERY, _PER_FLAG = 360, 60, 12
_THUMBNAIL_SIDE, _TIMELINE_POINTS = 240, 80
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

    def __init__(self, results: Results) -> None:
        self.scores = {name: array("d") for name in results.measures}
        self.flags = array("B")
        self.statuses: Counter[str] = Counter()
        self.causes: Counter[tuple[str, str]] = Counter()
        self.examples: dict[tuple[str, str], list[list[str]]] = defaultdict(list)
        for row in results.rows():
            self.statuses[row["status"]] += 1
            for name, values in self.scores.items():
                values.append(math.nan if row.get(name) is None else row[name])
            self.flags.append(sum(1 << bit for bit, flag in enumerate(FLAGS) if row.get(flag)))
            if row["status"] != "ok":
                message = row.get("message") or ""
                cause = row["status"], re.sub(r"(?<![\w.])\d[\d,.x]*", "N", message)[:200]
                self.causes[cause] += 1
                if len(self.examples[cause]) < _PER_CAUSE:
                    self.examples[cause].append([row["path"], message[:300]])


def _measure(name: str, values: Array, gallery: int) -> dict[str, Any]:
    scored = np.flatnonzero(~np.isnan(values))
    thresholds = thresholds_for(values[scored])
    steps = np.where(np.isnan(values), _NO_SCORE, np.searchsorted(thresholds, values, "right") - 1)
    return {
        "name": name,
        "use": MEASURES[name].use,
        "thresholds": thresholds,
        "steps": base64.b64encode(steps.astype(np.uint8).tobytes()).decode(),
        "quantiles": np.quantile(values[scored], (0, 0.1, 0.5, 0.9, 1)).tolist(),
        "gallery": _spread(scored[np.argsort(values[scored], kind="stable")], gallery),
    }


def _thumbnail(results: Results, row: Row, backend: str | None) -> str | None:
    options = results.settings.options.for_segment(row.get("start"), row.get("end"))
    try:
        frame = middle_frame(shards.locate(results.locate(row)), options)
        image = render(frame, _THUMBNAIL_SIDE, get_backend(backend, 1))
    except (OSError, ValueError):
        return None
    return "data:image/jpeg;base64," + base64.b64encode(jpeg_of(image)).decode()


def _timelines(path: Path, results: Results, wanted: set[str]) -> dict[str, dict[str, list[float]]]:
    first = first_row(path, "settings_id")
    if first and first["settings_id"] != results.settings.digest:
        raise ValueError(f"{path} was scored with other settings than {results.path}")
    names = "time", *results.measures
    found: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for row in typed_rows(path, frame_columns(results.settings), "settings_id"):
        if (key := key_of(row["path"], row["start"], row["end"])) in wanted:
            found[key].extend(row[name] for name in names)
    timelines = {}
    for key, flat in found.items():
        frames = np.reshape(flat, (-1, len(names)))
        if len(frames) > 1:
            means = [
                part.mean(axis=0)
                for part in np.array_split(frames, min(_TIMELINE_POINTS, len(frames)))
            ]
            timelines[key] = {
                n: [float(f"{x:.4g}") for x in column]
                for n, column in zip(names, np.transpose(means))
            }
    return timelines


def _cards(
    results: Results, shown: set[int], per_frame: Path | None, backend: str | None
) -> dict[int, Any]:
    rows = {index: row for index, row in enumerate(results.rows()) if index in shown}
    keys = {
        index: key_of(row["path"], row.get("start"), row.get("end")) for index, row in rows.items()
    }
    timelines = _timelines(per_frame, results, set(keys.values())) if per_frame else {}
    get_backend(backend)
    with ThreadPoolExecutor(min(usable_cores(), 8)) as pool:
        images = list(pool.map(lambda row: _thumbnail(results, row, backend), rows.values()))
    return {
        index: {
            **{name: row.get(name) for name in ("path", "frames", "transfer", "start", "end")},
            "scores": {name: row[name] for name in results.measures},
            "image": image,
            "timeline": timelines.get(keys[index]),
        }
        for (index, row), image in zip(rows.items(), images)
    }


def build_report(
    results: Results, per_frame: Path | None = None, backend: str | None = None
) -> tuple[str, int]:
    """The page, and how many of its files could not be opened for a thumbnail."""
    survey, gallery = _Survey(results), min(_GALLERY, _MOST_THUMBNAILS // len(results.measures))
    columns = {name: np.array(values) for name, values in survey.scores.items()}
    measures = [
        _measure(name, values, gallery)
        for name, values in columns.items()
        if not np.isnan(values).all()
    ]
    flagged = {
        flag: np.flatnonzero(np.array(survey.flags) >> bit & 1) for bit, flag in enumerate(FLAGS)
    }
    flags = [
        {"name": flag, "count": len(rows), "gallery": _spread(rows, _PER_FLAG)}
        for flag, rows in flagged.items()
    ]
    shown = {index for section in (*measures, *flags) for index in section["gallery"]}
    cards = _cards(results, shown, per_frame, backend)
    name = storable(str(results.path))
    data = {
        "title": storable(results.path.name),
        "source": shlex.quote("./" + name if name.startswith("-") else name),
        "version": __version__,
        "settings": results.settings.text,
        "statuses": survey.statuses,
        "measures": measures,
        "flags": flags,
        "flagBits": base64.b64encode(survey.flags.tobytes()).decode(),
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
