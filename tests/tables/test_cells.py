import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuvivid.tables.cells import guarded, number_of, unguarded
from gpuvivid.tables.reading import python_rows, read_table
from gpuvivid.tables.rendering import plain_texts
from gpuvivid.tables.writing import write_table

TEXT = st.text(" =+-@'\",;\t\r\n|1a.é", max_size=6)


@settings(max_examples=300)
@given(TEXT)
def test_text_is_never_a_formula_and_comes_back_whole(tmp_path_factory, text):
    assert not guarded(text).lstrip().startswith(("=", "@", "+a", "-a", "+1+", "-1+"))
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    write_table(path, {"path": str, "n": int}, [pa.record_batch({"path": [text], "n": [1]})])
    ((_, row),) = python_rows(path, read_table(path, lambda names: "path" in names))
    assert unguarded(row["path"] or "") == text


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_come_back_exactly(number):
    assert number_of(plain_texts(pa.array([number]))[0].as_py()) == number


@pytest.mark.parametrize("text", ["1,234", "1,2,3", "nan", "1e999", "1_000", ""])
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(ValueError, match=r"ambiguous|not a number"):
        number_of(text)
