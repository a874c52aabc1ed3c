import datetime
import gzip
import json
import shutil
import unicodedata
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvivid as gv
from gpuvivid.dataset.manifests.manifest import Manifest, ManifestOptions
from tests.support.datasets import rows_of, swatch
from tests.support.images import EXAMPLES

CLEAN = 'path,label,start,end\né a.png,007,,\nsub/b.png,"x, y",1.5,2\n'
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": "sep=;\npath;label;start;end\né a.png;007;;\nsub\\b.png;x, y;1,5;2\n".encode(),
    "tabs and clock times": (
        "path\tlabel\tstart\tend\né a.png\t007\nsub/b.png\tx, y\t00:00:01.5\t0:02\n"
    ).encode(),
    "title and blank rows": ("My files,,,\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
    "letter case": CLEAN.replace("path,label,start,end", " File Name ,label,START,End,,").encode(),
    "json lines": (
        '{"Path": "é a.png", "label": "007"}\n\n{"Path": "sub/b.png", "label": "x, y", '
        '"start": 1.5, "end": 2}\n'
    ).encode(),
}


def carried(row):
    return row.carried and row.carried.batch.slice(row.carried.row, 1).to_pylist()[0]


def entries(path, **options):
    return [
        (name, start, end, row.fault, carried(row))
        for row in Manifest(path, ManifestOptions(**options)).rows()
        for name in row.paths or [None]
        for start, end in row.spans or [(None, None)]
    ]


@pytest.fixture(autouse=True)
def files(here):
    swatch("set/é a.png", 10)
    swatch("set/sub/b.png", 20)


@pytest.mark.parametrize("form", FORMS)
def test_a_manifest_reads_the_same_however_it_was_saved(form):
    Path("set/m.csv").write_bytes(FORMS[form])
    assert entries("set/m.csv") == [
        ("set/é a.png", None, None, "", {"label": "007"}),
        ("set/sub/b.png", 1.5, 2, "", {"label": "x, y"}),
    ]


@pytest.mark.parametrize("name", ["m.txt", "m.csv"])
def test_a_plain_list(here, name):
    Path("set", name).write_text(
        f'# chosen\r\n"é a.png"\r\n\r\n  {here}/set/sub/b.png \r\n', "utf-16"
    )
    assert [(path, fault) for path, _, _, fault, _ in entries(f"set/{name}")] == [
        ("set/é a.png", ""),
        (f"{here}/set/sub/b.png", ""),
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: this is not utf-8.*--encoding"),
        (b"clip,label\nsub/b.png,1\n", "--path-column"),
        (b"video,image\na,b\n", "could be video or image"),
        (b"path;start\na;1,500\n", "line 2: '1,500' is ambiguous"),
        (b"path,start,end\na,5,2\n", "line 2: start is 5"),
        (b"path,label\n,x\n", "line 2: it has no path"),
        (b"path\na,b.png\n", "line 2: it has 2 cells"),
        (b"path,x,X\na,1,2\n", "two columns"),
        (b'{"path": "a"}\n{"path": \n', "line 2"),
        (b'{"path": "a", "start": Infinity}', "'inf' is not a number"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(data, message):
    Path("set/m.csv").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        entries("set/m.csv")


def test_the_ways_out():
    Path("set/m.csv").write_bytes(CLEAN.replace("path", "Clip").encode("cp1252"))
    assert entries("set/m.csv", path_column="clip", encoding="cp1252")[0][:4] == (
        "set/é a.png",
        None,
        None,
        "",
    )


def test_columns_carry_through_and_segments_are_scored():
    shutil.copy(EXAMPLES / "dawn.mp4", "set")
    day = datetime.date(2020, 1, 2)
    columns = {
        "path": ["dawn.mp4"] * 3,
        "start": [None, 2.0, 2.0],
        "end": [1.0, None, None],
        "id": [1, 2, 3],
        "Width": [7, 8, 9],
        "day": [day] * 3,
        "tags": [["a"], [], None],
    }
    pq.write_table(pa.table(columns), "set/m.parquet")
    for _ in range(2):  # and again, from the finished output
        gv.score_dataset(manifest="set/m.parquet", output="r.parquet")
        rows = rows_of("r.parquet")
        assert [
            (r["id"], r["manifest_Width"], r["width"], r["day"], r["tags"], r["frames"])
            for r in rows
        ] == [(1, 7, 384, day, ["a"], 12), (2, 8, 384, day, [], 12), (3, 9, 384, day, None, 12)]
    every = gv.score_file("set/dawn.mp4")["vividness"].per_frame
    assert [row["vividness"] for row in rows] == pytest.approx(
        [every[:12].mean(), every[24:].mean(), every[24:].mean()]
    )


def paths(text, name="set/m.csv", **options):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return entries(name, **options)


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CLEAN.encode()),
        json.dumps([{"path": "é a.png"}, {"path": "sub/b.png"}], indent=1),
        json.dumps(["é a.png", "sub/b.png"]),
        "é a.png,3\nsub/b.png,7\n",
        "3\té a.png\n7\tsub/b.png\n",
    ],
)
def test_gzip_json_arrays_and_no_header(data):
    assert [row[0] for row in paths(data)] == ["set/é a.png", "set/sub/b.png"]
    assert [row[0] for row in paths(data, "m.csv", root="set")] == ["set/é a.png", "set/sub/b.png"]


