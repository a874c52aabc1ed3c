"""A damaged journal, cache of members or file of results never gives a wrong or missing row."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import gpuvivid as gv
from gpuvivid.dataset.results.journal import journal_path
from tests.support.containers import put, tar_of
from tests.support.datasets import levels, rows_of, score_in_this_process, swatches

EXPECTED = {f"set/{n:03}.png": n + 1 for n in range(4)}


@pytest.fixture(autouse=True)
def dataset(here, monkeypatch):
    score_in_this_process(monkeypatch)
    swatches("set", 4)


@pytest.fixture
def journal(dataset, monkeypatch):
    """The journal of a run that scored every file, and was cut off as it wrote its output."""

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.replace", interrupt)
        gv.score_dataset("set", output="r.csv")
    return journal_path(Path("r.csv"))


def executing(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


def overwritten(path):
    path.write_bytes(b"not a database " * 1000)


def cut(path):
    path.write_bytes(path.read_bytes()[:5000])


def without_its_last_block(path):
    path.write_bytes(path.read_bytes()[:-4096] + bytes(4096))


JOURNAL_DAMAGE = {
    "overwritten": overwritten,
    "cut": cut,
    "last block": without_its_last_block,
    "page": executing("UPDATE pages SET rows = substr(rows, 1, length(rows) / 2)"),
}
CACHE_DAMAGE = {
    "overwritten": overwritten,
    "cut": cut,
    "last block": without_its_last_block,
    "page": executing("UPDATE pages SET members = substr(members, 1, 20)"),
    "no pages": executing("DELETE FROM pages"),
    "folder": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.mark.parametrize("damage", JOURNAL_DAMAGE)
def test_a_damaged_journal_is_named_and_overwrite_starts_again(cli, journal, damage):
    JOURNAL_DAMAGE[damage](journal)
    status, _, err = cli("score", "set", "-o", "r.csv")
    assert status == 2 and "is damaged" in err and "--overwrite" in err
    assert cli("score", "set", "-o", "r.csv", "--overwrite")[0] == 0
    assert levels(rows_of("r.csv")) == EXPECTED and not journal.exists()


@pytest.mark.parametrize("damage", JOURNAL_DAMAGE)
def test_select_refuses_a_run_whose_journal_is_damaged(cli, journal, damage):
    assert sorted(cli("select", "r.csv")[1].split()) == list(EXPECTED)
    JOURNAL_DAMAGE[damage](journal)
    status, out, err = cli("select", "r.csv")
    assert (status, out) == (2, "") and "is damaged" in err


def test_a_journal_of_a_later_release_is_left_as_it_is(cli, journal):
    executing("PRAGMA user_version = 99")(journal)
    before = journal.read_bytes()
    for command in (["score", "set", "-o", "r.csv"], ["select", "r.csv"]):
        status, _, err = cli(*command)
        assert status == 2 and "Upgrade" in err and journal.read_bytes() == before


@pytest.mark.parametrize("damage", CACHE_DAMAGE)
def test_a_damaged_cache_of_members_loses_no_row(damage):
    put({"s.tar": tar_of({name: Path(name).read_bytes() for name in EXPECTED})})
    gv.score_dataset("s.tar", output="r.csv")
    (cache,) = Path().glob(".r.csv*")
    CACHE_DAMAGE[damage](cache)
    for _ in range(2):
        gv.score_dataset("s.tar", output="r.csv")
        assert levels(rows_of("r.csv")) == {f"s.tar/{name}": n for name, n in EXPECTED.items()}


@pytest.mark.parametrize(
    ("row", "column", "cell", "message"),
    [
        (2, "vividness_mean", "#VALUE!", "line 4, column vividness_mean"),
        (1, "width", "8.5", "line 3, column width"),
        (1, "grayscale", "maybe", "line 3, column grayscale"),
        (0, "format_version", "three", "not a row of results"),
        (0, "settings", "{", "r.csv"),
    ],
)
def test_a_spoilt_cell_of_results_is_found(row, column, cell, message):
    gv.score_dataset("set", output="r.csv")
    rows = list(csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines()))
    rows[row][column] = cell
    with open("r.csv", "w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    with pytest.raises(ValueError, match=message):
        gv.read_results("r.csv")


def test_a_journal_damaged_in_the_middle_of_its_rows_is_named(cli, journal):
    with closing(sqlite3.connect(journal)) as database, database:
        database.execute("UPDATE pages SET frames = zeroblob(40000)")
    data = journal.read_bytes()
    journal.write_bytes(data[:-16384] + b"\xff" * 4096 + data[-12288:])
    for command in (["score", "set", "-o", "r.csv"], ["select", "r.csv"]):
        status, _, err = cli(*command)
        assert status == 2 and "is damaged" in err
