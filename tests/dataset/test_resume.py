import errno
import os
import random
import resource
import shutil
import signal
import socket
import subprocess
from contextlib import chdir
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

import gpuvivid as gv
from tests.support.datasets import hook_workers, levels, rows_of, start, swatch, swatches, wait_for


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_killed_at_random_points_a_run_gives_the_same_rows(here, monkeypatch, kind):
    swatches("in", 120)
    gv.score_dataset("in", output=f"whole.{kind}", per_frame="whole.jsonl")
    log, chance = hook_workers(monkeypatch, here, "time.sleep(0.05)"), random.Random(kind)
    command = "score", "in", "-o", f"r.{kind}", "--per-frame", "f.jsonl", "--workers", 2
    command += ("--overwrite",) if kind == "parquet" else ()
    for sent in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        process, goal = start(*command), len(log()) + chance.randint(15, 35)
        wait_for(lambda: len(log()) >= goal)  # noqa: B023
        process.send_signal(sent)
        assert process.wait() == (130 if sent == signal.SIGINT else -9)
        assert not (here / f"r.{kind}").exists()
        wait_for(lambda: not any(is_running(pid) for _, pid, _, _ in log()))
    before = len(log())
    assert start(*command).wait() == 0
    assert len(log()) - before < 110 and rows_of(f"r.{kind}") == rows_of(f"whole.{kind}")
    assert (here / "f.jsonl").read_text() == (here / "whole.jsonl").read_text()
    assert not list(here.glob(".*gpuvivid*"))


def test_a_full_disk_loses_nothing(here):
    swatches("in", 60)
    gv.score_dataset("in/00[01].png", output="r.jsonl", histograms=True)
    finished, command = (
        (here / "r.jsonl").read_bytes(),
        ("score", "in", "-o", "r.jsonl", "--histograms"),
    )
    for limit in (14_000, 60_000):  # too small for the journal, and then for the output
        process = start(
            *command,
            preexec_fn=lambda limit=limit: resource.setrlimit(
                resource.RLIMIT_FSIZE, (limit, limit)
            ),
        )
        err = process.communicate()[1]
        assert process.returncode == 1 and "Traceback" not in err and "r.jsonl" in err
        assert (here / "r.jsonl").read_bytes() == finished
    assert start(*command).wait() == 0
    assert levels(rows_of("r.jsonl")) == {f"in/{n:03}.png": n + 1 for n in range(60)}


def test_only_changed_new_and_failed_files_are_scored_again(here, monkeypatch):
    swatches("in", 4)
    swatch("other/x.png", 77)
    (here / "in/bad.png").touch()
    log, options = hook_workers(monkeypatch, here), {"output": "r.csv", "per_frame": "f.csv"}
    gv.score_dataset(["in", "other"], **options)
    swatch("in/001.png", 200)
    swatch("in/new.png", 100)
    os.remove("in/002.png")
    summary = gv.score_dataset("in", **options)
    assert sorted(name for name, *_ in log()[6:]) == ["001.png", "bad.png", "new.png"]
    assert (summary.resumed, summary.kept, summary.dropped) == (2, 1, 1)
    assert levels(rows_of("r.csv")) == {
        "in/000.png": 1,
        "in/001.png": 200,
        "in/003.png": 4,
        "in/bad.png": None,
        "in/new.png": 100,
        "other/x.png": 77,
    }
    assert len((here / "f.csv").read_text().splitlines()) == 6


def test_an_output_inside_the_folder_is_not_scored(here):
    swatches(".", 2)
    assert [sum(gv.score_dataset(".", output="r.csv").counts.values()) for _ in range(2)] == [2, 2]


def test_other_settings_are_refused_with_the_way_out(cli, here):
    swatches("in", 1)
    cli("score", "in", "-o", "r.csv", "--fps", "2", "--white", "100")
    assert gv.score_dataset("in", output="r.csv", fps=2, viewing=gv.Viewing(100)).resumed == 1
    before = (here / "r.csv").read_bytes()
    status, _, err = cli("score", "in", "-o", "r.csv", "--fps", "3", "--white", "100")
    assert (
        status == 2
        and "fps was 2 and is now 3" in err
        and "--overwrite" in err
        and (here / "r.csv").read_bytes() == before
    )
    assert (
        cli("score", "in", "-o", "r.csv", "-m", "chroma", "--overwrite")[0] == 0
        and "chroma" in rows_of("r.csv")[0]
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.csv", "path,status\na,b\n"),
        ("r.jsonl", '{"a": 1}\n'),
        ("r.parquet", "PAR1 cut"),
        ("r.csv", "name,size\n"),
    ],
)
@pytest.mark.parametrize("flag", ["-o", "--per-frame"])
def test_a_file_that_is_not_ours_is_left_alone(cli, here, name, text, flag):
    swatches("in", 1)
    (here / name).write_text(text)
    status, _, err = cli("score", "in", flag, name)
    assert status == 2 and "--overwrite" in err and (here / name).read_text() == text


