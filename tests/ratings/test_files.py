"""Rated files, and two sets compared, against SciPy."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

import gpuvivid as gv
from gpuvivid.ratings.ranks import rank_by_spearman
from gpuvivid.ratings.shifts import shift_interval, wasserstein
from tests.support.datasets import swatch, swatches

SAMPLES = (
    st.lists(st.integers(0, 9), min_size=4, max_size=30)
    .filter(lambda x: len(set(x)) > 1)
    .map(np.array)
)


@given(SAMPLES, st.randoms())
def test_spearman_with_ties(visual, random):
    predicted = np.array(random.sample(visual.tolist(), len(visual)))
    (found,) = rank_by_spearman(
        {"a": predicted, "flat": 0 * visual, "gap": visual * np.nan}, visual
    )
    assert found.rho == pytest.approx(stats.spearmanr(predicted, visual)[0], abs=1e-12)


def test_the_interval_is_the_bootstrap_s():
    x, noise = np.random.default_rng(1).normal(size=(2, 150))
    (found,) = rank_by_spearman({"x": x}, x + noise)
    expected = stats.bootstrap(
        (x, x + noise),
        lambda a, b: stats.spearmanr(a, b)[0],
        n_resamples=1000,
        paired=True,
        method="percentile",
        rng=2,
    )
    assert (found.low, found.high) == pytest.approx(expected.confidence_interval, abs=0.02)


@given(SAMPLES, SAMPLES)
def test_shift_and_distance(a, b):
    assert wasserstein(a, b) == pytest.approx(stats.wasserstein_distance(a, b), abs=1e-12)
    welch = stats.ttest_ind(b, a, equal_var=False).confidence_interval()
    assert shift_interval(a, b, False) == pytest.approx(welch, abs=1e-3)
    assert shift_interval(a, a * a + a, True) == pytest.approx(
        stats.ttest_rel(a * a + a, a).confidence_interval(), abs=1e-3
    )


def test_evaluate_ranks_files_and_draws_them(cli, here):
    swatches("in", 6)
    lines = [f"in/{n:03}.png;{rating}" for n, rating in enumerate(("1", "2,5", "2", "4", "5", "6"))]
    Path("r.csv").write_text("\n".join(["My study", "File;Vividness", *lines, "Total;20,5"]))
    status, out, err = cli(
        "evaluate", "r.csv", "-m", "vividness,cho_blackness", "--json", "--plot", "a.png"
    )
    ranking = {row["measure"]: row["rho"] for row in json.loads(out)["ranking"]}
    assert (status, "6 rated files." in err, "summary" in err) == (0, True, True)
    assert (
        ranking["vividness"]
        == ranking["vividness_pixel_p90"]
        == -ranking["cho_blackness"]
        == pytest.approx(33 / 35)
    )
    assert Image.open("a.png").width > 1000
    Path("in/005.png").unlink()
    status, out, err = cli("evaluate", "r.csv", "-m", "chroma")
    assert status == 1 and "in/005.png: No such file" in err and "chroma_pixel_p50" in out


@pytest.mark.parametrize("last", ["Total,150,60,60,170", "Mean:,37.5,15,15,42.5", ",150,60,60,170"])
def test_a_total_row_is_not_a_colour(cli, here, last):
    text = "name,L,a,b,rating\nw,20,0,30,20\nx,30,10,20,35\ny,40,20,10,50\nz,60,30,0,65\n"
    Path("clean.csv").write_text(text)
    Path("total.csv").write_text(text + last)
    _, out, err = cli("evaluate", "total.csv", "--plot", "a.svg")
    assert out == cli("evaluate", "clean.csv")[1] and "left out" in err
    assert "STRESS" in Path("a.svg").read_text()


def test_two_sets_with_no_file_in_common(cli, here):
    levels = {"a": [0, 30, 60, 90], "b": [80, 120, 200, 250, 255]}
    for name, own in levels.items():
        for level in own:
            swatch(f"{name}/{level}.png", level)
        gv.score_dataset(name, bins=None, output=f"{name}.csv")
    (found,) = json.loads(cli("compare", "a.csv", "b.csv", "--json", "--plot", "p.png")[1])
    a, b = (np.array(own) / 255 for own in levels.values())
    assert (found["low"], found["high"]) == pytest.approx(
        stats.ttest_ind(b, a, equal_var=False).confidence_interval(), abs=1e-4
    )
    assert found["distance"] == pytest.approx(stats.wasserstein_distance(a, b))
    assert found["flags"]["grayscale"] == [0.25, 0] and Path("p.png").exists()
    assert "25.0%" in cli("compare", "a.csv", "b.csv")[1]


@pytest.mark.parametrize(("row", "cause"), [(",3", "no path"), ("http://127.0.0.1/a.jpg,3", "URL")])
def test_errors_advise_only_flags_that_evaluate_has(cli, here, row, cause):
    (here / "rated.csv").write_text(f"path,rating\n{row}\n")
    status, _, said = cli("evaluate", "rated.csv")
    assert status == 2 and cause in said
    assert all(flag in cli("evaluate", "--help")[1] for flag in re.findall(r"--[\w-]+", said))
