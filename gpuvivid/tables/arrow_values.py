"""Arrow arrays from the values in a file, with nothing rounded and one rule for empty cells."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.cells import text_of
from gpuvivid.tables.columns import Row, arrays_of

EXACT_FLOAT_LIMIT = float(1 << 53)
"""Below this, a float holds every integer."""

_MAX_DEPTH = 24
_MAX_STRUCT_FIELDS = 256


def is_text(kind: pa.DataType) -> bool:
    """Return whether this is one of Arrow's string types."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_list(kind: pa.DataType) -> bool:
    """Return whether this is one of Arrow's list types."""
    tests = (
        pa.types.is_list,
        pa.types.is_large_list,
        pa.types.is_fixed_size_list,
        pa.types.is_list_view,
        pa.types.is_large_list_view,
    )
    return any(test(kind) for test in tests)


def empty_as_null(column: pa.Array) -> pa.Array:
    """Replace empty strings, and NaN in float32 and float64, with null.

    A float16 column keeps its NaN, and nothing inside a list or a struct changes. A column of
    string views comes back as plain strings.
    """
    if pa.types.is_dictionary(column.type):
        # The dictionary stays as it is. A row that points to an empty entry gets a null index.
        entries = empty_as_null(column.dictionary)
        if not entries.null_count:
            return column
        row_has_value = entries.is_valid().take(column.indices)
        indices = pc.if_else(row_has_value, column.indices, None)
        return pa.DictionaryArray.from_arrays(
            indices, column.dictionary, ordered=column.type.ordered
        )
    if pa.types.is_string_view(column.type):  # which few of Arrow's functions take
        column = column.cast(pa.string())
    if is_text(column.type):
        is_empty = pc.equal(column, "")
    elif column.type in (pa.float32(), pa.float64()):
        is_empty = pc.is_nan(column)
    else:
        return column
    return pc.if_else(is_empty, None, column) if is_empty.true_count else column


def empty_cells_as_null(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Apply `empty_as_null` to each column."""
    if not batch.num_columns:
        return batch
    return pa.record_batch({name: empty_as_null(c) for name, c in arrays_of(batch).items()})


def regrouped(items: pa.Array, lengths: pa.Array) -> pa.ListArray:
    """Group items into lists of these lengths. A null length gives a null list."""
    ends = pc.cumulative_sum(lengths.fill_null(0)).cast(pa.int32())
    offsets = pa.concat_arrays([pa.array([0], pa.int32()), ends])
    return pa.ListArray.from_arrays(offsets, items, mask=lengths.is_null())


def _text_array(values: Sequence[Any]) -> pa.Array:
    return pa.array([v if v is None else text_of(v) for v in values], pa.string())


def _exact_array(values: Sequence[Any], depth: int) -> pa.Array:
    """Build an array that holds these JSON values exactly.

    Where no type does, this raises ValueError, or Arrow raises ValueError, OverflowError or
    TypeError for a value that it cannot convert.
    """
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pa.nulls(len(values))
    if kinds == {str}:
        return _text_array(values)
    if kinds == {int}:
        for kind in (pa.int64(), pa.uint64()):
            with suppress(OverflowError, ValueError):
                return pa.array(values, kind)
        return pa.array([v if v is None else Decimal(v) for v in values], pa.decimal128(38))
    if kinds == {bool}:
        return pa.array(values)
    if kinds <= {int, float}:
        return pa.array(values, pa.float64())  # Arrow refuses an integer that it would round
    if kinds == {list} and depth < _MAX_DEPTH:
        items = _exact_array([item for value in values for item in value or ()], depth + 1)
        return regrouped(items, pa.array([v if v is None else len(v) for v in values], pa.int64()))
    if kinds == {dict} and depth < _MAX_DEPTH:
        names = dict.fromkeys(name for value in values for name in value or ())
        if 0 < len(names) <= _MAX_STRUCT_FIELDS:
            fields = [
                _exact_array([(v or {}).get(name) for v in values], depth + 1) for name in names
            ]
            is_null = pa.array([v is None for v in values])
            return pa.StructArray.from_arrays(fields, list(map(text_of, names)), mask=is_null)
    raise ValueError("no one type holds these values")


def array_of(values: Sequence[Any]) -> pa.Array:
    """Build a column from JSON values, in which "" and NaN become null.

    Its type holds all the other values exactly. If no type does, it is a column of text.
    """
    # Only NaN differs from itself. Unlike math.isnan, that test takes a value of any type.
    values = [None if value == "" or value != value else value for value in values]
    try:
        return _exact_array(values, depth=0)
    except (ValueError, OverflowError, TypeError):
        return _text_array(values)


def column_names(rows: Sequence[Row]) -> list[str]:
    """Return every key of these rows, in the order first seen."""
    return list(dict.fromkeys(itertools.chain.from_iterable(rows)))


def batch_of(arrays: dict[str, pa.Array], count: int) -> pa.RecordBatch:
    """Build a batch that has `count` rows even if it has no columns."""
    if arrays:
        return pa.record_batch(arrays)
    return pa.record_batch({"": pa.nulls(count)}).select([])