def test_a_second_run_on_one_output_is_refused(cli, here, monkeypatch):
    swatches("in", 3)
    log = hook_workers(monkeypatch, here, "while not os.path.exists('go'): time.sleep(0.02)")
    first = start("score", "in", "-o", "r.csv")
    wait_for(log)
    assert all(
        "another run is writing" in cli("score", "in", "-o", "r.csv", *extra)[2]
        for extra in ([], ["--overwrite"])
    )
    (here / "go").touch()
    assert first.wait() == 0 and len(rows_of("r.csv")) == 3


def test_a_file_system_without_locks(here, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    swatches("in", 2)
    monkeypatch.setattr("fcntl.flock", no_locks)
    owner = here / ".r.csv.gpuvivid-journal-owner"
    for holder in (f"{socket.gethostname()} {os.getpid()}", "another-machine 7"):
        owner.write_text(holder)
        with pytest.raises(ValueError, match="another run is writing"):
            gv.score_dataset("in", output="r.csv")
    with subprocess.Popen(["true"]) as ended:
        owner.write_text(f"{socket.gethostname()} {ended.pid}")
    with pytest.warns(gv.GpuvividWarning, match="without locks"):
        assert gv.score_dataset("in", output="r.csv").counts["ok"] == 2
    assert sorted(os.listdir()) == ["in", "r.csv"]


def test_results_that_moved_with_their_files_resume(here):
    swatches("old/in", 2)
    shutil.make_archive("old/a", "gztar", "old/in")
    with chdir("old"):
        gv.score_dataset(["in", "a.tar.gz"], output="r.csv")
    os.rename("old", "new")
    summary = gv.score_dataset(["new/in", "new/a.tar.gz"], output="new/r.csv")
    assert (summary.resumed, summary.kept) == (4, 0)


@pytest.mark.parametrize(
    "place", ["mount", "mount/in", "mount/in/*.png", "links", "links/folder", "m.txt"]
)
@pytest.mark.parametrize("leaves_a_folder", [False, True])
def test_a_lost_mount_erases_no_score(here, cli, place, leaves_a_folder):
    swatches("mount/in", 2)
    shutil.make_archive("mount/a", "tar", "mount/in")
    swatch("other.png", 9)
    os.mkdir("links")
    for name, target in {"folder": "in", "a.tar": "a.tar", "b.png": "in/000.png"}.items():
        os.symlink(f"../mount/{target}", f"links/{name}")
    Path("m.txt").write_text("mount/in/000.png\nmount/a.tar\n")
    command = [
        "score",
        "other.png",
        f"--manifest={place}" if "txt" in place else place,
        "-o",
        "r.csv",
    ]
    assert cli(*command)[0] == 0
    before = rows_of("r.csv")
    os.rename("mount", "away")
    if leaves_a_folder:
        os.mkdir("mount")
    status, _, err = cli(*command)
    assert status == 1 and f"scores were kept for {len(before) - 1} rows" in err
    assert levels(before).items() <= levels(rows_of("r.csv")).items()
    assert [row["path"] for row in rows_of("r.csv") if row["status"] == "ok"] == ["other.png"]
    os.rename("away", "mount")
    status, _, err = cli(*command)
    assert status == 0 and "had been scored" in err and rows_of("r.csv") == before


def test_a_table_that_lost_its_labels_does_not_get_the_old_ones(here):
    swatches("in", 2)
    cells = [path.read_bytes() for path in sorted(Path("in").iterdir())]
    pq.write_table(pa.table({"image": cells, "label": ["a", "b"]}), "t.parquet")
    gv.score_dataset("t.parquet", output="r.csv")
    pq.write_table(pa.table({"image": cells[::-1]}), "t.parquet")
    assert "label" not in gv.score_dataset("t.parquet", output="r.csv").table.column_names


def test_a_clip_is_scored_again_when_a_frame_is_swapped_for_an_older_one(here):
    for number in range(2):
        Image.new("RGB", (4, 4), (51, 0, 0)).save(f"{number}_.bmp")
    gv.score_dataset(".", sequences=True, output="r.csv")
    Image.new("RGB", (4, 4), (153, 0, 0)).save("0_.bmp")
    os.utime("0_.bmp", (1, 1))
    assert levels(gv.score_dataset(".", sequences=True, output="r.csv").table.to_pylist()) == {
        ".": 102
    }


def test_every_caption_stays_when_its_file_is_named_without_the_manifest(here):
    swatch("a.png", 10)
    Path("m.csv").write_text("path,caption\na.png,one\na.png,two\n")
    gv.score_dataset(manifest="m.csv", output="r.csv")
    swatch("a.png", 200)
    rows = gv.score_dataset("a.png", output="r.csv").table.to_pylist()
    assert [(row["caption"], *levels([row]).values()) for row in rows] == [
        ("one", 200),
        ("two", 200),
    ]
