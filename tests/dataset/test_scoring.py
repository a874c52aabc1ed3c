import csv
import io
import json
import os
import pty
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.engine.cores import usable_cores
from tests.conftest import HAS_GPU
from tests.support.datasets import hook_workers, levels, rows_of, start, swatch, swatches
from tests.support.images import EXAMPLES


def test_bad_files_cost_one_row_each(cli, here):
    swatches("in/deep", 2)
    (here / "in/empty.mp4").touch()
    (here / "in/notes.txt").write_text("not media")
    (here / "in/.hidden.png").touch()
    (here / "in/loop").symlink_to(".")
    status, out, err = cli("score", "in", "missing.jpg", "in/deep/000.png")
    found = [(row["path"], row["status"]) for row in csv.DictReader(io.StringIO(out))]
    assert found == [
        ("in/deep/000.png", "ok"),
        ("in/deep/001.png", "ok"),
        ("in/empty.mp4", "error"),
        ("in/notes.txt", "skipped"),
        ("missing.jpg", "error"),
    ]
    assert status == 1 and "2 ok, 1 skipped, 2 error" in err and "No such file" in out


def test_every_format_holds_the_same_rows(here):
    options = {
        "measures": ["vividness", "chroma", "colorfulness"],
        "histograms": True,
        "characterize": True,
        "bins": 20,
    }
    tables = [
        gv.score_dataset(EXAMPLES, output=f"r.{kind}", per_frame=f"f.{kind}", **options).table
        for kind in ("csv", "jsonl", "parquet")
    ]
    assert tables[0] == tables[1] == tables[2]
    row = next(row for row in tables[0].to_pylist() if row["path"].endswith("dawn.mp4"))
    direct = gv.score_file(row["path"], "chroma", bins=20, characterize=True)
    frames = direct["chroma"].per_frame
    spread = [
        frames.mean(),
        frames.std(),
        frames.min(),
        *np.percentile(frames, [10, 90]),
        frames.max(),
    ]
    assert [
        row[f"chroma{part}"] for part in ("", "_std", "_min", "_p10", "_p90", "_max")
    ] == pytest.approx(spread)
    assert (
        row["chroma_histogram"] == direct["chroma"].counts.tolist()
        and sum(row["vividness_histogram"]) == 36 * 384 * 216
    )
    assert (row["luminance_word"], row["hue_entropy"]) == (
        direct.characterization.luminance_word,
        direct.characterization.hue_entropy,
    )
    assert (
        row["format_version"],
        row["gpuvivid_version"],
        json.loads(row["settings"])["bins"],
    ) == (3, gv.__version__, 20)
    stored = [
        line
        for line in map(json.loads, (here / "f.jsonl").read_text().splitlines())
        if line["path"] == row["path"]
    ]
    assert [(line["time"], line["chroma"]) for line in stored] == list(zip(direct.times, frames))


def test_globs_and_shards(here):
    swatches("in", 4)
    (here / "in/000.json").write_text("{}")
    shutil.copy(EXAMPLES / "flight.mp4", "in/clip.mp4")
    for shard, names in (
        ("s-00.tar", ["000.png", "000.json", "clip.mp4"]),
        ("s-01.tar", ["001.png", "002.png"]),
    ):
        with tarfile.open(shard, "w") as tar:
            for name in names:
                tar.add(f"in/{name}", f"./x/{name}")
    found = levels(
        gv.score_dataset(["in/**/00[23].png", "s-{00..01}.tar"], frames=2).table.to_pylist()
    )
    clip = round(255 * gv.score_file("in/clip.mp4", frames=2)["vividness"].mean)
    assert found == {
        "in/002.png": 3,
        "in/003.png": 4,
        "s-00.tar/x/000.png": 1,
        "s-00.tar/x/clip.mp4": clip,
        "s-01.tar/x/001.png": 2,
        "s-01.tar/x/002.png": 3,
    }
    assert levels(gv.score_dataset("s-01.tar/x/002.png").table.to_pylist()) == {
        "s-01.tar/x/002.png": 3
    }
    with tarfile.open("s-01.tar") as tar:
        os.truncate("s-01.tar", tar.getmembers()[1].offset_data + 9)
    assert [row["status"] for row in gv.score_dataset("s-01.tar").table.to_pylist()] == [
        "ok",
        "error",
    ]


