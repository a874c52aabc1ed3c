"""What a listing finds, passes over and joins, and the queue and spool behind a long run."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvivid as gv
from gpuvivid.dataset.results import spool
from gpuvivid.dataset.sources.entry import Entry
from gpuvivid.dataset.sources.id_set import IdSet
from gpuvivid.dataset.sources.sequences import Clip, group_frames
from gpuvivid.dataset.workers.queue import WorkQueue
from tests.support.containers import offline_datasets
from tests.support.datasets import levels, swatch, swatches
from tests.support.images import EXAMPLES


def test_the_summary_counts_what_is_passed_over_and_assumed(here, cli):
    swatches("in/a", 2)
    Path("in/a/000.txt").touch()
    shutil.make_archive("in/b", "tar", "in/a")
    Path("in/.hidden.png").touch()
    os.symlink("a", "in/link")
    Path("in/untagged.y4m").write_bytes(b"YUV4MPEG2 W2 H2 F1:1\nFRAME\n" + bytes([99] * 6))
    err = cli("score", "in", "in/a/000.png")[2]
    assert "1 hidden file, 1 sidecar, 1 link to a listed folder, 1 repeated path." in err
    assert "matrix was assumed for 1 untagged file" in err


def test_a_saved_dataset_gives_each_picture_once_with_its_name(here):
    swatches("in", 3)
    cells = [{"bytes": p.read_bytes(), "path": p.name} for p in sorted(Path("in").iterdir())]
    datasets = offline_datasets()
    saved = datasets.Dataset.from_dict({"image": cells, "label": [7, 8, 9]})
    saved.save_to_disk("saved", num_shards=2)
    datasets.load_from_disk("saved").map(lambda row: {"label": 0})  # leaves a cache file there
    for resumed in (0, 3):
        summary = gv.score_dataset("saved", output="r.parquet")
        rows = summary.table.to_pylist()
        assert list(levels(rows).values()) == [1, 2, 3] and summary.resumed == resumed
        assert [(r["source_name"], r["label"]) for r in rows] == [
            (f"00{n}.png", 7 + n) for n in range(3)
        ]

    shutil.make_archive("packed", "tar", "saved")
    assert gv.score_dataset("packed.tar").counts["ok"] == 3


def test_clips_that_share_a_folder_can_be_selected_and_scored_again(here, cli):
    for name, level in {"a_1_": 10, "a_2_": 30, "b1": 100, "b2": 200}.items():
        swatch(f"frames/{name}.png", level)
    expected = {"frames/a_#_.png": 20, "frames/b#.png": 150}
    gv.score_dataset("frames", sequences=True, output="r.csv")
    assert cli("select", "r.csv", "-o", "m.csv")[0] == cli("select", "r.csv", "-o", "k.tar")[0] == 0
    assert levels(gv.score_dataset(manifest="m.csv", sequences=True).table.to_pylist()) == expected


def test_a_shard_that_brings_in_unselected_pictures_says_so(here, cli):
    swatch("in/id.5.png", 200)
    swatch("in/id.6.png", 10)
    gv.score_dataset(shutil.make_archive("a", "tar", "in"), output="r.csv")
    assert "were not selected" in cli("select", "r.csv", "--top", 1, "-o", "one.tar")[2]
    assert "were not selected" not in cli("select", "r.csv", "-o", "both.tar")[2]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"ARROW1\0\0", "to_parquet"),
        (b"index,image\n1," + b"QUJD" * 2000, "base64"),
    ],
)
def test_a_manifest_that_is_something_else_gets_a_way_out(here, content, advice):
    Path("m.csv").write_bytes(content)
    with pytest.raises(ValueError, match=advice):
        gv.score_dataset(manifest="m.csv")


def test_cells_that_hold_only_a_path_follow_their_files(here):
    swatch("set/a.png", 10)
    cell = pa.struct({"bytes": pa.binary(), "path": pa.string()})
    cells = pa.array([{"path": "a.png"}, {"path": "http://127.0.0.1:1/a.png"}], cell)
    pq.write_table(pa.table({"image": cells}), "set/t.parquet")
    for level in (10, 200):
        swatch("set/a.png", level)
        local, remote = gv.score_dataset("set/t.parquet", output="r.csv").table.to_pylist()
        assert levels([local]) == {"set/a.png": level} and "--remote" in remote["message"]


@pytest.mark.parametrize("flags", ["-cf", "-czf"])
def test_members_and_links_named_in_any_order(here, flags):
    swatches("in", 3)
    os.symlink("002.png", "in/0.png")
    subprocess.run(["tar", "--sort=name", flags, "a.tar", "in"], check=True)
    whole = levels(gv.score_dataset("a.tar").table.to_pylist())
    assert list(whole.values()) == [3, 1, 2, 3]
    Path("m.txt").write_text("\n".join([*reversed(whole), "a.tar/none.png"]))
    for resumed in (0, 4):
        summary = gv.score_dataset(manifest="m.txt", output="r.csv")
        assert list(levels(summary.table.to_pylist()).values()) == [3, 2, 1, 3, None]
        assert summary.resumed == resumed


def test_spans_in_frames_are_stored_in_seconds_and_resume(here):
    Path("m.csv").write_text(f"path,start,end\n{EXAMPLES / 'dawn.mp4'},12,24\n")
    for resumed in (0, 1):
        summary = gv.score_dataset(manifest="m.csv", time_unit="frames", output="r.csv")
        (row,) = summary.table.to_pylist()
        assert (row["start"], row["end"], row["frames"], summary.resumed) == (1, 2, 12, resumed)


def test_secrets_are_hidden_inside_lists_and_structs(here):
    swatch("a.png", 10)
    signed = "https://user:SECRET@example.org/a.png"
    columns = {"path": ["a.png"] * 2, "urls": [None, [signed, "x"]], "meta": [None, {"u": signed}]}
    pq.write_table(pa.table(columns), "m.parquet")
    first, second = gv.score_dataset(manifest="m.parquet").table.to_pylist()
    assert (first["urls"], first["meta"]) == (None, None)
    assert second["urls"] == [second["meta"]["u"], "x"] == ["https://example.org/a.png", "x"]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["a/", "b/", "a/b/", ""]), st.sampled_from("xy"), st.integers(0, 12)
        ),
        unique=True,
    )
)
def test_grouping_frames_loses_none_and_splits_no_clip(parts):
    paths = [f"{folder}{stem}_{number}_.png" for folder, stem, number in parts]
    for names, is_sorted in ((paths, False), (sorted(paths), True)):
        found = group_frames(names, lambda path: path, is_sorted)
        groups = [group.frames if isinstance(group, Clip) else [group] for group in found]
        assert sorted(path for group in groups for path in group) == sorted(paths)
        assert len(groups) == len({part[:2] for part in parts})
        for group in groups:
            assert group == sorted(group, key=lambda path: int(path.split("_")[1]))


def test_an_id_set_that_overflows_to_disk_knows_every_id():
    ids = IdSet()
    names = [str(number) for number in range(120_000)]
    assert all(map(ids.add, names)) and not any(map(ids.add, names))


def test_a_queue_that_overflows_to_disk_keeps_its_order():
    queue = WorkQueue()
    taken = []
    for number in range(30_000):
        queue.put(Entry(str(number), ""))
        if number % 5 == 0:
            taken.append(queue.take())
    taken += iter(queue.take, None)
    assert [int(entry.source_id) for entry in taken] == list(range(30_000))


@given(st.lists(st.integers(1, 9), min_size=1), st.data())
def test_a_spool_gives_any_rows_in_any_order(sizes, data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_CHUNK_ROWS", 10)
        rows = spool.RowSpool(pa.schema({"n": pa.int64()}))
        for size in sizes:
            rows.append(pa.record_batch({"n": np.arange(size) + rows.count}))
    wanted = data.draw(st.lists(st.integers(0, rows.count - 1)))
    assert rows.take(np.array(wanted, int))["n"].to_pylist() == wanted
