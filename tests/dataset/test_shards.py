"""`--shard` and `merge`."""

import os
import shutil
from contextlib import chdir
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpuvivid as gv
from tests.support.datasets import rows_of, score_in_this_process, swatch, swatches


@pytest.fixture(autouse=True)
def dataset(here, monkeypatch):
    score_in_this_process(monkeypatch)
    swatches("data/in", 7)
    swatches("packed", 3)
    shutil.make_archive("data/in/a", "tar", "packed")
    Path("data/in/bad.png").touch()
    monkeypatch.chdir("data")


def score_shards(total, paths="in", form="csv", **options):
    names = [f"part-{number}.{form}" for number in range(total)]
    for number, name in enumerate(names):
        gv.score_dataset(paths, output=name, shard=(number, total), **options)
    return names


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("total", [1, 3, 12])
def test_merged_shards_are_the_whole_run_even_if_some_are_empty(cli, form, total):
    gv.score_dataset("in", output=f"whole.{form}")
    parts = score_shards(total, form=form)
    assert sum(any("a.tar" in (r["path"] or "") for r in rows_of(part)) for part in parts) == 1
    assert cli("merge", *reversed(parts), "-o", f"all.{form}")[0] == 0
    assert rows_of(f"all.{form}") == rows_of(f"whole.{form}")
    assert gv.score_dataset("in", output=f"all.{form}").resumed == 10


def test_a_manifest_s_rows_keep_their_order_and_types():
    paths = ["in/001.png", "in/a.tar/002.png", "in/001.png", "in/gone.png", "in/a.tar/000.png"]
    taken = pa.array(range(5), pa.timestamp("ns"))
    pq.write_table(pa.table({"path": paths, "taken": taken, "shard": [[1]] * 5}), "m.parquet")
    parts = score_shards(2, paths=(), form="parquet", manifest="m.parquet")
    whole = gv.score_dataset(manifest="m.parquet").table
    assert gv.merge_results(parts).table == whole and whole["taken"].type == taken.type
    assert (
        sum(any("a.tar" in p for p in gv.read_results(n)["path"].to_pylist()) for n in parts) == 1
    )


def test_a_shard_does_not_depend_on_its_mount_point(here):
    gv.score_dataset("in", output="part-0.csv", shard=(0, 2))
    shutil.copytree(here / "data", here / "elsewhere")
    with chdir(here / "elsewhere"):
        gv.score_dataset("in", output="part-1.csv", shard=(1, 2))
    shutil.move(here / "elsewhere/part-1.csv", ".")
    assert gv.merge_results("part-*.csv").table == gv.score_dataset("in").table


def test_merge_refuses_what_is_not_one_whole_run(cli):
    def refusal(*parts):
        status, _, err = cli("merge", *parts, "-o", "all.csv")
        assert status == 2 and not os.path.exists("all.csv")
        return err

    first, second, third = score_shards(3)
    assert "shards are missing: 1" in refusal(first, third)
    assert "0/3 is repeated" in refusal(first, second, third, shutil.copy(first, "copy.csv"))
    gv.score_dataset("in", output="whole.csv")
    assert "not the output of `score --shard`" in refusal("whole.csv")
    gv.score_dataset("in", output="half.csv", shard=(1, 2))
    assert "of different runs" in refusal(first, "half.csv", third)
    gv.score_dataset("in", output="coarse.csv", shard=(1, 3), bins=10)
    assert "bins was 1000 and is now 10" in refusal(first, "coarse.csv", third)
    Path("cut.csv").write_text("".join(Path(second).read_text().splitlines(True)[:-1]))
    assert "rows; run its shard again" in refusal(first, "cut.csv", third)
    swatch("in/0.png", 9)
    gv.score_dataset("in", output=second, shard=(1, 3))
    assert "listed different files" in refusal(first, second, third)
    assert gv.merge_results(score_shards(3)).table == gv.score_dataset("in").table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--shard", "3/3"], "count from 0"),
        (["--shard", "one"], "as in 0/8"),
        (["--shard", "1/2", "-o", "part-0.csv"], "holds shard 0/2, and this is shard 1/2"),
        (["--shard", "1/2", "-o", "in/part.csv"], "outside the dataset"),
    ],
)
def test_wrong_calls(cli, arguments, message):
    score_shards(2)
    status, _, err = cli("score", "in", *arguments)
    assert status == 2 and message in err
