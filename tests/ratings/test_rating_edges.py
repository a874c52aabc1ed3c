"""The edge cases of the statistics behind ratings, and of hexadecimal colours."""

import numpy as np
import pytest
from scipy import stats

from gpuvivid.arrays.circular import circular_mean
from gpuvivid.ratings.agreement import f_ratio, fit_model, stress
from gpuvivid.ratings.colors import read_ratings
from gpuvivid.ratings.ranks import rank_by_spearman
from gpuvivid.ratings.shifts import shift_interval, t_quantile


@pytest.mark.parametrize("freedom", [1000, 1001, 10**6])
def test_students_quantile_holds_for_large_samples(freedom):
    assert t_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=2e-3)


def test_a_shift_with_no_spread_or_too_few_values():
    values = np.array([1.0, 2.0, 6.0])
    assert shift_interval(values, values + 2, is_paired=True) == (2, 2)
    assert shift_interval(values[:1], values, is_paired=False) is None


def test_a_perfect_model_in_an_f_ratio():
    assert f_ratio(5, 0) == np.inf
    assert f_ratio(0, 0) == 1


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (stress, ([1, 2, 3], [0, 0, 0]), "every rating is 0"),
        (f_ratio, (np.nan, 1), "negative or NaN"),
        (fit_model, ([1, 2, 3], [2, 4, 6], [1, 2, 3]), "one proportion"),
        (rank_by_spearman, ({}, np.ones(5)), "ratings that differ"),
        (circular_mean, ([0, 120, 240],), "cancel"),
        (circular_mean, ([np.nan],), "at least one angle"),
    ],
)
def test_an_undefined_statistic_is_an_error(function, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        function(*arguments)


def test_hexadecimal_colours_equal_their_codes(tmp_path):
    path = tmp_path / "ratings.csv"
    path.write_text("R,G,B,rating\n255,128,0,5\n1,2,171,3\n16,16,16,1\n")
    expected = read_ratings(path)[0]
    path.write_text("hex,rating\n#ff8000,5\n0102AB,3\n101010,1\n")
    np.testing.assert_array_equal(read_ratings(path)[0], expected)
    path.write_text("hex,rating\n#ff8000,5\nred,3\n101010,1\n")
    with pytest.raises(ValueError, match="'red' is not a colour"):
        read_ratings(path)
