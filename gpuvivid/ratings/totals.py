"""Tells a spreadsheet's summary row from a rated one."""

import re
from collections.abc import Iterable

import numpy as np

from gpuvivid.color.step import Array

_LABEL = re.compile(
    r"((grand|sub) ?)?(totals?|sums?|means?|averages?|avg|median|std( ?dev)?|sd|count)( \(.*\))?:?",
    re.IGNORECASE,
)


def is_summary(cells: Iterable[object]) -> bool:
    """Return whether a row has a label such as "Total" or "Mean"."""
    return any(isinstance(cell, str) and _LABEL.fullmatch(cell.strip()) for cell in cells)


def ends_in_sums(values: Array) -> bool:
    """Return whether the last row is the sum of the others in every column."""
    sums = values[:-1].sum(axis=0)
    return len(values) > 3 and bool(np.allclose(values[-1], sums, rtol=1e-3, atol=0) and sums.any())
