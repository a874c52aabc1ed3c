"""The container readers, on files that the real tools wrote."""

import base64
import gzip
import io
import os
import pickle
import subprocess
import sys
import tarfile
import wave
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuvivid.dataset.containers import recognition, unpacking, walking
from gpuvivid.dataset.containers.member import member_name
from gpuvivid.dataset.containers.walking import members_of
from gpuvivid.errors import MediaError
from gpuvivid.media.source import LocalFile, UnknownFormatError
from tests.support.containers import CountedFile, offline_datasets, picture, put, shell, tar_of

FILES = {f"{number}.png": picture(number) for number in range(4)}
A, B, C, D = FILES.values()
NAMES = " ".join(FILES)
TARS = ["a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz", "a.tar.zst"]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def walk(file, kind, found):
    """Note each member's last content, and check that its address opens the same bytes."""
    for member in members_of(file, kind):
        content = member.fault or member.passed_over or member.path
        if member.open and not content:
            with closing(member.open()) as opened:
                content = opened.read_all()
            if member.address:
                with closing(pickle.loads(pickle.dumps(member.address)).open(file)) as again:
                    assert again.read_all() == content
        found[member.name] = content
    return found


def read(path, found=None):
    with closing(LocalFile(path)) as file:
        return walk(file, recognition.container_kind(path), {} if found is None else found)


def listed(path):
    with closing(LocalFile(path)) as file:
        return list(members_of(file, recognition.container_kind(path)))


def compressed(name, data):
    program = {"tar": "cat", "gz": "gzip", "bz2": "bzip2", "xz": "xz"}.get(name.split(".")[-1])
    if program is None:
        return pa.compress(data, "zstd", asbytes=True)
    return subprocess.run([program], input=data, capture_output=True, check=True).stdout


def write_table(name, table):
    if name.endswith("parquet"):
        pq.write_table(table, name, row_group_size=300)
        return
    new = pa.ipc.new_file if name.endswith("feather") else pa.ipc.new_stream
    with new(name, table.schema) as writer:
        writer.write_table(table, max_chunksize=300)


@pytest.mark.parametrize("form", ["gnu", "oldgnu", "pax", "ustar"])
def test_tar_names(form):
    long = "d" * 90 + "/" + "é" * 40 + ".png"
    odd = os.fsdecode(b"\xff.png")
    put({f"in/{long}": A, f"in/{odd}": B, "in/a.txt": b"a", "in/._a.png": b"a"})
    os.mkfifo("in/pipe")
    shell(f"tar --format={form} -cf a.tar -C in .")
    assert read("a.tar") == {
        long: A,
        odd: B,
        "a.txt": "sidecar",
        "._a.png": "hidden file",
        "pipe": "device or pipe",
    }


@given(
    st.dictionaries(st.text("aé/. =\n", max_size=300), st.binary(max_size=1100), max_size=5),
)
def test_tar_headers_agree_with_tarfile(files):
    files = {f"{name}x.png": data for name, data in files.items()}
    members = walking.stored_members(CountedFile(tar_of(files)), "tar")
    assert [(member.name, member.open().read_all()) for member in members] == [
        (member_name(name), data) for name, data in files.items()
    ]


def test_a_name_never_leads_out():
    assert member_name("/./../a//../b..c/..") == "%2E%2E/a/%2E%2E/b..c/%2E%2E"


@pytest.mark.parametrize("name", TARS)
def test_tars_joined_by_cat_with_a_repeat(name):
    put(
        {
            "one": compressed(name, tar_of({"a.png": A, "b.png": B})),
            "two": compressed(name, tar_of({"c.png": C, "a.png": D})),
        }
    )
    shell(f"cat one two > {name}")
    assert list(read(name).items()) == [("a.png", D), ("b.png", B), ("c.png", C)]


@pytest.mark.parametrize("name", TARS)
@pytest.mark.parametrize("fault", ["header", "zeroed header", "end mark", "member"])
def test_damage_is_seen_through_compression(name, fault):
    whole = tar_of(FILES)
    third = tarfile.open(fileobj=io.BytesIO(whole)).getmembers()[2].offset  # noqa: SIM115
    broken = {
        "header": whole[:third] + b"\xff" + whole[third + 1 :],
        "zeroed header": whole[:third] + bytes(512) + whole[third + 512 :],
        "end mark": whole[:third],
        "member": whole[: third + 600],
    }
    put({name: compressed(name, broken[fault])})
    found = {}
    with pytest.raises(MediaError, match="truncated or damaged"):
        read(name, found)
    assert found == {"0.png": A, "1.png": B}


