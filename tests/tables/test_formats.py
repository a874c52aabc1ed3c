import csv
import gzip
import json
import subprocess
import sys
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuvivid.tables import lines
from gpuvivid.tables.reading import checked_chunks, read_table
from gpuvivid.tables.schemas import common_schema, conform
from gpuvivid.tables.writing import write_table

NANOSECONDS = 1_600_000_000_123_456_789
POINT = pa.struct({"x": pa.uint64(), "tags": pa.list_(pa.string())})
# A type, a value, and that value in JSON.
TYPED = [
    (pa.uint64(), 2**64 - 1, 2**64 - 1),
    (pa.int64(), -(2**63), -(2**63)),
    (pa.float32(), 0.1, 0.1),
    (pa.float64(), 3.0, 3.0),
    (pa.bool_(), False, False),
    (pa.large_string(), 'é "\n', 'é "\n'),
    (pa.decimal128(30, 20), Decimal("1.00000000000000000001"), "1.00000000000000000001"),
    (pa.binary(), b"\xff\x00", "/wA="),
    (pa.binary(2), b"\xff\x00", "/wA="),
    (pa.dictionary(pa.int32(), pa.string()), "cat", "cat"),
    (pa.date32(), 1, "1970-01-02"),
    (pa.time64("ns"), 1, "00:00:00.000000001"),
    (pa.duration("ns"), 1_500_000_001, "1.500000001"),
    (pa.timestamp("ns"), NANOSECONDS, "2020-09-13 12:26:40.123456789"),
    (pa.timestamp("ms", "Asia/Tokyo"), 1, "1970-01-01 00:00:00.001Z"),
    (pa.list_(pa.timestamp("ns")), [NANOSECONDS, None], ["2020-09-13 12:26:40.123456789", None]),
    (pa.large_list(pa.list_(pa.int8())), [[1], [], None], [[1], [], None]),
    (POINT, {"x": 2**64 - 1, "tags": ["a\\"]}, {"x": 2**64 - 1, "tags": ["a\\"]}),
    (pa.map_(pa.int32(), pa.string()), [(1, "a"), (2, None)], {"1": "a", "2": None}),
    (pa.list_(pa.float64(), 2), [0.5, 1.0], [0.5, 1.0]),
]


def write(path, batch):
    write_table(path, dict(zip(batch.schema.names, batch.schema.types)), [batch])
    return path


def read(path, schema=None):
    table = read_table(path, lambda names: "path" in names)
    batches = [chunk.batch for chunk in checked_chunks(path, table)]
    schema = schema or common_schema(batch.schema for batch in batches)
    return pa.Table.from_batches([conform(batch, schema) for batch in batches])


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_FIRST_BLOCK_LENGTH", 8)
    monkeypatch.setattr(lines, "_BLOCK_LENGTH", 8)


@pytest.mark.parametrize(("kind", "value", "in_json"), TYPED, ids=str)
def test_every_type_is_written_exactly_and_comes_back(tmp_path, kind, value, in_json):
    column = pa.array([None, value, None], kind)
    batch = pa.record_batch({"path": ["a", "b", "c"], "v": column}).slice(1)
    written = write(tmp_path / "t.jsonl", batch).read_text().splitlines()
    assert [json.loads(line)["v"] for line in written] == [in_json, None]
    assert read(tmp_path / "t.jsonl", batch.schema).to_batches() == [batch]
    assert read(write(tmp_path / "t.csv", batch), batch.schema).to_batches() == [batch]
    whole = batch.slice(0, 1)  # Parquet cannot hold a null list of a fixed size
    assert read(write(tmp_path / "t.parquet", whole)).to_batches() == [whole]


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_an_empty_cell_is_null_in_every_format(tmp_path, suffix):
    columns = {
        "path": ["a", "b"],
        "text": ["", None],
        "label": pa.array(["", None]).dictionary_encode(),
        "number": [float("nan"), None],
    }
    table = read(write(tmp_path / f"t.{suffix}", pa.record_batch(columns)))
    assert [column.null_count for column in table.columns] == [0, 2, 2, 2]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2**64 - 1, -1], [1, 2**64 - 1, -1]),
        ([0.5, 0.25, 2**53 + 1], ["0.5", "0.25", str(2**53 + 1)]),
        ([[0.5], [0.5], [2**53 + 1]], ["[0.5]", "[0.5]", f"[{2**53 + 1}]"]),
        ([0.5, 1, 2], [0.5, 1, 2]),
        ([None, "2020-01-02", "2020-01-03"], [None, "2020-01-02", "2020-01-03"]),
        ([1, True, "x"], ["1", "true", "x"]),
        (["a", "a", "\udce9"], ["a", "a", "\\udce9"]),
        ([[], [1], [None]], [[], [1], [None]]),
        ([{"a": 1}, {"b": "x"}], [{"a": 1, "b": None}, {"a": None, "b": "x"}]),
    ],
)
def test_json_values_that_change_type_down_the_file(tmp_path, small_blocks, values, expected):
    path = tmp_path / "t.jsonl"
    path.write_text("".join(json.dumps({"path": "a", "v": value}) + "\n" for value in values))
    assert read(path)["v"].to_pylist() == expected


