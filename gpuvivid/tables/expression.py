"""Filter expressions such as `vividness > 0.1 and not grayscale`. They are never run as Python.

As in SQL, a comparison with an empty cell is neither true nor false, so it selects nothing.
"""

import operator
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gpuvivid.errors import unknown
from gpuvivid.tables.cells import number_of, plain_name, truth_of
from gpuvivid.tables.reading import Row

Term = Callable[[Row], Any]

_LONGEST, _MOST_OPERATORS, _DEEPEST = 20_000, 200, 40
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])|(?P<word>[^\W\d]\w*)
    |`(?P<name>[^`]+)`|"(?P<text>[^"]*)"|'(?P<quoted>[^']*)'|(?P<sign><=|>=|==|!=|&&|\|\||[-+*/<>=(),!\[\]]))""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "&&": "and", "||": "or", "!": "not", "[": "(", "]": ")"}
_KEYWORDS = ("and", "or", "not", "in", "is", "null", "true", "false", "contains")
_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[[float, float], float | None]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else None,
}


class _Token(NamedTuple):
    kind: str
    text: str


def _tokens(source: str) -> list[_Token]:
    tokens, at = [], 0
    while source[at:].strip():
        match = _TOKEN.match(source, at)
        if match is None or match.lastgroup is None:
            raise ValueError(f"the expression cannot be read from {source[at:].strip()[:20]!r}")
        kind, text, at = match.lastgroup, match[match.lastgroup], match.end()
        if kind == "sign" or (kind == "word" and text.lower() in _KEYWORDS):
            kind, text = "sign", _SYNONYMS.get(text, text.lower())
        tokens.append(_Token(kind, text))
    return tokens


def _is_empty(value: Any) -> bool:
    return value is None or value != value


def as_number(value: Any) -> float | None:
    if _is_empty(value) or value == "":
        return None
    return value if isinstance(value, int | float) else number_of(value)


def _as_truth(value: Any) -> bool | None:
    if _is_empty(value) or value == "":
        return None
    return value if isinstance(value, bool) else truth_of(value)


def _compare(sign: str, a: Any, b: Any) -> bool | None:
    if isinstance(a, bool) or isinstance(b, bool):
        a, b = _as_truth(a), _as_truth(b)
    elif isinstance(a, int | float) or isinstance(b, int | float):
        a, b = as_number(a), as_number(b)
    elif a is not None and b is not None:
        a, b = str(a), str(b)
        if sign not in ("==", "!=") and all(re.fullmatch(r"-?\d+(\.\d+)?", x) for x in (a, b)):
            a, b = float(a), float(b)  # two columns of a CSV manifest
    return None if a is None or b is None else _COMPARISONS[sign](a, b)


def _join(terms: list[Term], decisive: bool) -> Term:
    """`or` is decided by a true term, and `and` by a false one."""

    def joined(row: Row) -> bool | None:
        result: bool | None = not decisive
        for term in terms:
            truth = _as_truth(term(row))
            if truth is decisive:
                return decisive
            result = None if truth is None else result
        return result

    return terms[0] if len(terms) == 1 else joined


def _negate(term: Term) -> Term:
    return lambda row: None if (truth := _as_truth(term(row))) is None else not truth


def _comparison(sign: str, left: Term, right: Term) -> Term:
    return lambda row: _compare(sign, left(row), right(row))


def _calculation(sign: str, left: Term, right: Term) -> Term:
    def calculate(row: Row) -> float | None:
        a, b = as_number(left(row)), as_number(right(row))
        return None if a is None or b is None else _ARITHMETIC[sign](a, b)

    return calculate


class _Parser:
    def __init__(self, source: str, columns: Collection[str]) -> None:
        self._tokens, self._columns, self._depth = _tokens(source)[::-1], columns, 0
        if sum(t.kind == "sign" and t.text in _ARITHMETIC for t in self._tokens) > _MOST_OPERATORS:
            raise ValueError("the expression has over 200 arithmetic signs")

    def _take(self, *signs: str) -> str:
        if self._tokens and self._tokens[-1].kind == "sign" and self._tokens[-1].text in signs:
            return self._tokens.pop().text
        return ""

    def _wanted(self, what: str) -> ValueError:
        found = f"has {self._tokens[-1].text!r}" if self._tokens else "ends"
        return ValueError(f"the expression {found} where it needs {what}")

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._wanted(repr(sign))

    def whole(self) -> Term:
        term = self._either()
        if self._tokens:
            raise self._wanted("`and`, `or` or its end")
        return term

    def _either(self) -> Term:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError("the expression has brackets over 40 deep")
        terms = [self._both()]
        while self._take("or"):
            terms.append(self._both())
        self._depth -= 1
        return _join(terms, True)

    def _both(self) -> Term:
        terms = [self._negation()]
        while self._take("and"):
            terms.append(self._negation())
        return _join(terms, False)

    def _negation(self) -> Term:
        negated = False
        while self._take("not"):
            negated = not negated
        return _negate(self._test()) if negated else self._test()

    def _test(self) -> Term:
        left = self._sum()
        if self._take("is"):
            negated = bool(self._take("not"))
            self._expect("null")
            return lambda row: (_is_empty(left(row)) or left(row) == "") != negated
        negated = bool(self._take("not"))
        if sign := self._take("in", "contains"):
            term = self._membership(left) if sign == "in" else self._containment(left)
            return _negate(term) if negated else term
        if negated:
            raise self._wanted("`in` or `contains`")
        links, last = [], left
        while sign := self._take(*_COMPARISONS):
            links.append(_comparison(sign, last, last := self._sum()))
        return _join(links, False) if links else left

    def _membership(self, left: Term) -> Term:
        self._expect("(")
        choices = [_comparison("==", left, self._value())]
        while self._take(","):
            choices.append(_comparison("==", left, self._value()))
        self._expect(")")
        return _join(choices, True)

    def _containment(self, left: Term) -> Term:
        if not self._tokens or self._tokens[-1].kind not in ("text", "quoted"):
            raise self._wanted("text in quotes")
        part = self._tokens.pop().text
        return lambda row: None if left(row) is None else part in str(left(row))

    def _sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = _calculation(sign, term, self._product())
        return term

    def _product(self) -> Term:
        term = self._value()
        while sign := self._take("*", "/"):
            term = _calculation(sign, term, self._value())
        return term

    def _value(self) -> Term:
        if self._take("-"):
            return _calculation("-", lambda row: 0.0, self._value())
        if self._take("("):
            term = self._either()
            self._expect(")")
            return term
        if truth := self._take("true", "false"):
            return lambda row: truth == "true"
        if not self._tokens or self._tokens[-1].kind == "sign":
            raise self._wanted("a column, a number or text in quotes")
        kind, text = self._tokens.pop()
        if kind in ("word", "name"):
            column = self._column(text)
            return lambda row: row.get(column)
        constant = float(text) if kind == "number" else text
        return lambda row: constant

    def _column(self, name: str) -> str:
        plain = plain_name(name).replace("grey", "gray").replace("colour", "color")
        for candidate in (
            name,
            *(c for c in self._columns if plain_name(c) in (plain, plain_name(name))),
        ):
            if candidate in self._columns:
                return candidate
        listing = f"Text goes in quotes. The columns are: {', '.join(self._columns)}."
        raise unknown("column", name, self._columns, listing)


def parse_value(source: str, columns: Collection[str]) -> Term:
    if len(source) > _LONGEST:
        raise ValueError(f"the expression has {len(source):,} characters; the limit is 20,000")
    term = _Parser(source, columns).whole()

    def evaluate(row: Row) -> Any:
        try:
            return term(row)
        except ValueError as error:
            raise ValueError(f"in {source!r}, for {row.get('path')}: {error}") from error

    return evaluate


def parse_filter(source: str, columns: Collection[str]) -> Callable[[Row], bool]:
    term = parse_value(source, columns)

    def holds(row: Row) -> bool:
        value = term(row)
        if isinstance(value, float) and value == value:
            raise ValueError(
                f"{source!r} is a number, not a test; compare it, as in `{source} > 0.1`"
            )
        return bool(_as_truth(value))

    return holds