@pytest.mark.parametrize("name", TARS[1:])
@pytest.mark.parametrize("fault", ["cut", "checksum", "second stream"])
def test_damage_to_the_compression_itself(name, fault):
    whole = compressed(name, tar_of(FILES))
    if name.endswith("zst") and fault == "checksum":
        pytest.skip("pyarrow writes zstd without a checksum")
    broken = {
        "cut": whole[:-3],
        "checksum": whole[:-5] + bytes([whole[-5] ^ 255]) + whole[-4:],
        "second stream": whole + b"x" + whole[1:],
    }
    put({name: broken[fault]})
    with pytest.raises(MediaError, match="truncated or damaged"):
        read(name)


@pytest.mark.parametrize("pack", ["tar -cf a.tar", "tar -czf a.tgz", "zip -y a.zip"])
def test_links(pack):
    put({"d/a.png": A, "z.png": B})
    os.link("d/a.png", "hard.png")
    links = {
        "ahead.png": "z.png",
        "chain.png": "folder/../hard.png",
        "folder": "d",
        "through.png": "folder/a.png",
        "lost.png": "none.png",
        "out.png": "../z.png",
        "circle.png": "circle.png",
    }
    for name, target in links.items():
        os.symlink(target, name)
    shell(f"{pack} d/a.png hard.png {' '.join(links)} z.png")
    found = read(pack.split()[-1])
    for name in ("lost.png", "out.png", "circle.png"):
        assert "is a link to" in found.pop(name)
    assert found.pop("folder") == "link to a folder"
    assert list(found.items()) == [
        ("d/a.png", A),
        ("hard.png", A),
        ("ahead.png", B),
        ("chain.png", A),
        ("through.png", A),
        ("z.png", B),
    ]


def test_links_to_a_repeated_member_are_as_tar_unpacks_them():
    put({"a.png": A})
    shell("ln a.png hard.png; ln -s a.png soft.png; ln -s a.png replaced.png")
    shell("tar -cf a.tar a.png hard.png soft.png replaced.png; rm *.png")
    put({"a.png": B, "replaced.png": C})
    shell("tar -rf a.tar a.png replaced.png; mkdir out; tar -xf a.tar -C out")
    assert read("a.tar") == {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_a_link_before_damage_is_still_given():
    put({"a.png": A, "c.png": C})
    shell("ln a.png b.png; tar -cf a.tar a.png b.png c.png")
    os.truncate("a.tar", listed("a.tar")[2].address.start + 10)
    found = {}
    with pytest.raises(MediaError, match=r"ends inside c\.png"):
        read("a.tar", found)
    assert found == {"a.png": A, "b.png": A}


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
@pytest.mark.parametrize("version", ["", "0.0", "0.1", "1.0"])
def test_sparse_members(name, version):
    with open("holes.bmp", "wb") as file:
        for number in range(60):
            file.seek(number * 20_000 + 9000)
            file.write(picture(number))
        file.truncate(1_300_000)
    put({"z.png": A})
    form = f"--format=pax --sparse-version={version}" if version else "--format=gnu"
    shell(f"tar {form} --sparse --hole-detection=raw -caf {name} holes.bmp z.png")
    assert os.path.getsize(name) < 600_000
    assert read(name) == {"holes.bmp": Path("holes.bmp").read_bytes(), "z.png": A}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE])
