import json

import colour
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import gpuvivid as gv
from tests.support import references
from tests.support.images import noise

VALUES = st.lists(st.integers(1, 100), min_size=8, max_size=8, unique=True)


@given(VALUES, VALUES)
def test_stress_and_r_agree_with_other_libraries(predicted, visual):
    assert gv.stress(predicted, visual) == pytest.approx(
        100 * colour.index_stress(predicted, visual), abs=1e-9
    )
    assert gv.pearson_r(predicted, visual) == pytest.approx(stats.pearsonr(predicted, visual)[0])


@given(st.floats(0.2, 3), st.floats(0.05, 80), st.integers(0, 99))
def test_the_fit_is_least_squares(k0, kr, seed):
    def model(xy, k0, kr):
        return k0 * np.sqrt(xy[0] ** 2 + kr * xy[1] ** 2)

    x, y, error = 100 * noise(3, 40, dtype=float, seed=seed)
    visual = model((x, y), k0, kr) * (1 + error / 2000)
    expected = optimize.curve_fit(model, (x, y), visual, (k0, kr))[0]
    assert gv.fit_model(x, y, visual)[:2] == pytest.approx(expected, rel=1e-3)


def test_undefined_figures_are_errors():
    assert gv.f_ratio(20, 10) == 4
    for call in (
        lambda: gv.stress([1, 2], [1, 2, 3]),
        lambda: gv.stress([1, np.nan], [1, 2]),
        lambda: gv.pearson_r([1, 1], [1, 2]),
    ):
        with pytest.raises(ValueError):
            call()


@pytest.mark.parametrize("header", ["R,G,B", "L*,a*,b*", "X,Y,Z"])
def test_evaluate_finds_the_measure_behind_the_ratings(cli, here, header):
    rgb = noise(40, 3)
    xyz = colour.sRGB_to_XYZ(rgb / 255)
    colors = {"R": rgb, "L": colour.XYZ_to_Lab(xyz), "X": 100 * xyz}[header[0]]
    whites = np.tile([10, 1000], 20)
    ratings = np.where(
        whites == 10, *(references.perceptual(xyz, w)["li_depth_qm"] for w in (10, 1000))
    )
    np.savetxt(
        "r.csv",
        np.column_stack([colors, ratings, whites]),
        "%.6f",
        ",",
        header=f"{header},Rating,White",
        comments="",
    )
    status, out, _ = cli("evaluate", "r.csv", "--fit", "--json")
    (best, second, *_) = json.loads(out)["ranking"]
    fit = json.loads(out)["fits"]["li_depth_qm"]
    assert (
        status == 0
        and best["measure"] == "li_depth_qm"
        and best["stress"] < 0.05
        and best["r"] > 0.9999
    )
    assert second["f"] == pytest.approx((second["stress"] / best["stress"]) ** 2)
    assert (fit["k0"], fit["kr"]) == pytest.approx((177.87, 0.6), rel=0.01)
    assert "worse" in cli("evaluate", "r.csv")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R,G,B,rating\n1,2,3,4\n1,2,x,4\n", "line 3: 'x' is not a number"),
        ("name,rating\na,1\n", "needs a header"),
        ("L*,a*,b*,R,G,B,rating\n1,2,3,4,5,6,7\n", "one set of colour columns"),
        ("R,G,B,mos\n1,2,3,4\n", "--rating"),
    ],
)
def test_bad_ratings_name_the_cause(cli, here, text, message):
    (here / "r.csv").write_text(text)
    status, _, err = cli("evaluate", "r.csv")
    assert status == 2 and message in err