def test_a_crash_or_a_hang_costs_one_row_but_a_slow_file_does_not(here, monkeypatch):
    swatches("in", 8)
    body = """
if name == "001.png": os.kill(os.getpid(), signal.SIGSEGV)
if name == "003.png": time.sleep(600)
for _ in range(12 * (name == "005.png")): time.sleep(0.25), progress()"""
    hook_workers(monkeypatch, here, body)
    rows = gv.score_dataset("in", hang_timeout=2, workers=2).table.to_pylist()
    assert {row["path"]: row["message"] for row in rows if row["status"] != "ok"} == {
        "in/001.png": "the decoder crashed (Segmentation fault)",
        "in/003.png": "decoding made no progress for 2 s",
    }
    assert len(rows) == 8


def test_workers_times_threads_fill_the_cores(here, monkeypatch):
    swatches("in", 2 * usable_cores())
    log = hook_workers(monkeypatch, here)
    gv.score_dataset("in")
    assert len({pid for _, pid, _, _ in log()}) == usable_cores() and {
        threads for *_, threads in log()
    } == {"1"}
    gv.score_dataset("in/000.png")
    assert log()[-1][-1] == str(usable_cores())


def test_workers_score_on_cuda(here, monkeypatch):
    swatches("in", 2)
    (here / "sitecustomize.py").write_text(
        "" if HAS_GPU else "from tests import cuda_emulator; cuda_emulator.install()"
    )
    monkeypatch.syspath_prepend(here)
    assert levels(gv.score_dataset("in", backend="cuda", workers=1).table.to_pylist()) == {
        "in/000.png": 1,
        "in/001.png": 2,
    }


def test_the_gate(cli, here):
    swatches("in", 3)
    assert cli("score", "in", "-o", "r.csv", "--fail-if", "vividness > 0.5")[0] == 0
    status, _, err = cli("score", "in", "-o", "r.csv", "--fail-if", "vividness_mean * 255 > 2.5")
    assert status == 1 and "1 met --fail-if" in err and "in/002.png" in err
    status, _, err = cli("score", "in", "-o", "s.csv", "--fail-if", "vividnes > 1")
    assert (
        status == 2
        and "Did you mean 'vividness'" in err
        and sorted(os.listdir()) == ["in", "r.csv"]
    )


NAMES = [
    "=1+1.png",
    "@SUM(A1).png",
    "'quoted.png",
    "-5",
    ' a,b;=c".png',
    "line\nbreak.png",
    "[red]é.png",
    os.fsdecode(b"\xff.png"),
]


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_names_stay_text_and_read_back_whole(cli, here, kind, monkeypatch):
    for name in NAMES:
        swatch(name, 9)
    assert gv.score_dataset(NAMES, output=f"r.{kind}").counts["ok"] == len(NAMES)
    if kind == "csv":
        cells = [row[0] for row in csv.reader(io.StringIO((here / "r.csv").read_text()))]
        assert cells[1:4] == ["'=1+1.png", "'@SUM(A1).png", "''quoted.png"]
    with open("out", "wb") as out:
        assert start("select", f"r.{kind}", "-0", stdout=out).wait() == 0
    assert (here / "out").read_bytes().split(b"\0")[:-1] == [os.fsencode(name) for name in NAMES]
    (here / "sub").mkdir()
    assert cli("select", f"r.{kind}", "-o", "sub/m.csv")[0] == 0
    assert gv.score_dataset(manifest="sub/m.csv").counts["ok"] == len(NAMES)
    assert gv.score_dataset(NAMES, output=f"r.{kind}").resumed == len(NAMES)


def test_a_terminal_gets_a_table_and_a_bar(here):
    swatch("[bold]\x1b[31m.png", 51)
    ours, theirs = pty.openpty()
    command = sys.executable, "-m", "gpuvivid", "score", "."
    subprocess.run(
        command,
        stdout=theirs,
        stderr=theirs,
        check=True,
        env={**os.environ, "COLUMNS": "100", "TERM": "xterm"},
    )
    text = os.read(ours, 1 << 16).decode()
    assert "0 of 1 files" in text and "0.2000" in text and "[bold]\\x1b[31m.png" in text


def test_a_log_gets_plain_lines(cli, here, monkeypatch):
    swatches("in", 3)
    monkeypatch.setattr("gpuvivid.dataset.progress._LINE_SECONDS", 0)
    err = cli("score", "in", "-o", "r.csv")[2]
    assert "of 3 files, " in err and " a second, 0:00:00 left" in err and "\x1b" not in err
    assert len(rows_of("r.csv")) == 3
