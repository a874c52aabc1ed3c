"""A column of any Arrow type as exact text. It never needs pandas."""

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


def replace_matches(texts: pa.Array, pattern: str, change: Callable[[str], str]) -> pa.Array:
    """Apply `change` to the texts that hold `pattern`, once for each distinct text."""
    coded = texts.dictionary_encode()
    matches = pc.match_substring_regex(coded.dictionary, pattern)
    if not matches.true_count:
        return texts
    changed = pa.array(map(change, coded.dictionary.filter(matches).to_pylist()), pa.string())
    return pc.replace_with_mask(coded.dictionary, matches, changed).take(coded.indices)


def _concatenated(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _stored(column: pa.Array) -> pa.Array:
    """Return the values behind a dictionary or an extension type."""
    if pa.types.is_dictionary(column.type):
        return _stored(column.dictionary_decode())
    if isinstance(column.type, pa.BaseExtensionType):
        return _stored(column.storage)
    return column


def _float_texts(column: pa.Array) -> pa.Array:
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
    column = _stored(column)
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


def _enclosed(opening: str, items: pa.Array, lists: pa.Array, closing: str) -> pa.Array:
    grouped = regrouped(items, pc.list_value_length(lists))
    return _concatenated(opening, pc.binary_join(grouped, ","), closing)


def _json_items(column: pa.Array) -> pa.Array:
    return json_texts(column).fill_null("null")


def json_texts(column: pa.Array) -> pa.Array:
    """Write each value as JSON. A null stays null."""
    column = _stored(column)
    kind = column.type
    if pa.types.is_map(kind):
        pairs = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        keys, items = pairs.flatten().flatten()
        members = _concatenated(_json_items(plain_texts(keys)), ":", _json_items(items))
        return _enclosed("{", members, pairs, "}")
    if is_list(kind):
        return _enclosed("[", _json_items(column.flatten()), column, "]")
    if pa.types.is_struct(kind):
        parts: list[pa.Array | str] = []
        for field, values in zip(kind, column.flatten()):
            parts += [("," if parts else "") + json_string(field.name) + ":", _json_items(values)]
        return _concatenated(pc.if_else(column.is_valid(), "{", None), *parts, "}")
    if pa.types.is_nested(kind):
        raise ValueError(f"a column of type {kind} cannot be written as text")
    texts = plain_texts(column)
    is_whole = pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)
    if is_whole or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return texts
    if is_text(kind):
        texts = replace_matches(texts, r'["\\\x00-\x1f]', lambda text: json_string(text)[1:-1])
    return _concatenated('"', texts, '"')
