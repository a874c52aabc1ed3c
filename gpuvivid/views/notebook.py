"""How scores show in Jupyter: a small table with a drawing, and no Matplotlib."""

import math
from html import escape

import numpy as np

from gpuvivid.arrays.results import Score
from gpuvivid.color.step import Array
from gpuvivid.files.file_result import FileScore

_MAX_BARS = 120


def _bar_chart(values: Array, left_label: str, right_label: str) -> str:
    """Return a small SVG bar chart, in which neighbouring values are averaged to fit."""
    starts = np.arange(0, len(values), math.ceil(len(values) / _MAX_BARS))
    means = np.add.reduceat(values, starts) / np.diff([*starts, len(values)])
    tops = 40 - 38 * np.clip(means / max(means.max(), 1e-12), 0, 1)  # y grows downwards
    outline = "".join(f"V{y:.1f}h{240 / len(tops):.2f}" for y in tops)
    return (
        '<svg width="240" height="54" font-size="10" fill="currentColor">'
        f'<path d="M0 40{outline}V40Z" fill="#6675c4"/>'
        f'<text y="52">{left_label}</text>'
        f'<text x="240" y="52" text-anchor="end">{right_label}</text>'
        "</svg>"
    )


def _histogram(score: Score) -> str:
    if score.counts is None or score.edges is None:
        return ""
    return _bar_chart(score.counts, f"{score.edges[0]:g}", f"{score.edges[-1]:g}")


def _table(headings: list[str], rows: list[list[str]], caption: str = "") -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>"


def _score_html(score: Score) -> str:
    std = "" if score.variance is None else f"{score.variance**0.5:.4g}"
    overall = f"<b>{score.overall:.4g}</b>"
    row = [score.measure, overall, std, f"{score.pixels:,}", _histogram(score)]
    return _table(["measure", "overall", "std", "pixels", "histogram"], [row])


def _file_score_html(result: FileScore) -> str:
    is_clip = result.frames > 1
    headings = ["measure", "overall", "histogram"]
    if is_clip:
        headings.append("over time")
    rows = []
    for name, score in result.scores.items():
        row = [name, f"<b>{score.overall:.4g}</b>", _histogram(score)]
        if is_clip:
            row.append(_bar_chart(score.per_frame, "0 s", f"{result.times[-1]:.1f} s"))
        rows.append(row)
    caption = f"{result.path}: {result.status}, {result.frames} frames. {result.message}"
    return _table(headings, rows, caption)


def html_of(result: Score | FileScore) -> str:
    """Return the HTML table that Jupyter shows for a score."""
    return _score_html(result) if isinstance(result, Score) else _file_score_html(result)
