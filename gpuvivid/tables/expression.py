"""Filter expressions such as `vividness > 0.1 and not grayscale`. They are never run as Python.

As in SQL, a comparison with an empty cell is neither true nor false, so it selects nothing.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from gpuvivid.errors import unknown
from gpuvivid.tables.cells import plain_name

if TYPE_CHECKING:
    import pyarrow as pa

    from gpuvivid.tables.computing import Tree


_COMPARISONS = "<", "<=", ">", ">=", "==", "!="
_ARITHMETIC = "+", "-", "*", "/"
_MAX_LENGTH = 20_000
_MAX_OPERATORS = 200
_MAX_DEPTH = 40
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])|(?P<word>[^\W\d]\w*)
    |`(?P<name>[^`]+)`|"(?P<text>[^"]*)"|'(?P<quoted>[^']*)'|(?P<sign><=|>=|==|!=|&&|\|\||[-+*/<>=(),!\[\]]))""",
    re.VERBOSE,
)
_SYNONYMS = {"=": "==", "&&": "and", "||": "or", "!": "not", "[": "(", "]": ")"}
_KEYWORDS = ("and", "or", "not", "in", "is", "null", "true", "false", "contains")


class _Token(NamedTuple):
    kind: str
    text: str


def _tokens(source: str) -> list[_Token]:
    tokens = []
    at = 0
    while source[at:].strip():
        match = _TOKEN.match(source, at)
        if match is None or match.lastgroup is None:
            raise ValueError(f"the expression cannot be read from {source[at:].strip()[:20]!r}")
        kind = match.lastgroup
        text = match[kind]
        at = match.end()
        if kind == "sign" or (kind == "word" and text.lower() in _KEYWORDS):
            kind = "sign"
            text = _SYNONYMS.get(text, text.lower())
        tokens.append(_Token(kind, text))
    return tokens


def _joined(word: str, terms: list[Tree]) -> Tree:
    return terms[0] if len(terms) == 1 else (word, *terms)


def _number(text: str) -> float | Decimal:
    """Read a literal. An integer too long for a float keeps every digit."""
    return Decimal(text) if re.fullmatch(r"\d{16,38}", text) else float(text)


def _comparison(sign: str, left: Tree, right: Tree) -> Tree:
    """Build a comparison. An empty string is an empty cell, so `x == ""` is `x is null`."""
    if sign not in ("==", "!=") or ("constant", "") not in (left, right):
        return sign, left, right
    is_null = ("null", left if right == ("constant", "") else right)
    return is_null if sign == "==" else ("not", is_null)