def test_a_giant_name_is_refused_under_a_memory_cap(kind):
    header = tarfile.TarInfo("name")
    header.type = kind
    header.size = 1 << 31
    put({"a.tgz": gzip.compress(header.tobuf()) + gzip.compress(b"a" * (1 << 22)) * 512})
    script = """
import resource
from gpuvivid.dataset.containers import tar
from gpuvivid.media.source import LocalFile
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (1 << 27)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
list(tar.members(LocalFile("a.tgz")))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "the limit for a tar header" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("flags", ["-0", "-9", "-Z bzip2", "-fz", "-fd"])
def test_zip(flags):
    files = {"d/a.bmp": picture(1, "BMP"), "d/b.png": B}
    put(files)
    shell(f"zip -r {flags} a.zip d")
    assert read("a.zip") == files


def test_zip_with_lzma_repeats_and_an_old_encoding():
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("d\\a.png", A)
        archive.writestr("X.png", B)
        archive.writestr("d/a.png", C)
    put({"a.zip": Path("a.zip").read_bytes().replace(b"X.png", "é.png".encode("cp437"))})
    assert read("a.zip") == {"d/a.png": C, "é.png": B}


@pytest.mark.parametrize("flags", ["-0", "-9"])
@pytest.mark.parametrize("is_local", [True, False])
def test_a_zip_member_s_checksum(flags, is_local):
    put({"a.bmp": picture(1, "BMP")})
    shell(f"zip {flags} a.zip a.bmp")
    data = bytearray(Path("a.zip").read_bytes())
    data[300] ^= 1
    put({"a.zip": data})
    with closing(LocalFile("a.zip") if is_local else CountedFile(data)) as file:
        (member,) = members_of(file, "zip")
        with pytest.raises(MediaError, match="damaged"):
            member.open()


def test_encrypted_split_and_joined_zips():
    put({**FILES, "big.bmp": picture(1, "BMP", 300)})
    shell(f"zip -P word locked.zip 0.png; zip -0 -s 64k split.zip big.bmp {NAMES}")
    shell("zip 1.zip 1.png; zip 2.zip 2.png; cat 1.zip 2.zip > joined.zip")
    assert "encrypted" in read("locked.zip")["0.png"]
    with pytest.raises(MediaError, match="split zip"):
        read("split.zip")
    assert "split zip" in recognition.split_archive_fault("split.z01")
    with pytest.raises(MediaError, match="omits its first members"):
        read("joined.zip")


@pytest.mark.parametrize("outer", ["tar -cf a.tar", "tar -czf a.tgz", "zip -0 a.zip"])
def test_nested_containers(outer):
    put({**FILES, "cut.tar": tar_of(FILES)[:2000], "x.7z": b"7z"})
    shell("tar -cf i.tar 0.png; tar -czf i.tgz 1.png; zip i.zip 2.png")
    pq.write_table(pa.table({"x": [D]}), "i.parquet")
    pq.write_table(pa.table({"x": [1]}), "meta.parquet")
    shell(f"{outer} cut.tar x.7z i.tar i.tgz i.zip i.parquet meta.parquet")
    name = outer.split()[-1]
    found = read(name)
    assert "truncated" in found.pop("cut.tar")
    assert "not supported" in found.pop("x.7z")
    assert found == {
        "cut.tar/0.png": A,
        "i.tar/0.png": A,
        "i.tgz/1.png": B,
        "i.zip/2.png": C,
        "i.parquet/x/0": D,
        "meta.parquet": "table without pictures",
    }
    addressed = [member.name for member in listed(name) if member.address and "i." in member.name]
    assert addressed == ([] if name == "a.tgz" else ["i.tar/0.png", "i.zip/2.png"])


def test_the_limits_of_nesting(monkeypatch):
    data = tar_of({"a.png": A})
    for _ in range(4):
        data = tar_of({"a.png": A, "i.tar": data})
    put({"a.tar": data})
    found = read("a.tar")
    assert found["i.tar/i.tar/i.tar/a.png"] == A
    assert "more than 3 deep" in found["i.tar/i.tar/i.tar/i.tar"]
    monkeypatch.setattr(walking, "MAX_NESTED_BYTES", 1 << 20)
    put({"a.tgz": gzip.compress(tar_of({"i.tar": tar_of({"a.bmp": bytes(1 << 21)})}))})
    with pytest.raises(MediaError, match="more than the limit"):
        read("a.tgz")


def test_large_members_are_spooled_and_those_past_the_limit_are_passed(monkeypatch):
    monkeypatch.setattr(unpacking, "_MAX_BYTES_IN_MEMORY", 10)
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 5000)
    put({"a.tgz": gzip.compress(tar_of({"big.bmp": bytes(5001), "a.png": A}))})
    found = read("a.tgz")
    assert "the limit" in found["big.bmp"]
    assert found["a.png"] == A


def container_with(name, files):
    if "tar" in name:
        return compressed(name, tar_of({"i.tar": tar_of(files)} if "nested" in name else files))
    if "zip" in name:
        put(files)
        shell(f"zip {name} {' '.join(files)}")
    else:
        notes = pa.nulls(len(files), pa.string())
        write_table(
            name, pa.table({"image": list(files.values()), "name": list(files), "note": notes})
        )
    return Path(name).read_bytes()


EVERY_KIND = [*TARS, "nested.tar", "nested.tar.gz", "a.zip", "a.parquet", "a.arrow", "a.feather"]


@pytest.mark.parametrize("name", EVERY_KIND)
def test_an_outage_at_any_read_is_never_called_damage(name):
    data = container_with(name, FILES)
    kind = recognition.container_kind(name)
    whole = CountedFile(data)
    assert list(walk(whole, kind, {}).values()) == [A, B, C, D]
    for number in range(1, whole.reads + 1):
        file = CountedFile(data, failing_read=number)
        with pytest.raises(OSError) as raised:
            walk(file, kind, {})
        assert raised.value is file.outage


@pytest.mark.parametrize("name", [name for name in EVERY_KIND if "bz2" not in name])
def test_a_container_is_read_once(name):
    files = {f"{number}.png": picture(number, side=200) for number in range(24)}
    file = CountedFile(container_with(name, files))
    contents = [
        member.open().read_all() for member in members_of(file, recognition.container_kind(name))
    ]
    assert contents == list(files.values())
    assert file.fetched < 1.1 * file.size


@pytest.mark.parametrize("name", EVERY_KIND)
def test_any_cut_or_changed_byte_is_at_worst_a_media_error(name):
    data = container_with(name, FILES)
    kind = recognition.container_kind(name)
    end = len(data.rstrip(b"\0")) if name == "a.tar" else len(data)
    for place in range(0, end, end // 60):
        with suppress(MediaError):
            walk(CountedFile(data[:place] + b"\xee" + data[place + 1 :]), kind, {})
        if name != "nested.tar":
            with pytest.raises(MediaError):
                walk(CountedFile(data[:place]), kind, {})


def test_what_datasets_writes():
    datasets = offline_datasets()
    features = {"image": datasets.Image(), "more": [datasets.Image()], "n": datasets.Value("int8")}
    columns = {
        "image": [{"bytes": A, "path": "cat.png"}, None],
        "more": [[], [{"bytes": B, "path": None}, {"bytes": C, "path": None}]],
        "n": [7, 8],
    }
    dataset = datasets.Dataset.from_dict(columns, datasets.Features(features))
    dataset.to_parquet("a.parquet")
    dataset.save_to_disk("saved")
    datasets.load_from_disk("saved").map(lambda row: {"n": 1})
    assert any(name.startswith("cache-") for name in os.listdir("saved"))
    (saved,) = recognition.saved_dataset_files("saved", os.listdir("saved"))
    assert recognition.saved_dataset_files(".", os.listdir(".")) is None
    for path in ("a.parquet", f"saved/{saved}"):
        assert read(path) == {
            "image/0": A,
            "more/0": "empty list",
            "image/1": "its cell holds no bytes",
            "more/1/0": B,
            "more/1/1": C,
        }
        first, *_, last = listed(path)
        assert first.source_name == "cat.png"
        assert last.carried.batch is first.carried.batch
        assert last.carried.batch.schema == pa.schema({"n": pa.int8()})
        assert last.carried.batch["n"][last.carried.row].as_py() == 8


def test_what_pandas_writes():
    import pandas as pd

    frame = pd.DataFrame(
        {"image": [{"bytes": None, "path": "d/a.png"}], "x": [A], "k": pd.Categorical(["a"])}
    )
    frame.to_parquet("a.parquet")
    frame.to_feather("a.feather")
    assert read("a.parquet") == read("a.feather") == {"image/0": "d/a.png", "x/0": A}


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.feather"])
def test_pictures_are_found_by_content(name):
    sound = io.BytesIO()
    with wave.open(sound, "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(100))
    columns = {
        "turns": [[{"say": "hi", "see": None}, {"say": "look", "see": A}]],
        "text": [base64.encodebytes(B).decode()],
        "uri": ["data:image/png;base64," + base64.b64encode(C).decode()],
        "named": pa.array([[("k", D)]], pa.map_(pa.string(), pa.binary())),
        "repeated": pa.array([A]).dictionary_encode(),
        "voice": [{"bytes": sound.getvalue(), "path": "a.wav"}],
        "image_embedding": [bytes(range(1, 200))],
        "sha": ["ab" * 32],
        "when": pa.array([1], pa.timestamp("ns")),
    }
    write_table(name, pa.table(columns))
    assert read(name) == {
        "turns.see/0/0": "empty field",
        "turns.see/0/1": A,
        "text/0": B,
        "uri/0": C,
        "named.value/0/0": D,
        "repeated/0": A,
        "voice/0": "audio cell",
        "image_embedding/0": "binary cell",
    }
    carried = listed(name)[1].carried.batch
    assert carried.schema.names == ["turns", "sha", "when"]
    assert carried["turns"].to_pylist() == [[{"say": "hi"}, {"say": "look"}]]
    assert carried["when"] == columns["when"]


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow"])
@pytest.mark.parametrize("cell", [A, base64.b64encode(A).decode()], ids=["bytes", "base64"])
def test_a_column_whose_first_rows_are_null(name, cell):
    write_table(name, pa.table({"x": [None] * 700 + [cell], "note": pa.nulls(701, pa.string())}))
    assert list(read(name).values()) == ["its cell holds no bytes"] * 700 + [A]


def test_pictures_after_many_cells_of_something_else():
    write_table("a.parquet", pa.table({"x": [b"lost"] * 700 + [A]}))
    assert read("a.parquet")["x/700"] == A


def test_nanoseconds_need_no_pandas():
    write_table("a.parquet", pa.table({"x": [A], "when": pa.array([1], pa.timestamp("ns"))}))
    put({"pandas.py": b"raise ImportError"})
    script = """
