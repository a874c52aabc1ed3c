"""Tells a spreadsheet's summary row from a rated one."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuvivid.color.step import Array

_LABEL = re.compile(
    r"((grand|sub) ?)?(totals?|sums?|means?|averages?|avg|median|std( ?dev)?|sd|count)( \(.*\))?:?",
    re.IGNORECASE,
)


def is_summary(cells: Iterable[Any]) -> bool:
    return any(isinstance(cell, str) and _LABEL.fullmatch(cell.strip()) for cell in cells)


def ends_in_sums(values: Array) -> bool:
    """Whether the last row, though it has no label, is the sum of the others in every column."""
    sums = values[:-1].sum(axis=0)
    return len(values) > 3 and bool(np.allclose(values[-1], sums, 1e-3, 0) and sums.any())
