"""Numbers and truths, as Python and spreadsheets write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuvivid.tables.cells import integer_of, number_of, truth_of


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([".", ","]))
def test_a_float_is_read_back_exactly(number, point):
    assert number_of(f"{number:.17E}".replace(".", point)) == number


@given(st.integers(0, 10**30), st.sampled_from(["", ",", ".", " ", "\N{NO-BREAK SPACE}"]))
def test_a_grouped_integer_is_read_back_exactly(number, separator):
    assert integer_of(f"{number:,}".replace(",", separator)) == number


@given(st.integers(-(10**12), 10**12), st.sampled_from(["{}.0", "{},00", "{:.14E}"]))
def test_an_integer_written_as_a_float_is_read_back(number, form):
    assert integer_of(form.format(number)) == number


@pytest.mark.parametrize("cell", ["2.5", "1E-3", "nan", "inf", "", None, "0.500", "1,234.500"])
def test_what_is_not_a_whole_number_is_refused(cell):
    with pytest.raises(ValueError, match="number"):
        integer_of(cell)


@pytest.mark.parametrize("truth", [False, True])
def test_a_truth_is_read_as_python_pandas_and_spreadsheets_write_it(truth):
    cells = [truth, f" {truth} ".upper(), int(truth), float(truth), f"{truth:d},00"]
    assert [truth_of(cell) for cell in cells] == [truth] * len(cells)


@pytest.mark.parametrize("cell", ["2", "10", "1.5", "0.01", "-1", "maybe", None])
def test_other_cells_are_neither_true_nor_false(cell):
    with pytest.raises(ValueError, match="neither"):
        truth_of(cell)