@given(st.lists(st.text('ab "', max_size=5), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_no_quote_loses_a_row(captions, delimiter):
    lines = [f"path{delimiter}caption", *(f"sub/b.png{delimiter}{text}" for text in captions)]
    assert len(paths("\n".join(lines) + "\n", skip_bad_rows=True)) == len(captions)


def test_a_quote_that_seems_to_swallow_rows_names_its_line():
    with pytest.raises(ValueError, match=r"line 2: a quote.*--skip-bad-rows"):
        paths('path\tcaption\na.png\t"Hope\nb.png\tb\nc.png\t27"\n')
    assert paths('path\tcaption\nsub/b.png\t"Hope" by W\n')[0][4] == {"caption": '"Hope" by W'}
    assert paths('path,caption\nsub/b.png,"one, two\nthree"\n')[0][4] == {
        "caption": "one, two\nthree"
    }


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "path,Start Time (seconds),End Time (seconds)\nsub/b.png,0,1\nsub/b.png,1.5,3\n",
            {"start_column": "Start Time (seconds)", "end_column": "End Time (seconds)"},
        ),
        (
            "path,timestamp\nsub/b.png,\"[['0:00:00', '0:00:01'], ['0:00:01.5', '0:00:03']]\"\n",
            {"spans_column": "timestamp"},
        ),
    ],
)
def test_times_in_other_columns_are_read_only_when_named(text, options):
    with pytest.warns(gv.GpuvividWarning, match="--" + next(iter(options)).replace("_", "-")):
        assert {row[1:3] for row in paths(text)} == {(None, None)}
    assert [row[1:3] for row in paths(text, **options)] == [(0, 1), (1.5, 3)]


def test_bad_rows_become_error_rows_on_request(cli):
    Path("set/m.csv").write_text("path,start,end\nsub/b.png,,\n,0,1\nsub/b.png,2,2\n")
    assert "--manifest" in cli("score", "set/m.csv")[2]
    rows = gv.score_dataset(manifest="set/m.csv", skip_bad_rows=True).table
    assert rows["status"].to_pylist() == ["ok", "error", "error"]


def names(text, name="set/m.txt", **options):
    return [row[0].removeprefix("set/") for row in paths(text, name, **options)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sub\nvideo\nweb\n", ["sub", "video", "web"]),
        ("a.png\npath\n", ["a.png", "path"]),
        ("a.png,cat\nb.png,video\n", ["a.png", "b.png"]),
        ("a.png,image\nb.png,video\n", ["a.png", "b.png"]),
        ("video\nvideo/a.mp4\n", ["video/a.mp4"]),
        ("Images\npath,sub\na.png,1\n", ["a.png"]),
        ("a.png,sub\n", ["a.png"]),
    ],
)
def test_a_row_is_never_taken_for_a_header(text, expected):
    Path("set/video").mkdir()
    assert names(text) == expected


def test_a_doubtful_header_is_settled_by_a_flag():
    Path("set/video").mkdir()
    with pytest.raises(ValueError, match=r"line 1.*--header or --no-header"):
        names("video\nsub\n")
    assert names("video\nsub\n", header=True) == ["sub"]
    assert names("video\nsub\n", header=False) == ["video", "sub"]
    with pytest.raises(ValueError, match=r"line 2.*--header or --no-header"):
        names("a.png,1\npath,label\nb.png,2\n")
    assert names("n,clip\n1,a.mp4\n", header=True) == ["a.mp4"]
    assert names("a.png,b.png\n", header=False, path_column="column_2") == ["b.png"]


def test_repeats_are_kept_and_what_is_passed_over_is_counted():
    Path("m.csv").write_text("# note\nTitle\npath,n\na.png,1\npath,n\n\na.png,1\n")
    manifest = Manifest("m.csv", ManifestOptions())
    assert [row.where for row in manifest.rows()] == ["line 4", "line 7"]
    assert manifest.passed_over == {
        "comment line": 1,
        "line above the header": 1,
        "repeated header": 1,
    }


@pytest.mark.parametrize(
    "text",
    [
        '{"images": ["a.png", "b.png"]}',
        '{"image": [{"bytes": null, "path": "a.png"}, {"path": "b.png"}]}',
        '{"image": "a.png"}\n{"video": "b.png"}',
        '{"path": "a.png"}\n{"path": ["b.png"]}',
        "path,n\n\"['a.png', 'b.png']\",1",
    ],
)
def test_cells_that_list_files_or_hold_a_record(text):
    assert names(text) == ["a.png", "b.png"]


def test_a_path_and_a_label_parted_by_a_space():
    assert [(row[0], row[4]) for row in paths("é a.png 3\nmy clip.mp4 a dog\nsub 120 7\n")] == [
        ("set/é a.png", {"column_2": "3"}),
        ("set/my clip.mp4", {"column_2": "a dog"}),
        ("set/sub", {"column_2": "120 7"}),
    ]


@pytest.mark.parametrize(
    ("start", "end", "unit", "span"),
    [
        ("Start Frame", "End Frame", "frames", (500, 1500)),
        ("start_ms", "end_ms", "milliseconds", (0.5, 1.5)),
        ("startMs", "endMs", "milliseconds", (0.5, 1.5)),
    ],
)
def test_times_in_other_units_need_the_flag(start, end, unit, span):
    text = f"path,{start},{end}\na.mp4,500,1500\n"
    with pytest.raises(ValueError, match=f"seconds.*--time-unit {unit}"):
        paths(text, start_column=start, end_column=end)
    assert paths(text, start_column=start, end_column=end, time_unit=unit)[0][1:3] == span


def test_urls_need_the_flag_unless_they_come_from_the_root():
    with pytest.raises(ValueError, match="--remote"):
        names("http://127.0.0.1/a.png\n", root="http://127.0.0.1/set")
    assert names("a.png\n", root="http://127.0.0.1/set") == ["http://127.0.0.1/set/a.png"]
