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
_NUMERAL = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*$"
_WHOLE_NUMERAL = re.compile(r"\s*([-+]?\d+)(\.0*)?\s*")
_MAX_DIGITS = 38


def _is_number(values: pa.Array) -> bool:
    kind = values.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _as_floats(values: pa.Array) -> pa.Array:
    if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.float64(), safe=False)
    return empty_as_null(convert(values, pa.float64()))


def _mark_large(floats: pa.Array) -> pa.Array:
    """Mark the floats that stand for several integers, and that an Arrow decimal could hold."""
    size = pc.abs(floats)
    is_large = pc.and_(pc.greater_equal(size, EXACT_FLOAT_LIMIT), pc.less(size, 10.0**_MAX_DIGITS))
    return is_large.fill_null(False)


def _exact_integers(values: pa.Array) -> list[int | None]:
    """Return each value exactly, or None if it is not a whole number."""
    if pa.types.is_integer(values.type):
        return list(values.to_pylist())
    if pa.types.is_floating(values.type):
        return [int(v) if v is not None and v.is_integer() else None for v in values.to_pylist()]
    matches = (_WHOLE_NUMERAL.fullmatch(text or "") for text in plain_texts(values).to_pylist())
    return [int(match[1]) if match else None for match in matches]


def split_numbers(values: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return each value's nearest float, and what that float leaves out of a long integer."""
    floats = _as_floats(values)
    remainders = pa.repeat(0.0, len(values))
    is_large = _mark_large(floats)
    if not is_large.true_count:
        return floats, remainders
    pairs = zip(_exact_integers(values.filter(is_large)), floats.filter(is_large).to_pylist())
    left_out = [0.0 if exact is None else float(exact - int(near)) for exact, near in pairs]
    return floats, pc.replace_with_mask(remainders, is_large, pa.array(left_out))


def _as_booleans(values: pa.Array) -> pa.Array:
    return convert(values, pa.bool_())


def passing_rows(values: pa.Array, source: str) -> pa.Array:
    """Return a mask of the rows that pass a test, given its values. A null does not pass.

    Floats are refused, with an error that quotes the test's text, `source`.
    """
    if pa.types.is_floating(values.type) and _as_floats(values).null_count < len(values):
        raise ValueError(f"it is a number, not a test; compare it, as in `{source} > 0.1`")
    return _as_booleans(values).fill_null(False)


def _compare_numbers(sign: str, a: pa.Array, b: pa.Array) -> pa.Array:
    """Compare as floats. Rounding keeps order, so only a tie needs the exact values."""
    compare = _COMPARE[sign]
    near_a = _as_floats(a)
    near_b = _as_floats(b)
    result = compare(near_a, near_b)
    is_tied = pc.and_(pc.equal(near_a, near_b), _mark_large(near_a)).fill_null(False)
    if not is_tied.true_count:
        return result
    remainders = (split_numbers(values.filter(is_tied))[1] for values in (a, b))
    return pc.replace_with_mask(result, is_tied, compare(*remainders))


def _compare(sign: str, a: pa.Array, b: pa.Array) -> pa.Array:
    """Compare as booleans if either side is one, then likewise as numbers, and else as text.

    Two texts that are both numerals are ordered as numbers, but are equal only if spelled alike.
    """
    compare = _COMPARE[sign]
    if pa.types.is_boolean(a.type) or pa.types.is_boolean(b.type):
        return compare(_as_booleans(a), _as_booleans(b))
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
    """Calculate in floats, or in integers where floats would round them.

    Division is always in floats, and division by zero gives null.
    """
    near_a = _as_floats(a)
    near_b = _as_floats(b)
    if sign == "/":
        return pc.divide(near_a, pc.if_else(pc.equal(near_b, 0), None, near_b))
    result = _CALCULATE[sign](near_a, near_b)
    if not any(_mark_large(floats).true_count for floats in (near_a, near_b, result)):
        return result
    exact: list[int | str | None] = []
    for x, y, near in zip(_exact_integers(a), _exact_integers(b), result.to_pylist()):
        if near is None:
            exact.append(None)
        elif not abs(near) < 10.0 ** (_MAX_DIGITS - 1):
            return result
        elif x is None or y is None:  # this row has a fraction
            exact.append(f"{near:.{_MAX_DIGITS}f}")
        else:
            exact.append(_CALCULATE_EXACTLY[sign](x, y))
    kind = pa.decimal256(2 * _MAX_DIGITS, _MAX_DIGITS)
    return pa.array([n if n is None else Decimal(n) for n in exact], kind)


def _combine_tests(word: str, terms: Sequence[Tree], batch: pa.RecordBatch) -> pa.Array:
    """Combine terms with "and" or "or". A term may be unreadable in rows already decided."""
    result = _as_booleans(evaluate(terms[0], batch))
    for term in terms[1:]:
        try:
            truths = _as_booleans(evaluate(term, batch))
        except ValueError:  # try again, on only the rows that the earlier terms leave undecided
            deciding_value = word == "or"  # true decides an "or", and false an "and"
            is_undecided = pc.not_equal(result, deciding_value).fill_null(True)
            found = _as_booleans(evaluate(term, batch.filter(is_undecided)))
            truths = pc.replace_with_mask(result, is_undecided, found)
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
        return _combine_tests(word, operands, batch)
    first = evaluate(operands[0], batch)
    if word == "not":
        return pc.invert(_as_booleans(first))
    if word == "contains":
        return pc.match_substring(plain_texts(first), operands[1])
    if word == "null":
        return pc.is_null(empty_as_null(first))
    second = evaluate(operands[1], batch)
    if word in _COMPARE:
        return _compare(word, first, second)
    return _calculate(word, first, second)
