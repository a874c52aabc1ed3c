import json

import pytest

import gpuvivid as gv
from tests.support.datasets import swatch
from tests.support.images import EXAMPLES


def test_two_files(cli):
    a, b = EXAMPLES / "flight.mp4", EXAMPLES / "dawn.mp4"
    (change,) = json.loads(cli("compare", a, b, "-m", "chroma", "--json")[1])
    before, after = (gv.score_file(path, "chroma").overall for path in (a, b))
    assert (change["change"], change["percent"]) == pytest.approx(
        (after - before, 100 * (after / before - 1))
    )
    assert change["fell"] >= 35 and change["largest"].endswith("at 0.00 s")
    assert "li_depth" in cli("compare", a, EXAMPLES / "grey.jpg")[1]


def test_two_result_sets_pair_by_name_across_folders_and_extensions(cli, here):
    for name, level in {
        "raw/x/1.png": 51,
        "raw/2.png": 102,
        "raw/3.png": 255,
        "coded/x/1.jpg": 102,
        "coded/2.jpg": 102,
    }.items():
        swatch(name, level)
    gv.score_dataset("raw", ["vividness", "chroma"], output="a.csv")
    gv.score_dataset("coded", output="b.parquet", crop="auto")
    status, out, err = cli("compare", "a.csv", "b.parquet", "--json")
    (change,) = json.loads(out)
    assert status == 0 and (
        change["a"],
        change["b"],
        change["rose"],
        change["fell"],
    ) == pytest.approx((0.3, 0.4, 1, 0))
    assert "2 files pair by name; 1 are only in A" in err and "crop was unset" in err
    assert (
        cli("compare", "a.csv", "raw/2.png")[0]
        == cli("compare", "a.csv", "b.parquet", "-m", "chroma")[0]
        == 2
    )
