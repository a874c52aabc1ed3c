"""Members that are named one by one, joined into clips, or taken to another machine."""

import base64
import gzip
import io
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

import gpuvivid as gv
from gpuvivid.dataset.sources.lookup import list_entries, open_named
from tests.support.containers import picture, put, shell, tar_of
from tests.support.datasets import rows_of, score_in_this_process
from tests.support.images import chen
from tests.support.stores import STORES

FRAMES = {f"clip/{n:04}.png": picture(n, side=64) for n in range(1, 5)}
FILES = {"a.png": picture(7), **FRAMES, "z.png": picture(9)}


def mean(*pictures):
    return pytest.approx(np.mean([chen(Image.open(io.BytesIO(p))) for p in pictures]), abs=1e-5)


def zip_of(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


ARCHIVES = {"s.tar": tar_of(FILES), "s.tgz": gzip.compress(tar_of(FILES)), "s.zip": zip_of(FILES)}


@pytest.fixture(autouse=True)
def quick(here, monkeypatch):
    score_in_this_process(monkeypatch)
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "cache"))


@pytest.fixture
def web(here):
    with STORES["http"](here / "store") as store:
        yield store


@pytest.fixture(params=["http", "gs"])
def store(request, here):
    with STORES[request.param](here / "store") as store:
        yield store


def scored(paths=(), **options):
    return gv.score_dataset(paths, **options).table.to_pylist()


def means(rows):
    return {row["path"]: row["vividness_mean"] for row in rows}


def read_all(file):
    try:
        return file.read_all()
    finally:
        file.close()


@pytest.mark.parametrize("archive", ARCHIVES)
def test_members_named_by_url_keep_their_order_and_a_missing_one_costs_one_row(store, archive):
    store.put(archive, ARCHIVES[archive])
    urls = [f"{store.root}/{archive}/{name}" for name in ("z.png", "gone.png", "a.png")]
    rows = scored(urls)
    assert [row["path"] for row in rows] == urls
    assert list(means(rows).values()) == [mean(FILES["z.png"]), None, mean(FILES["a.png"])]
    assert "no such member" in rows[1]["message"]


def test_a_remote_folder_with_an_archives_name_is_a_folder(store):
    store.put("old.tar/a.png", picture(3))
    store.put("old.tar/s.zip", ARCHIVES["s.zip"])
    urls = [f"{store.root}/old.tar/a.png", f"{store.root}/old.tar/s.zip/z.png"]
    assert means(scored(urls)) == {urls[0]: mean(picture(3)), urls[1]: mean(FILES["z.png"])}


def test_a_refusal_erases_no_score_of_a_member_named_by_url(web):
    web.put("s.tar", ARCHIVES["s.tar"])
    url = f"{web.root}/s.tar/a.png"
    gv.score_dataset(url, output="r.csv")
    web.fault = lambda *_: 403
    assert [row["status"] for row in scored(url)] == ["error"]
    gv.score_dataset(url, output="r.csv")
    assert means(rows_of("r.csv")) == {url: mean(FILES["a.png"])}


def test_named_members_before_the_damage_are_scored_and_those_after_name_it():
    put({"s.tar": ARCHIVES["s.tar"][:4000]})
    first, last = scored(["s.tar/a.png", "s.tar/z.png"])
    assert first["vividness_mean"] == mean(FILES["a.png"])
    assert last["status"] == "error" and "ends inside" in last["message"]


def test_a_member_is_found_in_an_archive_without_an_extension():
    put({"shard": ARCHIVES["s.zip"]})
    assert means(scored("shard/z.png")) == {"shard/z.png": mean(FILES["z.png"])}


@pytest.mark.parametrize("folder", ["set", "set.png"])
def test_a_manifest_may_name_a_folder_whose_files_all_get_its_columns(folder):
    files = {f"{folder}/{name}": data for name, data in FILES.items()}
    put({**files, "m.csv": f"path,label\n{folder},cat\n".encode()})
    rows = scored(manifest="m.csv")
    assert means(rows) == {name: mean(data) for name, data in files.items()}
    assert {row["label"] for row in rows} == {"cat"}


@pytest.mark.parametrize("archive", ARCHIVES)
@pytest.mark.parametrize("is_remote", [False, True])
def test_frames_named_inside_an_archive_make_one_clip(web, archive, is_remote):
    web.put(archive, ARCHIVES[archive])
    place = f"{web.root if is_remote else 'store'}/{archive}"
    (row,) = scored([f"{place}/{name}" for name in FRAMES], sequences=True)
    assert (row["path"], row["frames"]) == (f"{place}/clip", len(FRAMES))
    assert row["vividness_mean"] == mean(*FRAMES.values())


def test_a_clip_of_named_frames_that_lacks_one_gets_no_score():
    put(ARCHIVES)
    rows = scored([f"s.tar/clip/{n:04}.png" for n in range(1, 6)], sequences=True)
    assert [row["status"] for row in rows] == ["error"]


