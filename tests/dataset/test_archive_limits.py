"""Archives at the stated limits, and with rare or damaged headers. `tarfile` writes them."""

import gzip
import io
import stat
import struct
import tarfile
import zipfile

import pytest

import gpuvivid as gv
from gpuvivid.dataset.sources.lookup import list_entries
from tests.support.containers import picture, put, tar_of
from tests.support.datasets import score_in_this_process

FIRST = picture(1)
LAST = picture(2)
END = bytes(1024)


@pytest.fixture(autouse=True)
def quick(here, monkeypatch):
    score_in_this_process(monkeypatch)


def member(name, data=b"", form=tarfile.PAX_FORMAT, **fields):
    info = tarfile.TarInfo(name)
    for key, value in {"size": len(data), **fields}.items():
        setattr(info, key, value)
    return info.tobuf(form) + data + bytes(-len(data) % 512)


def contents(path):
    """Map each name in an archive to its bytes, or to the message of its failure."""
    found = {}
    for entry in list_entries([path]):
        name = entry.name.removeprefix(path).lstrip("/")
        if entry.failure:
            found[name] = entry.failure.message
        else:
            file = entry.open()
            found[name] = file.read_all()
            file.close()
    return found


def between(middle):
    put({"s.tar": member("a.png", FIRST) + middle + member("z.png", LAST) + END})
    return contents("s.tar")


@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_member_of_over_8_gib_does_not_hide_those_after_it(form):
    size = 9 << 30
    with open("s.tar", "wb") as file:
        file.write(member("large.bin", form=form, size=size))
        file.seek(size, io.SEEK_CUR)
        file.write(member("z.png", LAST) + END)
    large, last = list_entries(["s.tar"])
    file = last.open()
    assert (large.version.size, file.read_all()) == (size, LAST)
    file.close()


def test_a_member_of_over_64_gib_in_a_compressed_tar_is_not_decompressed():
    put({"s.tgz": gzip.compress(member("a.png", FIRST) + member("b.mp4", size=65 << 30) + END)})
    rows = gv.score_dataset("s.tgz").table.to_pylist()
    assert [row["status"] for row in rows] == ["ok", "error", "error"]
    assert "64 GiB" in rows[2]["message"]


def test_a_name_may_have_64_kib_and_no_more():
    name = "n" * (65536 - 4) + ".png"
    assert between(member(name, LAST)) == {"a.png": FIRST, name: LAST, "z.png": LAST}
    found = between(member("n" + name, LAST))
    assert found["a.png"] == FIRST and "64 KiB" in found[""]


@pytest.mark.parametrize("extra", [0, 512])
def test_joined_tars_may_have_64_mib_of_padding_between_them_and_no_more(extra):
    with open("s.tar", "wb") as file:
        file.write(member("a.png", FIRST))
        file.seek((64 << 20) + extra, io.SEEK_CUR)
        file.write(member("z.png", LAST) + END)
    found = contents("s.tar")
    assert found.pop("a.png") == FIRST
    if extra:
        assert "64 MiB" in found[""]
    else:
        assert found == {"z.png": LAST}


@pytest.mark.parametrize(
    "middle",
    [
        tarfile.TarInfo.create_pax_global_header({"comment": "as git archive writes"}),
        member("folder/", type=tarfile.AREGTYPE),
    ],
)
def test_a_global_header_or_an_old_style_folder_is_no_member(middle):
    assert between(middle) == {"a.png": FIRST, "z.png": LAST}


def test_a_member_of_an_unknown_type_costs_only_its_own_row():
    found = between(member("rest.png", FIRST, type=b"M"))
    assert "tar type is 'M'" in found.pop("rest.png")
    assert found == {"a.png": FIRST, "z.png": LAST}


def sparse(extents, size):
    fields = {"GNU.sparse.map": extents, "GNU.sparse.size": str(size)}
    return member("holes.png", b"abcdef", pax_headers=fields)


def test_every_range_of_a_sparse_member_is_what_tarfile_reads():
    between(sparse("2,2,7,4", 14))
    with tarfile.open("s.tar") as archive:
        expected = archive.extractfile("holes.png").read()
    file = list_entries(["s.tar"])[1].open()
    for start in range(16):
        for size in range(16):
            assert file.read_at(start, size) == expected[start : start + size]
    file.close()


def test_a_sparse_member_that_claims_a_petabyte_costs_only_its_own_row():
    found = between(sparse("0,6", 1 << 50))
    assert "limit" in found.pop("holes.png")
    assert found == {"a.png": FIRST, "z.png": LAST}


@pytest.mark.parametrize(
    "middle",
    [
        sparse("0,4,2,2", 10),
        sparse("0,4", 10),
        sparse("8,6", 10),
        member("é.png", LAST).replace(b".png\n", b".png!"),
    ],
)
def test_a_header_that_contradicts_itself_is_damage(middle):
    found = between(middle)
    assert "no valid header" in found.pop("") and found == {"a.png": FIRST}


def test_a_tar_cut_anywhere_gives_an_error_and_no_wrong_bytes():
    files = {"a.png": FIRST, "é" * 80 + ".png": LAST}
    data = tar_of(files)
    for length in range(100, data.index(LAST) + len(LAST), 100):
        put({"s.tar": data[:length]})
        found = contents("s.tar")
        assert isinstance(found.pop(""), str) and found.items() <= files.items()


def zip_with(middle, data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.png", FIRST)
        archive.writestr(middle, data)
        archive.writestr("z.png", LAST)
    return bytearray(file.getvalue())


def middle_record(data):
    return data.index(b"PK\1\2", data.index(b"PK\1\2") + 1)


@pytest.mark.parametrize("is_link", [False, True])
def test_a_zip_member_of_an_unknown_method_costs_only_its_own_row(is_link):
    info = zipfile.ZipInfo("m.png")
    info.external_attr = (stat.S_IFLNK if is_link else stat.S_IFREG) << 16
    data = zip_with(info, b"a.png")
    struct.pack_into("<H", data, middle_record(data) + 10, 98)
    put({"s.zip": data})
    found = contents("s.zip")
    assert "method 98" in found.pop("m.png") and found == {"a.png": FIRST, "z.png": LAST}


def test_zip_members_that_share_their_bytes_are_damage():
    data = zip_with("m.png", FIRST)
    struct.pack_into("<I", data, middle_record(data) + 42, 0)
    put({"s.zip": data})
    found = contents("s.zip")
    assert "overlap" in found[""] and "m.png" not in found


def test_a_zip_without_its_beginning_is_damage():
    put({"s.zip": zip_with("m.png", FIRST)[100:]})
    assert "beginning is missing" in contents("s.zip")[""]
