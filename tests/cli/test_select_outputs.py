"""Where `select` writes, and how it compares a manifest's columns."""

import os
import tarfile
from pathlib import Path

import pytest

import gpuvivid as gv
from gpuvivid.media.remote import download
from tests.support.datasets import levels, score_in_this_process, swatches
from tests.support.stores import STORES


@pytest.fixture(autouse=True)
def results(here, monkeypatch):
    score_in_this_process(monkeypatch)
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "cache"))
    swatches("set", 4)
    gv.score_dataset("set", output="r.csv")


@pytest.fixture
def web(here):
    with STORES["http"](here / "store") as store:
        yield store


@pytest.mark.parametrize("scheme", STORES)
def test_a_remote_output_is_replaced_only_with_overwrite(cli, here, scheme):
    with STORES[scheme](here / "store") as store:
        url = f"{store.root}/best.txt"
        assert cli("select", "r.csv", "--top", 1, "-o", url)[0] == 0
        status, _, err = cli("select", "r.csv", "--top", 1, "--lowest", "-o", url)
        assert status == 2 and "--overwrite" in err
        assert download(url).read_text() == f"{here}/set/003.png\n"
        assert cli("select", "r.csv", "--top", 1, "--lowest", "-o", url, "--overwrite")[0] == 0
        assert download(url).read_text() == f"{here}/set/000.png\n"


@pytest.mark.parametrize("name", ["best.csv", "best.jsonl", "best.parquet"])
def test_a_remote_manifest_holds_the_selected_rows(cli, here, web, name):
    assert cli("select", "r.csv", "--top", 2, "-o", f"{web.root}/{name}")[0] == 0
    rows = gv.read_results(f"store/{name}").to_pylist()
    assert levels(rows) == {f"{here}/set/003.png": 4, f"{here}/set/002.png": 3}


def test_a_remote_shard_holds_the_selected_bytes(cli, web):
    assert cli("select", "r.csv", "--top", 1, "-o", f"{web.root}/best.tar")[0] == 0
    with tarfile.open("store/best.tar") as shard:
        pictures = [shard.extractfile(m).read() for m in shard if m.name.endswith(".png")]
    assert pictures == [Path("set/003.png").read_bytes()]


def test_an_output_that_cannot_be_uploaded_is_an_error(cli, web):
    web.is_writable = False
    status, _, err = cli("select", "r.csv", "-o", f"{web.root}/best.csv")
    assert status == 1 and "selected" not in err and not os.listdir("store")


@pytest.mark.parametrize("is_remote", [False, True])
def test_the_input_is_never_the_output(cli, web, is_remote):
    before = Path("r.csv").read_bytes()
    web.put("r.csv", before)
    place = f"{web.root if is_remote else 'store'}/r.csv"
    status, _, err = cli("select", place, "--top", 1, "-o", place, "--overwrite")
    assert Path("store/r.csv").read_bytes() == before
    assert status == 2 and "is the input" in err


@pytest.mark.parametrize(("make", "message"), [(os.mkdir, "folder"), (os.mkfifo, "not a regular")])
def test_overwrite_replaces_only_a_regular_file(cli, make, message):
    make("best.csv")
    status, _, err = cli("select", "r.csv", "-o", "best.csv", "--overwrite")
    assert status == 2 and message in err and not os.path.isfile("best.csv")


@pytest.fixture
def selected(cli):
    """Return a function that gives the numbers of the rows, with columns a and b, that pass."""

    def select(pairs, where):
        lines = [f"set/{n:03}.png,{a},{b}\n" for n, (a, b) in enumerate(pairs)]
        Path("m.csv").write_text("path,a,b\n" + "".join(lines))
        gv.score_dataset(manifest="m.csv", output="carried.csv", overwrite=True)
        status, out, err = cli("select", "carried.csv", "--where", where)
        assert status == 0, err
        return [int(Path(path).stem) for path in out.split()]

    return select


@pytest.mark.parametrize(
    "pairs",
    [
        [("9", "10"), ("10", "9"), ("-2", "-1.5"), ("2.50", "2.5")],
        [("1e-05", "0.5"), ("0.5", "1e-05"), ("900", "1E+3")],
        [(".5", "0.25"), ("+9", "3"), (" 9", "3")],
    ],
    ids=["plain", "exponents", "other spellings"],
)
def test_two_columns_of_numbers_compare_as_numbers(selected, pairs):
    assert selected(pairs, "a < b") == [n for n, (a, b) in enumerate(pairs) if float(a) < float(b)]


def test_two_columns_of_dates_or_long_integers_compare_in_their_order(selected):
    pairs = [("2024-02-01", "2024-10-01"), ("2025-01-01", "2024-10-01"), (2**60, 2**60 + 1)]
    assert selected(pairs, "a < b") == [0, 2]


@pytest.mark.parametrize("other", [("", 1), (7, 3), (0.5, 0.25)], ids=["empty", "whole", "part"])
def test_long_integers_subtract_exactly_whatever_the_other_rows_hold(selected, other):
    assert selected([(2**60 + 1, 2**60), other], "a - b == 1") == [0]


def test_a_term_guards_the_next_from_cells_that_are_not_numbers(selected):
    pairs = [("n", 5), ("text", "many"), ("n", 1), ("n", 7)]
    assert selected(pairs, "a == 'n' and b > 2") == [0, 3]
    assert selected(pairs, "a == 'text' or b > 2") == [0, 1, 3]
