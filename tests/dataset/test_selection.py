import csv
import io
from pathlib import Path

import pytest

import gpuvivid as gv
from tests.support.datasets import levels, swatches


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("select")
    swatches(folder / "in", 5)
    (folder / "out").mkdir()
    (folder / "m.csv").write_text(
        "path,kind\n" + "".join(f"in/{n:03}.png,{n % 2}\n" for n in range(6))
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        gv.score_dataset(manifest="m.csv", output="out/r.csv", characterize=True)
    return folder


@pytest.fixture(autouse=True)
def inside(scored, monkeypatch):
    monkeypatch.chdir(scored)


@pytest.mark.parametrize(
    ("arguments", "numbers"),
    [
        ([], [0, 1, 2, 3, 4]),
        (["--where", "vividness > 0.01 and kind == 0"], [2, 4]),
        (["--where", "not vividness > 0.01"], [0, 1]),
        (["--where", "status = 'error'"], [5]),
        (
            ["--where", "dominant contains 'warm' AND Luminance_Word == \"BC'D'A'\"", "--top", 2],
            [4, 3],
        ),
        (["--top", 2, "--lowest"], [0, 1]),
        (["--top", 1, "--by", "kind - vividness"], [1]),
    ],
)
def test_select(cli, arguments, numbers):
    status, out, _ = cli("select", "out/r.csv", *arguments)
    assert status == 0 and out.split() == [f"in/{n:03}.png" for n in numbers]


@pytest.mark.parametrize("name", ["kept.txt", "kept.csv", "kept.jsonl", "kept.parquet"])
def test_a_selection_is_a_manifest_wherever_it_is(cli, tmp_path, monkeypatch, scored, name):
    monkeypatch.chdir(scored / "in")
    assert cli("select", "../out/r.csv", "--top", 2, "-o", tmp_path / name)[0] == 0
    assert cli("select", "../out/r.csv", "-o", tmp_path / name)[0] == 2
    rows = gv.score_dataset(manifest=tmp_path / name).table.to_pylist()
    assert list(levels(rows).values()) == [5, 4] and (name == "kept.txt" or rows[0]["kind"] == "0")


def test_results_saved_again_by_a_spreadsheet(cli):
    header, *rows = csv.reader(io.StringIO(Path("out/r.csv").read_text()))
    local = [
        [
            c.upper()
            if c in ("true", "false")
            else c.replace(".", ",")
            if c[:2] == "0." and c.count(".") == 1
            else c
            for c in row
        ]
        for row in rows
    ]
    with open("out/sheet.csv", "w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows(
            [["Scores"], [], [name.title() for name in header], *local]
        )
    where = "--where", "vividness > 0.01 and not oversaturated"
    assert cli("select", "out/sheet.csv", *where)[1] == cli("select", "out/r.csv", *where)[1] != ""


@pytest.mark.parametrize(
    "expression",
    ["__import__('os').system('touch pwned')", "vividness", "path > 3", "vividness >", "nope > 1"],
)
def test_bad_expressions_are_refused_and_never_run(cli, expression):
    assert (
        cli("select", "out/r.csv", "--where", expression)[:2] == (2, "")
        and not Path("pwned").exists()
    )


def test_other_tables_are_refused(cli):
    assert "does not hold gpuvivid's results" in cli("select", "m.csv")[2]
