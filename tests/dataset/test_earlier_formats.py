"""Results and journals that releases 0.1 and 0.2 wrote; see tools/make_stored_results.py."""

import csv
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import gpuvivid as gv
from gpuvivid.media.remote import stat
from tests.support.datasets import hook_workers, levels, rows_of, swatch
from tests.support.servers import serving
from tests.support.stored_dataset import ARGUMENTS, LEVELS, write_dataset

STORED = Path(__file__).parent / "stored"
RELEASES = {"format_1": "0.1.0", "format_2": "0.2.0"}


def as_written(version, name):
    """Read the release's own Parquet with Arrow alone. Its manifest had a column `source_id`."""
    table = pq.read_table(STORED / version / f"{name}.parquet").drop_columns("format_version")
    names = [f"manifest_{n}" if n == "source_id" else n for n in table.column_names]
    return table.rename_columns(names).to_pylist()


def assert_same_values(rows, expected):
    assert len(rows) == len(expected)
    for row, old in zip(rows, expected):
        filled = {name: value for name, value in old.items() if value not in (None, "")}
        if old.get("status") != "error":
            assert {name: row[name] for name in filled} == filled


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_results_open_whole_and_resume(here, cli, monkeypatch, version, form):
    write_dataset()
    log = hook_workers(monkeypatch, here)
    for name in "rf":
        shutil.copy(STORED / version / f"{name}.{form}", here)
        assert_same_values(rows_of(f"{name}.{form}"), as_written(version, name))
    assert {row["source_id"] for row in rows_of(f"r.{form}")} == {None}
    assert cli("score", *ARGUMENTS, "-o", f"r.{form}", "--per-frame", f"f.{form}")[0] == 1
    assert [name for name, *_ in log()] == ["bad.bmp"]
    for name in "rf":
        assert_same_values(rows_of(f"{name}.{form}"), as_written(version, name))
    assert {row["format_version"] for row in rows_of(f"r.{form}")} == {3}
    assert LEVELS.items() <= levels(rows_of(f"r.{form}")).items()


@pytest.mark.parametrize("version", RELEASES)
def test_a_journal_opens_and_resumes(here, cli, monkeypatch, version):
    write_dataset()
    log = hook_workers(monkeypatch, here)
    shutil.copy(STORED / version / "journal.sqlite", ".r.csv.gpuvivid-journal")
    assert sorted(cli("select", "r.csv", "-0")[1].split("\0")[:-1]) == sorted([*LEVELS, "clip.y4m"])
    cli("score", *ARGUMENTS, "-o", "r.csv", "--per-frame", "f.csv")
    assert [name for name, *_ in log()] == ["bad.bmp"]
    for name in "rf":
        assert_same_values(rows_of(f"{name}.csv"), as_written(version, name))


def test_a_url_whose_query_format_2_dropped_resumes_and_its_twin_is_scored(here):
    """Release 0.2 stored `get?key=1` and `get?key=2` as one row, `get`, with the first's score."""
    swatch("site/1", 51)
    swatch("site/2", 255)
    with serving("site") as server, open(STORED / "format_2/r.csv") as file:
        server.fault = lambda _, path: lambda handler: handler.answer(path[-1])
        urls = [f"{server.url}/get?key={key}" for key in (1, 2)]
        info = stat(urls[0])
        row = next(csv.DictReader(file))
        row |= {"path": f"{server.url}/get", "size": info.size, "mtime_ns": info.mtime_ns}
        with open("r.csv", "w") as results:
            writer = csv.DictWriter(results, row)
            writer.writeheader()
            writer.writerow(row)
        rows = gv.score_dataset(urls, output="r.csv").table.to_pylist()
    assert list(levels(rows).values()) == [51, 255]
    assert [row["gpuvivid_version"] for row in rows] == ["0.2.0", gv.__version__]


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_histograms_and_guarded_names_of_format_1(kind):
    red, missing = rows_of(STORED / f"format_1/results.{kind}")
    assert (red["path"], red["vividness"], red["label"], red["grayscale"]) == (
        "=red.png",
        0.2,
        "007",
        False,
    )
    assert red["vividness_histogram"] == [64, 0, 0, 0, 0] and (
        missing["status"],
        missing["vividness"],
    ) == ("error", None)


def test_a_later_format_asks_for_an_upgrade(here):
    shutil.copy(STORED / "format_1/results.jsonl", "r.jsonl")
    (here / "r.jsonl").write_text(
        (here / "r.jsonl").read_text().replace('"format_version": 1', '"format_version": 99')
    )
    with pytest.raises(ValueError, match="Upgrade gpuvivid"):
        gv.read_results("r.jsonl")
