"""Selections as shards, read back by WebDataset."""

import json
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import webdataset
from webdataset.tariterators import group_by_keys, tar_file_expander

import gpuvivid as gv
from gpuvivid.dataset.results.webdataset import write_shard
from gpuvivid.errors import GpuvividWarning, MediaError
from gpuvivid.media.source import LocalFile
from tests.support.containers import picture, put, shell, tar_of

A, B, C, D = map(picture, range(4))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_back(name):
    """Each sample's fields, and each sample's row or rows."""
    with open(name, "rb") as stream:
        samples = list(group_by_keys(tar_file_expander([{"url": name, "stream": stream}])))
    assert [sample["__key__"] for sample in samples] == [f"{n:09}" for n in range(len(samples))]
    rows = [json.loads(sample.pop("gpuvivid.json")) for sample in samples]
    return [{k: v for k, v in sample.items() if k[:2] != "__"} for sample in samples], rows


def selected(*paths):
    write_shard(Path("out.tar"), {"path": str}, [pa.record_batch({"path": list(paths)})])
    return read_back("out.tar")


def write_samples(name, samples):
    with webdataset.TarWriter(name, encoder=False) as writer:
        for key, fields in samples.items():
            writer.write({"__key__": key, **fields})


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
def test_a_sample_stays_whole_and_comes_once(name):
    pair = {"in.png": A, "out.png": B, "a.long.txt": b"b", "pt": b"x", "zip": b"z"}
    write_samples(name, {"v1.0/s": pair, "v1.0/s1": {"png": C}, "t": {"png": D, "cls": b"1"}})
    paths = [f"{name}/v1.0/s.out.png", f"{name}/t.png", f"{name}/v1.0/s.in.png"]
    fields, rows = selected(*paths)
    assert fields == [pair, {"png": D, "cls": b"1"}]
    assert rows == [[{"path": paths[0]}, {"path": paths[2]}], {"path": paths[1]}]


def test_a_ranked_selection_reads_each_shard_once(monkeypatch):
    names = [f"{shard}.tar.gz" for shard in range(6)]
    for shard, name in enumerate(names):
        write_samples(name, {str(n): {"png": picture(10 * shard + n, side=64)} for n in range(4)})
    fetched = []
    read_at = LocalFile.read_at

    def counted(file, position, size):
        fetched.append(read_at(file, position, size))
        return fetched[-1]

    monkeypatch.setattr(LocalFile, "read_at", counted)
    order = [(shard, n) for n in (3, 0, 2) for shard in range(6)]
    fields, _ = selected(*(f"{names[shard]}/{n}.png" for shard, n in order))
    assert fields == [{"png": picture(10 * shard + n, side=64)} for shard, n in order]
    assert sum(map(len, fetched)) < 1.1 * sum(map(os.path.getsize, names))


def test_loose_and_zipped_files_take_only_their_sidecars():
    put({"a.b.png": A, "a.b.txt": b"mine", "a.txt": b"other", "a.b.jpg": B, "a.c.png": C})
    shell("zip a.zip a.*")
    fields, _ = selected("a.b.png", "a.zip/a.b.png", "a.b.png")
    assert fields == [{"png": A, "txt": b"mine"}] * 3


def test_cells_links_and_nested_members():
    cells = [{"bytes": A, "path": None}, {"bytes": None, "path": "b.png"}]
    put({"d/b.png": B, "i.tar": tar_of({"c.png": C, "c.txt": b"c"}), "d.png": D})
    pq.write_table(pa.table({"image": cells}), "d/a.parquet")
    shell("ln d.png e.png; tar -czf a.tgz i.tar d.png e.png")
    paths = "a.tgz/e.png", "d/a.parquet/image/1", "a.tgz/i.tar/c.png", "d/a.parquet/image/0"
    assert selected(*paths)[0] == [{"png": D}, {"png": B}, {"png": C, "txt": b"c"}, {"png": A}]


def test_folders_of_frames():
    put({"clip/f10.png": B, "clip/f9.png": A, "clip.txt": b"t"})
    shell("tar -cf a.tar clip clip.txt; tar -cf top.tar -C clip .; tar -cf outer.tar top.tar")
    frames = {"000000.png": A, "000001.png": B}
    fields, _ = selected("clip", "a.tar/clip", "a.tar/clip/f#.png", "top.tar", "outer.tar/top.tar")
    assert fields == [{**frames, "txt": b"t"}] * 2 + [frames] * 3


def test_an_earlier_row_is_replaced_and_no_field_comes_twice():
    put({"a.tar": tar_of({"s.png": A, "s.PNG": B, "s.gpuvivid.json": b"{}"})})
    with pytest.warns(gv.GpuvividWarning, match="not selected"):
        samples, rows = selected("a.tar/s.png")
    assert (samples, rows) == ([{"png": A, "other.png": B}], [{"path": "a.tar/s.png"}])


def test_a_member_that_is_gone_leaves_no_output():
    put({"a.tar": tar_of({"a.png": A})})
    with pytest.raises(MediaError, match=r"a\.tar: b\.png: it is no longer there"):
        selected("a.tar/a.png", "a.tar/b.png")
    assert os.listdir() == ["a.tar"]


def test_members_before_damage_can_be_selected():
    put({"a.tar": tar_of({"a.png": A, "b.png": B})[:2200]})
    with pytest.warns(GpuvividWarning, match="truncated"):
        assert selected("a.tar/a.png")[0] == [{"png": A}]


@pytest.mark.parametrize("ending", ["tar", "tar.gz", "tgz", "tar.bz2", "tar.xz", "tar.zst"])
def test_the_command_writes_what_the_name_says(cli, ending):
    put({"in/a.png": A, "in/b.png": D})
    assert cli("score", "in", "-o", "r.csv", "--workers", 1)[0] == 0
    assert cli("select", "r.csv", "--top", 2, "-o", f"k.{ending}")[0] == 0
    if ending == "tar.zst":
        put({"plain.tar": pa.input_stream("k.tar.zst", "zstd").read()})
    else:
        program = {"tar": "cat", "tar.bz2": "bzip2 -d", "tar.xz": "xz -d"}.get(ending, "gzip -d")
        shell(f"{program} < k.{ending} > plain.tar")
    fields, rows = read_back("plain.tar")
    assert fields == [{"png": D}, {"png": A}]
    assert rows[0]["vividness"] > rows[1]["vividness"]


@pytest.mark.parametrize("name", ["k.zip", "k.7z", "k.arrow", "k.txt.gz"])
def test_an_archive_that_is_not_written_is_refused(cli, name):
    status, _, said = cli("select", "r.csv", "-o", name)
    assert status == 2
    assert "not written" in said
