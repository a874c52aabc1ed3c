"""Results that gain measures, are read together, or are not finished."""

import os
import shutil
import signal
from pathlib import Path

import av
import pytest

import gpuvivid as gv
from tests.support.datasets import hook_workers, rows_of, start, swatch, swatches, wait_for
from tests.support.images import EXAMPLES

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_one_more_measure_adds_its_columns_and_keeps_the_rest(suffix):
    swatches("a", 2)
    shutil.copy(EXAMPLES / "dawn.mp4", "a")
    swatch("other/x.png", 99)
    Path("m.csv").write_text("path,label\na,mine\n")
    outputs = {"output": f"r.{suffix}", "per_frame": f"f.{suffix}"}
    before = gv.score_dataset("other", manifest="m.csv", **outputs).table.to_pylist()
    after = gv.score_dataset("a", "chroma", **outputs).table.to_pylist()
    assert [{name: row[name] for name in before[0] if name != "settings"} for row in after] == [
        {name: value for name, value in row.items() if name != "settings"} for row in before
    ]
    expected = gv.score_dataset("a", "chroma").table["chroma"].to_pylist()
    assert [row["chroma"] for row in after] == [*map(pytest.approx, expected), None]
    frames = rows_of(outputs["per_frame"])
    assert (
        all(row["vividness"] for row in frames)
        and sum(row["chroma"] is None for row in frames) == 1
    )
    assert gv.score_dataset(["a", "other"], "chroma", **outputs).resumed == 3


def test_a_file_is_one_row_however_it_is_spelled(here):
    swatches("a", 2)
    os.symlink("a", "link")
    for place in ("a", here / "a", "./link/", ["a/../a/000.png", "a"]):
        assert gv.score_dataset(place, output="r.csv").table.num_rows == 2


def test_a_row_has_the_file_s_facts():
    row = gv.score_dataset(EXAMPLES / "flight.mp4", frames=2).table.to_pylist()[0]
    with av.open(EXAMPLES / "flight.mp4") as clip:
        facts = clip.duration / 1e6, float(clip.streams.video[0].average_rate)
    assert (row["format_version"], row["codec"]) == (3, "h264")
    assert (row["duration"], row["fps"]) == pytest.approx(facts)


def test_several_results_and_a_run_that_is_still_going(here, cli, monkeypatch):
    swatches("a", 4)
    swatch("b/x.png", 200)
    gv.score_dataset("b", output="b/r.parquet")
    hook_workers(monkeypatch, here, "time.sleep(600 if name == '003.png' else 0.6)")
    run = start("score", "a", "-o", "a.csv", "--workers", "1")
    try:
        wait_for(lambda: cli("select", "a.csv")[1].count("\n") == 3)
        status, out, err = cli("select", "a.csv", "b/r.parquet", "--top", "50%")
        assert (status, out) == (0, "b/x.png\na/002.png\n") and "not finished" in err
        assert cli("report", "a.csv", "b/r.parquet", "-o", "r.html")[0] == 0
    finally:
        run.send_signal(signal.SIGINT)
        run.communicate()


def test_a_list_of_paths_warns_that_it_loses_segments(cli):
    Path("m.csv").write_text(f"path,start,end\n{EXAMPLES / 'dawn.mp4'},0,1\n")
    gv.score_dataset(manifest="m.csv", output="r.csv")
    assert "-o NAME.csv" in cli("select", "r.csv")[2]