from gpuvivid.dataset.containers.walking import members_of
from gpuvivid.media.source import LocalFile
(member,) = members_of(LocalFile("a.parquet"), "parquet")
print(member.carried.batch["when"][0].value)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


def test_a_table_without_pictures():
    write_table("a.parquet", pa.table({"path": ["a.png"], "blob": [b"text"]}))
    with pytest.raises(UnknownFormatError, match=r"bytes in blob.*--manifest"):
        read("a.parquet")


@pytest.mark.parametrize("name", ["a.tar", "a.zip", "a.parquet", "a.arrow"])
def test_a_git_lfs_pointer(name):
    put({name: b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n"})
    with pytest.raises(MediaError, match="git lfs pull"):
        read(name)


@pytest.mark.parametrize(
    "name", ["a.tar", "a.tar.gz", "a.zip", "a.parquet", "a.arrow", "a.feather"]
)
def test_a_kind_is_told_by_content(name):
    head = container_with(name, FILES)[:512]
    assert (
        recognition.container_kind("unnamed", head)
        == recognition.container_kind(name.upper())
        != ""
    )
    assert recognition.container_kind("unnamed", A) == ""


def test_split_and_unsupported_archives():
    put({"whole": tar_of(FILES)})
    shell("split -n 2 whole a.tar.gz.part_; split -n 2 whole a.tar.gz.; split -n 2 whole a.tar.")
    shell("split -n 2 -d -a 3 whole a.tar.; split -n 2 whole a.tgz; rm whole")
    for name in [*os.listdir(), "a.part1.rar", "a.7z.001", "a.zip.002"]:
        assert "part of a split" in recognition.split_archive_fault(name), name
    for name in ("a.7z", "a.RAR", "a.tfrecord", "a.tfrecord-00001-of-00008", "a.lmdb"):
        assert "not supported" in recognition.split_archive_fault(name), name
    for name in (
        *recognition.CONTAINER_ENDINGS,
        ".tar.md5",
        ".tar.gz.asc",
        ".tar.idx",
        ".target",
        ".md",
    ):
        assert recognition.split_archive_fault(f"a{name}") == "", name
