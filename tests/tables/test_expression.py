import sqlite3
from contextlib import closing, suppress

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuvivid.tables.expression import Expression


def parse_filter(text, columns):
    expression = Expression(text, columns)
    return lambda row: expression.holds(
        pa.record_batch(
            {n: pa.array([v], pa.float64() if v is None else None) for n, v in row.items()}
        )
    )[0].as_py()


NUMBERS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "0.0", "1e1"]),
    lambda n: (
        st.tuples(n, st.sampled_from("+-*/"), n).map(" ".join)
        | n.map("({})".format)
        | n.map("- {}".format)
    ),
    max_leaves=4,
)
TESTS = st.recursive(
    st.tuples(NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "=", "!="]), NUMBERS).map(
        " ".join
    )
    | st.sampled_from(["x is null", "y is not null", "x in (0.5, 2)", "y not in (1, -3)"]),
    lambda t: (
        st.tuples(t, st.sampled_from(["and", "OR"]), t).map(" ".join)
        | t.map("not {}".format)
        | t.map("({})".format)
    ),
    max_leaves=5,
)
VALUES = st.sampled_from([None, 0.0, 0.5, 2.0, -3.0])


@settings(max_examples=300)
@given(TESTS, VALUES, VALUES)
def test_expressions_mean_what_they_do_in_sql(text, x, y):
    with closing(sqlite3.connect(":memory:")) as database:
        (expected,) = database.execute(
            f"SELECT {text} FROM (SELECT ? AS x, ? AS y)", (x, y)
        ).fetchone()
    assert parse_filter(text, ["x", "y"])({"x": x, "y": y}) == bool(expected)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"x()'\"`,<=-*.!1", "not", "in", "is", "contains", "and", "true", "é"]),
        max_size=8,
    ).map(" ".join)
)
def test_any_text_gives_an_answer_or_a_value_error(text):
    with suppress(ValueError):
        assert parse_filter(text, ["x"])({"x": 1.5}) in (True, False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 < x < 1", True),
        ("0 < x < 0.2", False),
        ("`my col` == 10", True),
        ("greyscale == true", True),
        ("!grayscale || x > 1", False),
    ],
)
def test_what_sql_lacks(text, expected):
    row = {"x": 0.5, "my col": "010", "grayscale": True}
    assert parse_filter(text, row)(row) is expected


@pytest.mark.parametrize("text", ["(" * 500 + "x" + ")" * 500, "-" * 5000 + "x > 1", "x" * 10**6])
def test_expressions_past_the_limits_are_refused(text):
    with pytest.raises(ValueError, match=r"over \d+|limit"):
        parse_filter(text, ["x"])


@given(st.integers(-(2**63), 2**63 - 3), st.integers(-2, 2), st.sampled_from([int, str]))
def test_long_integers_compare_as_python_has_it(x, step, stored_as):
    row, y = {"x": stored_as(x)}, x + step
    for sign, expected in (("==", x == y), ("<", x < y), (">=", x >= y)):
        assert parse_filter(f"x {sign} {y}", row)(row) is expected
    assert parse_filter(f"x + {step} == {y}", row)(row)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x is null", True), ("x != 'pq'", False), ("x == ''", True), ("x != ''", False)],
)
def test_an_empty_string_is_null(text, expected):
    assert parse_filter(text, ["x"])({"x": ""}) is expected