class _Parser:
    """A recursive-descent parser, with a method for each level of precedence."""

    def __init__(self, source: str, columns: Collection[str]) -> None:
        self._tokens = _tokens(source)[::-1]  # the next one is last
        self._columns = columns
        self._depth = 0
        self.used_columns: list[str] = []
        if sum(t.kind == "sign" and t.text in _ARITHMETIC for t in self._tokens) > _MAX_OPERATORS:
            raise ValueError("the expression has over 200 arithmetic signs")

    def _take(self, *signs: str) -> str:
        """Consume and return the next token if it is one of these signs, or else return ""."""
        if self._tokens and self._tokens[-1].kind == "sign" and self._tokens[-1].text in signs:
            return self._tokens.pop().text
        return ""

    def _syntax_error(self, what: str) -> ValueError:
        found = f"has {self._tokens[-1].text!r}" if self._tokens else "ends"
        return ValueError(f"the expression {found} where it needs {what}")

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._syntax_error(repr(sign))

    def parse(self) -> Tree:
        """Parse the whole expression."""
        term = self._or_test()
        if self._tokens:
            raise self._syntax_error("`and`, `or` or its end")
        return term

    def _or_test(self) -> Tree:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise ValueError("the expression has brackets over 40 deep")
        terms = [self._and_test()]
        while self._take("or"):
            terms.append(self._and_test())
        self._depth -= 1
        return _joined("or", terms)

    def _and_test(self) -> Tree:
        terms = [self._not_test()]
        while self._take("and"):
            terms.append(self._not_test())
        return _joined("and", terms)

    def _not_test(self) -> Tree:
        negated = False
        while self._take("not"):
            negated = not negated
        return ("not", self._test()) if negated else self._test()

    def _test(self) -> Tree:
        left = self._sum()
        if self._take("is"):
            negated = bool(self._take("not"))
            self._expect("null")
            return ("not", ("null", left)) if negated else ("null", left)
        negated = bool(self._take("not"))
        if sign := self._take("in", "contains"):
            term = self._membership(left) if sign == "in" else self._containment(left)
            return ("not", term) if negated else term
        if negated:
            raise self._syntax_error("`in` or `contains`")
        comparisons = []
        while sign := self._take(*_COMPARISONS):  # a < b < c means a < b and b < c
            right = self._sum()
            comparisons.append(_comparison(sign, left, right))
            left = right
        return _joined("and", comparisons) if comparisons else left

    def _membership(self, left: Tree) -> Tree:
        self._expect("(")
        choices = [_comparison("==", left, self._value())]
        while self._take(","):
            choices.append(_comparison("==", left, self._value()))
        self._expect(")")
        return _joined("or", choices)

    def _containment(self, left: Tree) -> Tree:
        if not self._tokens or self._tokens[-1].kind not in ("text", "quoted"):
            raise self._syntax_error("text in quotes")
        return "contains", left, self._tokens.pop().text

    def _sum(self) -> Tree:
        term = self._product()
        while sign := self._take("+", "-"):
            term = (sign, term, self._product())
        return term

    def _product(self) -> Tree:
        term = self._value()
        while sign := self._take("*", "/"):
            term = (sign, term, self._value())
        return term

    def _value(self) -> Tree:
        if self._take("-"):
            return ("-", ("constant", 0.0), self._value())
        if self._take("("):
            term = self._or_test()
            self._expect(")")
            return term
        if truth := self._take("true", "false"):
            return "constant", truth == "true"
        if not self._tokens or self._tokens[-1].kind == "sign":
            raise self._syntax_error("a column, a number or text in quotes")
        kind, text = self._tokens.pop()
        if kind in ("word", "name"):
            column = self._find_column(text)
            self.used_columns.append(column)
            return "column", column
        return "constant", _number(text) if kind == "number" else text

    def _find_column(self, name: str) -> str:
        """Return the column of this name, or else one that differs in case, spacing or spelling."""
        plain = plain_name(name).replace("grey", "gray").replace("colour", "color")
        for candidate in (
            name,
            *(c for c in self._columns if plain_name(c) in (plain, plain_name(name))),
        ):
            if candidate in self._columns:
                return candidate
        listing = f"Text goes in quotes. The columns are: {', '.join(self._columns)}."
        raise unknown("column", name, self._columns, listing)


class Expression:
    """A parsed filter or formula, which works on Arrow batches that have its `columns`."""

    def __init__(self, source: str, columns: Collection[str]) -> None:
        if len(source) > _MAX_LENGTH:
            raise ValueError(f"the expression has {len(source):,} characters; the limit is 20,000")
        parser = _Parser(source, columns)
        self.source = source
        self._tree = parser.parse()
        self.columns = parser.used_columns

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"in {self.source!r}: {error}") from error

    def holds(self, batch: pa.RecordBatch) -> pa.Array:
        """Return a mask of the rows that pass the test. An undecided row does not pass."""
        from gpuvivid.tables import computing

        with self._named_in_errors():
            return computing.passing_rows(computing.evaluate(self._tree, batch), self.source)

    def values(self, batch: pa.RecordBatch) -> pa.Array:
        """Return each row's value as a float."""
        return self.sort_keys(batch)[0]

    def sort_keys(self, batch: pa.RecordBatch) -> tuple[pa.Array, pa.Array]:
        """Return each row's nearest float, and the remainder that tells long integers apart."""
        from gpuvivid.tables import computing

        with self._named_in_errors():
            return computing.split_numbers(computing.evaluate(self._tree, batch))
