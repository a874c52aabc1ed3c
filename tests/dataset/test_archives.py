"""Zip, compressed tar, Parquet and folders of frames."""

import io
import json
import os
import shutil
import tarfile
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpuvivid as gv
from tests.support.datasets import rows_of, swatch
from tests.support.images import EXAMPLES

NAMES = "balloons.jpg", "dawn.mp4", "sepia.jpg"


def pack(name):
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED * ("deflated" in name)) as archive:
            for member in NAMES:
                archive.write(EXAMPLES / member, f"set/{member}")
                archive.writestr(f"set/{Path(member).stem}.txt", member)
    elif name.endswith(".parquet"):
        cells = [{"bytes": (EXAMPLES / member).read_bytes(), "path": member} for member in NAMES]
        pq.write_table(pa.table({"image": cells, "label": [7, 8, 9]}), name, row_group_size=2)
    else:
        with tarfile.open(name, "w:" + name.rpartition(".")[2]) as archive:
            for member in NAMES:
                archive.add(EXAMPLES / member, f"set/{member}")
                entry = tarfile.TarInfo(f"set/{Path(member).stem}.txt")
                entry.size = len(member)
                archive.addfile(entry, io.BytesIO(member.encode()))


KINDS = ["stored.zip", "deflated.zip", "a.tar.gz", "a.tar.xz", "a.tar.bz2", "train.parquet"]


@pytest.mark.parametrize("name", KINDS)
def test_an_archive_scores_resumes_and_is_shown_as_its_files_are(here, cli, name):
    pack(name)
    rows = gv.score_dataset(name, output="r.csv").table.to_pylist()
    assert [row["vividness"] for row in rows] == [
        gv.score_file(EXAMPLES / n).overall for n in NAMES
    ]
    assert "parquet" not in name or [row["label"] for row in rows] == ["7", "8", "9"]
    assert gv.score_dataset(name, output="r.csv").resumed == 3
    assert cli("report", "r.csv", "-o", "r.html")[0] == 0
    assert Path("r.html").read_text().count("data:image/") >= 3
    assert cli("select", "r.csv", "--top", "33%", "-o", "best.tar")[0] == 0
    with tarfile.open("best.tar") as shard:
        held = {member.name: shard.extractfile(member).read() for member in shard}
    assert held["000000000.jpg"] == (EXAMPLES / NAMES[0]).read_bytes()
    assert json.loads(held["000000000.gpuvivid.json"])["vividness"] == rows[0]["vividness"]
    assert "parquet" in name or held["000000000.txt"] == b"balloons.jpg"


@pytest.mark.parametrize("name", KINDS)
def test_a_truncated_archive_is_an_error(here, name):
    pack(name)
    os.truncate(name, os.path.getsize(name) * 2 // 3)
    assert any("truncated" in row["message"] for row in gv.score_dataset(name).table.to_pylist())


def test_a_member_s_name_and_size_are_not_trusted(here):
    (here / "in").mkdir()
    with zipfile.ZipFile("in/a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(EXAMPLES / "grey.jpg", "x")
        archive.filelist[0].filename = "../../out.jpg"
        archive.writestr("huge.jpg", bytes(100))
        archive.filelist[1].file_size = 1 << 33
    rows = gv.score_dataset("in/a.zip").table.to_pylist()
    assert ".." not in rows[0]["path"] and "limit" in rows[1]["message"]
    assert [path.name for path in here.rglob("*")] == ["in", "a.zip"]


def test_a_folder_of_frames_is_a_clip_in_the_order_of_its_numbers(here, cli):
    for number in (1, 2, 10):
        swatch(f"frames/a/{number}.png", 10 * number)
    swatch("frames/cover.png", 255)
    shutil.make_archive("frames", "zip", "frames")
    for place in ("frames", "frames.zip"):
        options = {"output": "r.csv", "per_frame": "f.csv", "overwrite": True}
        rows = gv.score_dataset(place, sequences=True, bins=None, **options).table.to_pylist()
        assert {row["path"]: row["frames"] for row in rows} == {
            f"{place}/a": 3,
            f"{place}/cover.png": 1,
        }
        found = [
            round(255 * row["vividness"]) for row in rows_of("f.csv") if row["path"].endswith("/a")
        ]
        assert found == [10, 20, 100]
        assert cli("report", "r.csv", "-o", "r.html", "--overwrite")[0] == 0
        assert Path("r.html").read_text().count("data:image/") >= 2