@pytest.mark.parametrize("archive", ARCHIVES)
def test_a_rerun_keeps_an_archives_clips_and_fetches_only_what_it_lacks(web, archive):
    web.put(archive, ARCHIVES[archive])
    url = f"{web.root}/{archive}"
    expected = {
        f"{url}/a.png": mean(FILES["a.png"]),
        f"{url}/clip": mean(*FRAMES.values()),
        f"{url}/z.png": mean(FILES["z.png"]),
    }
    gv.score_dataset(url, output="r.jsonl", sequences=True)
    web.sent = 0
    gv.score_dataset(url, output="r.jsonl", sequences=True)
    assert means(rows_of("r.jsonl")) == expected and web.sent < 1000

    lines = Path("r.jsonl").read_text().splitlines(keepends=True)
    Path("r.jsonl").write_text("".join(line for line in lines if "/clip" not in line))
    gv.score_dataset(url, output="r.jsonl", sequences=True)
    assert means(rows_of("r.jsonl")) == expected


def test_a_damaged_archive_of_clips_gives_those_before_the_damage_and_an_error():
    data = tar_of({**FRAMES, "z.png": picture(9, side=64)})
    put({"s.tar": data[: data.index(b"z.png") + 600]})
    assert means(scored("s.tar", sequences=True)) == {
        "s.tar/clip": mean(*FRAMES.values()),
        "s.tar": None,
    }


def test_a_large_remote_member_is_read_in_place_until_its_archive_changes(web):
    files = {"large.png": picture(4) + bytes(17 << 20), "small.png": picture(5)}
    web.put("s.tar", tar_of(files))
    large, small = list_entries([f"{web.root}/s.tar"])
    assert web.sent < 8 << 20
    assert read_all(large.open()) == files["large.png"]

    web.put("s.tar", tar_of(files | {"large.png": picture(6) + bytes(17 << 20)}))
    with pytest.raises(OSError, match="changed"):
        read_all(large.open())
    assert read_all(small.open()) == files["small.png"]


def test_a_member_of_an_archive_that_was_replaced_is_not_read_from_its_old_place():
    put({"s.tar": tar_of({"a.png": picture(1)})})
    (entry,) = list_entries(["s.tar"])
    put({"s.tar": tar_of({"b.png": picture(2)})})
    os.utime("s.tar", (1, 1))
    with pytest.raises(OSError, match="changed"):
        entry.open()


@pytest.mark.parametrize("archive", ARCHIVES)
def test_a_portable_locator_opens_the_same_bytes_from_another_folder(archive, monkeypatch):
    put(ARCHIVES)
    sent = [pickle.dumps(entry.locator.portable()) for entry in list_entries([archive])]
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    received = [pickle.loads(data).portable() for data in sent]
    assert [read_all(locator.open()) for locator in received] == list(FILES.values())


def test_members_are_staged_on_a_system_without_proc(monkeypatch):
    is_folder = os.path.isdir
    monkeypatch.setattr(os.path, "isdir", lambda p: not str(p).startswith("/proc") and is_folder(p))
    put(ARCHIVES)
    assert [read_all(entry.open()) for entry in list_entries(["s.tgz"])] == list(FILES.values())


def test_opening_a_member_that_is_not_there_says_so():
    put(ARCHIVES)
    with pytest.raises(gv.MediaError, match="no such member"):
        open_named("s.zip/gone.png")


def test_an_empty_archive_is_an_error_if_named_and_skipped_if_found():
    put({"set/s.tar": tar_of({}), "set/a.png": picture(1)})
    assert [row["status"] for row in scored("set/s.tar")] == ["error"]
    assert [row["status"] for row in scored("set")] == ["ok", "skipped"]


def test_a_loop_of_links_in_a_folder_costs_one_row():
    put({"set/a.png": picture(1)})
    shell("ln -s loop.png set/loop.png")
    assert means(scored("set")) == {"set/a.png": mean(picture(1)), "set/loop.png": None}


def test_a_manifest_of_tables_gives_each_picture_the_columns_of_both():
    for name, count in {"a": 300, "b": 2}.items():
        columns = {
            "image": [picture(n % 3) for n in range(count)],
            "caption": [f"{name}{n}" for n in range(count)],
            "split": ["of the table"] * count,
        }
        pq.write_table(pa.table(columns), f"{name}.parquet")
    put({"m.csv": b"path,split\na.parquet,train\nb.parquet,test\n"})
    rows = scored(manifest="m.csv")
    assert [(r["path"], r["caption"], r["split"], r["vividness_mean"]) for r in rows] == [
        (f"{name}.parquet/image/{n}", f"{name}{n}", split, mean(picture(n % 3)))
        for name, count, split in [("a", 300, "train"), ("b", 2, "test")]
        for n in range(count)
    ]


def test_a_remote_table_names_files_beside_it_in_a_column_of_base64(web):
    cells = [base64.b64encode(picture(1)).decode(), "pictures/b.png", "no picture here!"]
    pq.write_table(pa.table({"image": cells}), "store/t.parquet")
    web.put("pictures/b.png", picture(2))
    rows = scored(f"{web.root}/t.parquet")
    assert list(means(rows).values()) == [mean(picture(1)), mean(picture(2)), None]
    assert "neither base64 nor a path" in rows[2]["message"]


def test_a_picture_far_down_a_column_of_other_bytes_is_scored():
    extra = [b"\0\1\2\3"] * 299 + [picture(8)]
    pq.write_table(pa.table({"image": [picture(1)] * 300, "extra": extra}), "t.parquet")
    found = means(scored("t.parquet"))
    assert len(found) == 301 and found["t.parquet/extra/299"] == mean(picture(8))
