"""Works out a parsed expression on an Arrow batch. An empty cell, or NaN, is null."""

import operator
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.arrow_values import EXACT_FLOAT_LIMIT, empty_as_null
from gpuvivid.tables.rendering import plain_texts
from gpuvivid.tables.schemas import convert

Tree = tuple[Any, ...]
"""A sign or a keyword, then its operands."""

_COMPARE = {
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
    "==": pc.equal,
    "!=": pc.not_equal,
}
_CALCULATE = {"+": pc.add, "-": pc.subtract, "*": pc.multiply}
_CALCULATE_EXACTLY = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_NUMERAL = r"^-?\d+(\.\d+)?$"
_WHOLE_NUMERAL = re.compile(r"\s*([-+]?\d+)(\.0*)?\s*")
_MAX_DIGITS = 38


def _is_number(values: pa.Array) -> bool:
    kind = values.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _floats(values: pa.Array) -> pa.Array:
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.float64(), safe=False)
    return empty_as_null(convert(values, pa.float64()))


def _is_long(floats: pa.Array) -> pa.Array:
    """Mark the floats that are so large that they stand for several integers."""
    size = pc.abs(floats)
    is_long = pc.and_(pc.greater_equal(size, EXACT_FLOAT_LIMIT), pc.less(size, 10.0**_MAX_DIGITS))
    return is_long.fill_null(False)


def _integers(values: pa.Array) -> list[int | None]:
    """Return each value exactly, or None if it is not a whole number."""
    if pa.types.is_integer(values.type):
        return list(values.to_pylist())
    if pa.types.is_floating(values.type):
        return [int(v) if v is not None and v.is_integer() else None for v in values.to_pylist()]
    matches = (_WHOLE_NUMERAL.fullmatch(text or "") for text in plain_texts(values).to_pylist())
    return [int(match[1]) if match else None for match in matches]


def split_numbers(values: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return each value's nearest float, and what that float leaves out of a long integer."""
    floats = _floats(values)
    remainders = pa.repeat(0.0, len(values))
    is_long = _is_long(floats)
    if not is_long.true_count:
        return floats, remainders
    pairs = zip(_integers(values.filter(is_long)), floats.filter(is_long).to_pylist())
    left_out = [0.0 if exact is None else float(exact - int(near)) for exact, near in pairs]
    return floats, pc.replace_with_mask(remainders, is_long, pa.array(left_out))


def _truths(values: pa.Array) -> pa.Array:
    return convert(values, pa.bool_())


def holding(values: pa.Array, source: str) -> pa.Array:
    """Return where the test `source`, which gave these values, is true."""
    if pa.types.is_floating(values.type) and _floats(values).null_count < len(values):
        raise ValueError(f"it is a number, not a test; compare it, as in `{source} > 0.1`")
    return _truths(values).fill_null(False)


def _compare_numbers(sign: str, a: pa.Array, b: pa.Array) -> pa.Array:
    """Compare as floats. Rounding keeps order, so only a tie needs the exact values."""
    compare = _COMPARE[sign]
    near_a = _floats(a)
    near_b = _floats(b)
    result = compare(near_a, near_b)
    is_tied = pc.and_(pc.equal(near_a, near_b), _is_long(near_a)).fill_null(False)
    if not is_tied.true_count:
        return result
    remainders = (split_numbers(values.filter(is_tied))[1] for values in (a, b))
    return pc.replace_with_mask(result, is_tied, compare(*remainders))


def _compare(sign: str, a: pa.Array, b: pa.Array) -> pa.Array:
    compare = _COMPARE[sign]
    if pa.types.is_boolean(a.type) or pa.types.is_boolean(b.type):
        return compare(_truths(a), _truths(b))
    if _is_number(a) or _is_number(b):
        return _compare_numbers(sign, a, b)
    a = plain_texts(a)
    b = plain_texts(b)
    if sign in ("==", "!="):
        return compare(a, b)
    # Two columns of a CSV manifest may both hold numbers.
    both = pc.and_(*(pc.match_substring_regex(x, _NUMERAL) for x in (a, b)))
    numerals = (pc.if_else(both, x, None) for x in (a, b))
    return pc.if_else(both, _compare_numbers(sign, *numerals), compare(a, b))


def _calculate(sign: str, a: pa.Array, b: pa.Array) -> pa.Array:
    """Calculate in floats, or in integers where floats would round them."""
    near_a = _floats(a)
    near_b = _floats(b)
    if sign == "/":
        return pc.divide(near_a, pc.if_else(pc.equal(near_b, 0), None, near_b))
    result = _CALCULATE[sign](near_a, near_b)
    if not any(_is_long(floats).true_count for floats in (near_a, near_b, result)):
        return result
    exact: list[int | None] = []
    for x, y, near in zip(_integers(a), _integers(b), result.to_pylist()):
        if near is None:
            exact.append(None)
        elif x is None or y is None or abs(near) >= 10.0 ** (_MAX_DIGITS - 1):
            return result
        else:
            exact.append(_CALCULATE_EXACTLY[sign](x, y))
    return pa.array([n if n is None else Decimal(n) for n in exact], pa.decimal128(_MAX_DIGITS))


def _join(word: str, terms: Sequence[Tree], batch: pa.RecordBatch) -> pa.Array:
    result = _truths(evaluate(terms[0], batch))
    for term in terms[1:]:
        try:
            truths = _truths(evaluate(term, batch))
        except ValueError:  # the terms before may guard it from the rows that it cannot read
            is_open = pc.not_equal(result, word == "or").fill_null(True)
            found = _truths(evaluate(term, batch.filter(is_open)))
            truths = pc.replace_with_mask(result, is_open, found)
        result = (pc.or_kleene if word == "or" else pc.and_kleene)(result, truths)
    return result


def evaluate(tree: Tree, batch: pa.RecordBatch) -> pa.Array:
    """Return the value of a parsed expression for each row."""
    word, *operands = tree
    if word == "column":
        column = empty_as_null(batch[operands[0]])
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if word == "constant":
        return pa.repeat(operands[0], batch.num_rows)
    if word in ("and", "or"):
        return _join(word, operands, batch)
    first = evaluate(operands[0], batch)
    if word == "not":
        return pc.invert(_truths(first))
    if word == "contains":
        return pc.match_substring(plain_texts(first), operands[1])
    if word == "null":
        return pc.is_null(empty_as_null(first))
    second = evaluate(operands[1], batch)
    if word in _COMPARE:
        return _compare(word, first, second)
    return _calculate(word, first, second)
