"""Brings batches whose columns differ to one schema, without losing a value."""

import base64
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.arrow_values import (
    array_of,
    batch_of,
    empty_as_null,
    is_list,
    is_text,
    regrouped,
)
from gpuvivid.tables.cells import integer_of, number_of, truth_of
from gpuvivid.tables.columns import arrays_of
from gpuvivid.tables.rendering import SECOND_DIGITS, is_binary, plain_texts

_MAX_DECIMAL_DIGITS = 38


def _as_decimal(kind: pa.DataType) -> pa.DataType:
    """Return a decimal type that holds any 64-bit integer, or a type that is no integer as is."""
    return pa.decimal128(20) if pa.types.is_integer(kind) else kind


def _common_number(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    both = (a, b)
    if all(map(pa.types.is_unsigned_integer, both)):
        return pa.uint64()
    if all(map(pa.types.is_integer, both)) and pa.uint64() not in both:
        return pa.int64()
    if all(pa.types.is_floating(t) or (pa.types.is_integer(t) and t.bit_width < 64) for t in both):
        return pa.float64()
    a = _as_decimal(a)
    b = _as_decimal(b)
    if pa.types.is_decimal(a) and pa.types.is_decimal(b):
        scale = max(a.scale, b.scale)
        digits = max(a.precision - a.scale, b.precision - b.scale) + scale
        if digits <= _MAX_DECIMAL_DIGITS:
            return pa.decimal128(digits, scale)
    return None


def _common_timestamp(a: pa.TimestampType, b: pa.TimestampType) -> pa.DataType | None:
    unit = max(a.unit, b.unit, key=SECOND_DIGITS.__getitem__)
    may_overflow = a.unit != b.unit and unit == "ns"  # nanoseconds span only 1677 to 2262
    if may_overflow or bool(a.tz) != bool(b.tz):
        return None
    return pa.timestamp(unit, a.tz if a.tz == b.tz else "UTC")


def _common_type(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    """Return a type that holds every value of both, or None if only text does."""
    if a == b or pa.types.is_null(b):
        return a
    if pa.types.is_null(a):
        return b
    if pa.types.is_dictionary(a) or pa.types.is_dictionary(b):
        return _common_type(*(t.value_type if pa.types.is_dictionary(t) else t for t in (a, b)))
    if is_text(a) and is_text(b):
        return pa.string()
    if is_binary(a) and is_binary(b):
        return pa.large_binary()
    if pa.types.is_timestamp(a) and pa.types.is_timestamp(b):
        return _common_timestamp(a, b)
    if is_list(a) and is_list(b):
        item = _common_type(a.value_type, b.value_type)
        return None if item is None else pa.list_(item)
    if pa.types.is_struct(a) and pa.types.is_struct(b):
        fields = {field.name: field.type for field in a}
        for field in b:
            fields[field.name] = _common_type(fields.get(field.name, pa.null()), field.type)
        return None if any(kind is None for kind in fields.values()) else pa.struct(fields)
    return _common_number(a, b)


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return every column in the order first seen, with a type that loses nothing, or as text."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for name, kind in zip(schema.names, schema.types):
            common = _common_type(types.get(name, kind), kind)
            types[name] = pa.string() if common is None else common
    return pa.schema(types)


def _cell_parser(kind: pa.DataType) -> Callable[[str], object] | None:
    if pa.types.is_integer(kind):
        return integer_of
    if pa.types.is_floating(kind):
        return number_of
    if pa.types.is_boolean(kind):
        return truth_of
    if is_binary(kind):
        return lambda text: base64.b64decode(text, validate=True)
    if pa.types.is_duration(kind):
        return lambda text: int(Decimal(text).scaleb(SECOND_DIGITS[kind.unit]))
    return None


def _parsed(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    """Read what `plain_texts` wrote, also after a spreadsheet has saved it again."""
    if pa.types.is_nested(kind):
        values = [json.loads(text or "null") for text in texts.to_pylist()]
        if pa.types.is_map(kind):
            # A map is read as a list of pairs. `v and` lets null and {} through, and {} becomes [].
            pairs = [v and [{"key": k, "value": x} for k, x in v.items()] for v in values]
            listed = array_of([[] if pair == {} else pair for pair in pairs])
            entry = pa.struct({"key": kind.key_type, "value": kind.item_type})
            return pa.array(convert(listed, pa.list_(entry)).to_pylist(), kind)
        if not is_text((nested := array_of(values)).type):
            return convert(nested, kind)
        raise ValueError(f"its cells do not all hold a {kind}")
    if pa.types.is_time(kind):  # Arrow parses a time of day only as part of a timestamp
        return (
            pc.binary_join_element_wise("1970-01-01", texts, " ").cast("timestamp[ns]").cast(kind)
        )
    if (parse := _cell_parser(kind)) is None:
        return texts.cast(kind)
    if not (is_binary(kind) or pa.types.is_duration(kind)):
        with suppress(pa.ArrowInvalid):  # Arrow's parser is faster, but takes fewer spellings
            return empty_as_null(texts.cast(kind))
    coded = texts.dictionary_encode()
    cells = [parse(text) if text.strip() else None for text in coded.dictionary.to_pylist()]
    return pa.array(cells, kind).take(coded.indices)


def convert(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Give a column another type, or raise ValueError if a value does not fit it."""
    given = column.type
    if given == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if pa.types.is_dictionary(given):
        return convert(column.dictionary_decode(), kind)
    if pa.types.is_dictionary(kind):
        return convert(column, kind.value_type).dictionary_encode().cast(kind)
    if is_text(kind):
        return plain_texts(column).cast(kind)
    try:
        if is_list(given) and is_list(kind):
            items = convert(column.flatten(), kind.value_type)
            return regrouped(items, pc.list_value_length(column)).cast(kind)
        if pa.types.is_struct(given) and pa.types.is_struct(kind):
            fields = conform(pa.RecordBatch.from_struct_array(column), pa.schema(kind)).columns
            return pa.StructArray.from_arrays(fields, fields=list(kind), mask=column.is_null())
        castable_families = (pa.types.is_floating, pa.types.is_timestamp, is_binary)
        if any(test(given) and test(kind) for test in castable_families):
            return column.cast(kind)
        if pa.types.is_integer(given) and (pa.types.is_integer(kind) or kind == pa.float64()):
            return column.cast(kind)
        return _parsed(empty_as_null(plain_texts(column)), kind)
    except (ArithmeticError, TypeError, NotImplementedError, RecursionError) as error:
        raise ValueError(f"a value does not fit the type {kind} ({error})") from error


def conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """Return the batch with just this schema's columns and types. One that it lacks is null."""
    if batch.schema.equals(schema):
        return batch
    if not schema.names:
        return batch_of({}, batch.num_rows)
    given = arrays_of(batch)
    missing = pa.nulls(batch.num_rows)
    arrays = [convert(given.get(field.name, missing), field.type) for field in schema]
    return pa.RecordBatch.from_arrays(arrays, schema=schema)
