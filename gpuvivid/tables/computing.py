"""Works out a parsed expression on an Arrow batch. An empty cell, or NaN, is null."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.tables.cells import number_of, truth_of

_COMPARE = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}
_CALCULATE = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_NUMERAL = r"^-?\d+(\.\d+)?$"


def _is_number(values: Any) -> bool:
    return bool(pa.types.is_integer(values.type) or pa.types.is_floating(values.type))


def _texts(values: Any) -> Any:
    if pa.types.is_string(values.type):
        return values
    return pa.array([v if v is None else str(v) for v in values.to_pylist()], pa.string())


def _parsed(values: Any, parse: Callable[[Any], Any], kind: Any) -> Any:
    coded = _texts(values).dictionary_encode()
    return pa.array([parse(t) if t else None for t in coded.dictionary.to_pylist()], kind).take(
        coded.indices
    )


def numbers(values: Any) -> Any:
    if not (_is_number(values) or pa.types.is_boolean(values.type)):
        return _parsed(values, number_of, pa.float64())
    values = values.cast(pa.float64(), safe=False)
    missing = pc.is_nan(values)
    return pc.if_else(missing, None, values) if missing.true_count else values


def _truths(values: Any) -> Any:
    if pa.types.is_boolean(values.type):
        return values
    return _parsed(numbers(values) if _is_number(values) else values, truth_of, pa.bool_())


def holding(values: Any, source: str) -> Any:
    if pa.types.is_floating(values.type) and numbers(values).null_count < len(values):
        raise ValueError(f"it is a number, not a test; compare it, as in `{source} > 0.1`")
    return _truths(values).fill_null(False)


def _compare(sign: str, a: Any, b: Any) -> Any:
    compare = getattr(pc, _COMPARE[sign])
    if pa.types.is_boolean(a.type) or pa.types.is_boolean(b.type):
        return compare(_truths(a), _truths(b))
    if _is_number(a) or _is_number(b):
        return compare(numbers(a), numbers(b))
    a, b = _texts(a), _texts(b)
    if sign in ("==", "!="):
        return compare(a, b)
    # Two columns of a CSV manifest may both hold numbers.
    both = pc.and_(*(pc.match_substring_regex(x, _NUMERAL) for x in (a, b)))
    as_numbers = (pc.if_else(both, x, None).cast(pa.float64()) for x in (a, b))
    return pc.if_else(both, compare(*as_numbers), compare(a, b))


def _join(word: str, terms: Sequence[Any], batch: Any) -> Any:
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


def evaluate(tree: Sequence[Any], batch: Any) -> Any:
    word, *operands = tree
    if word == "column":
        return batch[operands[0]]
    if word == "constant":
        return pa.repeat(operands[0], batch.num_rows)
    if word in ("and", "or"):
        return _join(word, operands, batch)
    first = evaluate(operands[0], batch)
    if word == "not":
        return pc.invert(_truths(first))
    if word == "contains":
        return pc.match_substring(_texts(first), operands[1])
    if word == "null":
        return (
            pc.equal(first, "").fill_null(True)
            if pa.types.is_string(first.type)
            else pc.is_null(first, nan_is_null=True)
        )
    second = evaluate(operands[1], batch)
    if word in _COMPARE:
        return _compare(word, first, second)
    a, b = numbers(first), numbers(second)
    return getattr(pc, _CALCULATE[word])(
        a, pc.if_else(pc.equal(b, 0), None, b) if word == "/" else b
    )