@settings(max_examples=150)
@given(
    st.lists(st.text('ab é",;\r\n', max_size=6), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.integers(1, 60),
)
def test_what_the_csv_module_writes_is_read_wherever_a_block_ends(
    tmp_path_factory, captions, delimiter, block_length
):
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_ALL)
        writer.writerows([("path", "caption"), *(("x", caption) for caption in captions)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "_FIRST_BLOCK_LENGTH", block_length)
        patch.setattr(lines, "_BLOCK_LENGTH", block_length)
        assert read(path)["caption"].to_pylist() == [caption or None for caption in captions]


@pytest.mark.parametrize(
    ("a", "b", "common"),
    [
        (pa.int8(), pa.uint32(), pa.int64()),
        (pa.int64(), pa.uint64(), pa.decimal128(20)),
        (pa.int32(), pa.float32(), pa.float64()),
        (pa.int64(), pa.float64(), pa.string()),
        (pa.timestamp("s", "UTC"), pa.timestamp("us", "Asia/Tokyo"), pa.timestamp("us", "UTC")),
        (pa.timestamp("s"), pa.timestamp("s", "UTC"), pa.string()),
    ],
)
def test_a_common_type_holds_both(a, b, common):
    batches = [pa.record_batch({"v": pa.array([7], kind)}) for kind in (a, b)]
    schema = common_schema(batch.schema for batch in batches)
    assert schema.types == [common]
    assert [conform(conform(batch, schema), batch.schema) for batch in batches] == batches


READ_UNDER_A_CAP = """
import resource, sys
from gpuvivid.dataset.manifests.manifest import Manifest, ManifestOptions
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
try:
    list(Manifest(sys.argv[1], ManifestOptions()).rows())
except ValueError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize(
    ("start", "filling", "megabytes", "message"),
    [
        (b"", b"a", 2048, "line 1 is over 16 MiB"),
        (b"path,c\na.png,", b"a", 2048, "line 2 is over 16 MiB"),
        (b'{"path": "', b"a", 2048, "line 1 is over 16 MiB"),
        (b'["', b"a", 128, "entry 1 is broken, or is over 16 MiB"),
        (b"[", b'"a.png",', 2048, "over 1 GiB"),
        (b"path", b",a", 1, "over 4,096 columns"),
    ],
)
def test_input_past_a_limit_is_refused_under_a_memory_cap(
    tmp_path, start, filling, megabytes, message
):
    path = tmp_path / "list.gz"
    megabyte = gzip.compress(filling * ((1 << 20) // len(filling)))
    path.write_bytes(gzip.compress(start) + megabyte * megabytes)
    done = subprocess.run(
        [sys.executable, "-c", READ_UNDER_A_CAP, path], capture_output=True, text=True, timeout=60
    )
    assert message in done.stdout, done.stderr


def test_a_json_array_is_read_in_pieces(tmp_path):
    rows = [{"path": "a" * (n % 90 + 1), "n": n} for n in range(30_000)]
    (tmp_path / "t.json").write_text(json.dumps(rows))
    assert read(tmp_path / "t.json").to_pylist() == rows
    (tmp_path / "t.json").write_text(json.dumps(rows)[:-1])
    with pytest.raises(ValueError, match="not a whole JSON array"):
        read(tmp_path / "t.json")


def test_arrow_is_not_loaded_at_start_up():
    modules = (
        "tables.writing tables.expression dataset.manifests.manifest dataset.results.results_file"
    )
    imports = "".join(f"import gpuvivid.{name}; " for name in modules.split())
    code = f"{imports}import sys; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("names", [None, ["v"]])
@pytest.mark.parametrize("values", [[None, None, 3], [{"a": 1}, {"a": 1, "b": 2}]])
def test_asking_for_some_json_columns_loses_no_late_value(tmp_path, small_blocks, values, names):
    path = tmp_path / "t.jsonl"
    path.write_text("".join(json.dumps({"path": "a", "v": value}) + "\n" for value in values))
    *_, last = read_table(path, bool).chunks(names)
    assert last.batch["v"].to_pylist() == values[-1:]


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_what_gpuvivid_writes_is_parsed_by_arrow(tmp_path, suffix):
    count = 20_000
    row = {"path": "a b.png", "n": 2**64 - 1, "x": 0.5, "note": ' {"a":1,"b":2}', "none": None}
    columns = {
        name: pa.array([value] * count, pa.uint64() if name == "n" else None)
        for name, value in row.items()
    }
    path = write(tmp_path / f"t.{suffix}", pa.record_batch(columns))
    chunks = list(read_table(path, lambda names: "path" in names).chunks())
    assert len(chunks) > 2
    assert all(isinstance(chunk.numbers, range) for chunk in chunks[1:])  # Python's are lists
