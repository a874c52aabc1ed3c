"""How scores show in Jupyter: a small table with a drawing, and no Matplotlib."""

from html import escape

import numpy as np

from gpuvivid.arrays.results import Score
from gpuvivid.color.step import Array
from gpuvivid.files.file_result import FileScore


def _drawing(values: Array, left: str, right: str) -> str:
    starts = np.arange(0, len(values), -(-len(values) // 120))
    means = np.add.reduceat(values, starts) / np.diff([*starts, len(values)])
    heights = 40 - 38 * np.clip(means / max(means.max(), 1e-12), 0, 1)
    steps = "".join(f"V{y:.1f}h{240 / len(heights):.2f}" for y in heights)
    return (
        '<svg width="240" height="54" font-size="10" fill="currentColor"><path '
        f'd="M0 40{steps}V40Z" '
        f'fill="#6675c4"/><text y="52">{left}</text><text x="240" y="52" '
        f'text-anchor="end">{right}</text></svg>'
    )


def _histogram(score: Score) -> str:
    counts, edges = score.counts, score.edges
    return (
        ""
        if counts is None or edges is None
        else _drawing(counts, f"{edges[0]:g}", f"{edges[-1]:g}")
    )


def _table(headings: list[str], rows: list[list[str]], caption: str = "") -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>"


def score_html(score: Score) -> str:
    spread = "" if score.variance is None else f"{score.variance**0.5:.4g}"
    row = [
        score.measure,
        f"<b>{score.overall:.4g}</b>",
        spread,
        f"{score.pixels:,}",
        _histogram(score),
    ]
    return _table(["measure", "overall", "std", "pixels", "histogram"], [row])


def file_score_html(result: FileScore) -> str:
    moving = result.frames > 1
    rows = [
        [name, f"<b>{score.overall:.4g}</b>", _histogram(score)]
        + ([_drawing(score.per_frame, "0 s", f"{result.times[-1]:.1f} s")] if moving else [])
        for name, score in result.scores.items()
    ]
    caption = f"{result.path}: {result.status}, {result.frames} frames. {result.message}"
    return _table(
        ["measure", "overall", "histogram", *(["over time"] if moving else [])], rows, caption
    )


def html_of(result: Score | FileScore) -> str:
    return score_html(result) if isinstance(result, Score) else file_score_html(result)
