"""Writes a column of any Arrow type as text, without pandas.

No value is rounded. NaN and the infinities, which JSON cannot hold, become null.
"""

import base64
import json
from collections.abc import Callable, Iterable
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.arrow_values import is_list, is_text, regrouped

SECOND_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
"""How many decimal places of a second each of Arrow's units has."""


def is_binary(kind: pa.DataType) -> bool:
    """Return whether this is one of Arrow's types for bytes."""
    plain = (pa.binary(), pa.large_binary(), pa.binary_view())
    return kind in plain or bool(pa.types.is_fixed_size_binary(kind))


def json_string(text: str) -> str:
    """Write text as a JSON string."""
    return json.dumps(text, ensure_ascii=False)


def transform_matching(texts: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """Replace each whole text in which `pattern` is found by `change(text)`.

    `change` is called once for each distinct text.
    """
    coded = texts.dictionary_encode()
    matches = pc.match_substring_regex(coded.dictionary, pattern)
    if not matches.true_count:
        return texts
    changed = pa.array(map(change, coded.dictionary.filter(matches).to_pylist()), pa.string())
    return pc.replace_with_mask(coded.dictionary, matches, changed).take(coded.indices)


def _concatenated(*parts: pa.Array | str) -> pa.Array:
    """Join the parts row by row. A row is null if any of its parts is."""
    return pc.binary_join_element_wise(*parts, "")


def _unwrapped(column: pa.Array) -> pa.Array:
    """Return the values behind a dictionary or an extension type."""
    if pa.types.is_dictionary(column.type):
        return _unwrapped(column.dictionary_decode())
    if isinstance(column.type, pa.BaseExtensionType):
        return _unwrapped(column.storage)
    return column


def _float_texts(column: pa.Array) -> pa.Array:
    """Write finite floats as text, with ".0" after a whole number. Any other becomes null."""
    if pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    if (is_finite := pc.is_finite(column)).false_count:
        column = pc.if_else(is_finite, column, None)
    texts = column.cast(pa.string())
    is_whole = pc.equal(pc.trunc(column), column)
    if not is_whole.true_count:
        return texts
    needs_point = pc.and_(is_whole, pc.invert(pc.match_substring(texts, "e")))
    return pc.if_else(needs_point, _concatenated(texts, ".0"), texts)


def plain_texts(column: pa.Array) -> pa.Array:
    """Write each value as the text of a cell. docs/manifests.md lists the forms."""
    column = _unwrapped(column)
    kind = column.type
    texts: Iterable[str | None]
    if pa.types.is_floating(kind):
        return _float_texts(column)
    if pa.types.is_nested(kind):
        return json_texts(column)
    if pa.types.is_timestamp(kind) and kind.tz:
        return _concatenated(column.cast(pa.timestamp(kind.unit)).cast(pa.string()), "Z")
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        digits = SECOND_DIGITS[kind.unit]
        texts = (n if n is None else f"{Decimal(n).scaleb(-digits):f}" for n in ticks)
    elif is_binary(kind):
        texts = (v if v is None else base64.b64encode(v).decode() for v in column.to_pylist())
    else:
        return column.cast(pa.string())
    return pa.array(texts, pa.string())


def _bracketed_groups(opening: str, items: pa.Array, lengths: pa.Array, closing: str) -> pa.Array:
    """Write each group of items between brackets, with commas. A null length gives null."""
    grouped = regrouped(items, lengths)
    return _concatenated(opening, pc.binary_join(grouped, ","), closing)


def _json_with_nulls_spelled(column: pa.Array) -> pa.Array:
    """Write each value as JSON, and a null as the text `null`."""
    return json_texts(column).fill_null("null")


def _json_of_maps(column: pa.MapArray) -> pa.Array:
    pair_lists = column.cast(pa.list_(pa.struct([column.type.key_field, column.type.item_field])))
    pairs = pair_lists.flatten()  # flattening lists gives the items of every row
    keys, values = pairs.flatten()  # flattening structs gives an array for each field
    quoted_keys = _json_with_nulls_spelled(plain_texts(keys))
    members = _concatenated(quoted_keys, ":", _json_with_nulls_spelled(values))
    return _bracketed_groups("{", members, pc.list_value_length(pair_lists), "}")


def _json_of_structs(column: pa.StructArray) -> pa.Array:
    parts: list[pa.Array | str] = []
    for field, values in zip(column.type, column.flatten()):
        separator = "," if parts else ""
        parts += [f"{separator}{json_string(field.name)}:", _json_with_nulls_spelled(values)]
    # A null struct gets a null in place of its brace, which makes its whole text null.
    brace_or_null = pc.if_else(column.is_valid(), "{", None)
    return _concatenated(brace_or_null, *parts, "}")


def _json_escaped(text: str) -> str:
    """Return a JSON string without its enclosing quotes."""
    return json_string(text)[1:-1]


def json_texts(column: pa.Array) -> pa.Array:
    """Write each value as JSON. A null row stays null, and a null inside a value is `null`."""
    column = _unwrapped(column)
    kind = column.type
    if pa.types.is_map(kind):
        return _json_of_maps(column)
    if is_list(kind):
        items = _json_with_nulls_spelled(column.flatten())
        return _bracketed_groups("[", items, pc.list_value_length(column), "]")
    if pa.types.is_struct(kind):
        return _json_of_structs(column)
    if pa.types.is_nested(kind):
        raise ValueError(f"a column of type {kind} cannot be written as text")
    texts = plain_texts(column)
    is_whole = pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)
    if is_whole or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return texts
    if is_text(kind):
        texts = transform_matching(texts, r'["\\\x00-\x1f]', _json_escaped)
    return _concatenated('"', texts, '"')
