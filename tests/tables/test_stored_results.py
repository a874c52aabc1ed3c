from pathlib import Path

import pyarrow as pa
import pytest

from gpuvivid.dataset.manifests.manifest import Manifest, ManifestOptions
from gpuvivid.dataset.results.gathering import Gathered
from gpuvivid.dataset.results.result_columns import PROVENANCE, frame_columns, score_columns
from gpuvivid.dataset.results.results_file import open_frames, open_results, read_results
from gpuvivid.dataset.results.selection import select_rows
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.tables.columns import arrow_batches
from gpuvivid.tables.writing import write_table

ONE = Settings()
TWO = ONE.with_measures(["vividness", "colorfulness"])
FORMAT_1 = Path(__file__).parents[1] / "dataset/stored/format_1"
every_format = pytest.mark.parametrize("name", ["r.csv", "r.jsonl", "r.parquet"])
pytestmark = pytest.mark.usefixtures("here")


def store(name, rows, carried=None, settings=ONE, version=3):
    own = {n: kind for n, kind in PROVENANCE.items() if version > 2 or "source" not in n}
    columns = score_columns(settings) | (carried or {}) | own
    usual = {"status": "ok", "frames": 1, "format_version": version, "settings": settings.text}
    write_table(Path(name), columns, arrow_batches(columns, (usual | row for row in rows)))
    return open_results(name)


def selected(parts, column="path", where=None, **ranking):
    batches = select_rows(Gathered(parts, "results"), [column], where, **ranking)
    return [value for batch in batches for value in batch[column].to_pylist()]


def test_every_format_gives_the_same_rows():
    rows = [
        {"path": "=a.png", "message": "", "transfer": "", "mtime_ns": 2**62 + 1, "note": "'x"},
        {"path": "b.png", "status": "error", "message": "one,\ntwo.png", "note": ""},
    ]
    names = ["r.csv", "r.jsonl", "r.parquet"]
    first, *others = [read_results(store(name, rows, {"note": str}).path) for name in names]
    assert others == [first, first]
    assert first.select(["path", "message", "transfer", "mtime_ns", "note"]).to_pydict() == {
        "path": ["=a.png", "b.png"],
        "message": ["", "one,\ntwo.png"],
        "transfer": [None, None],
        "mtime_ns": [2**62 + 1, None],
        "note": ["'x", None],
    }


@every_format
def test_long_integers_are_filtered_and_ranked_exactly(name):
    rows = [{"path": path, "id": 2**64 - 9 + n} for path, n in zip("abc", (1, 2, 0))]
    parts = [store(name, rows, {"id": pa.uint64()})]
    assert selected(parts, where=f"id == {2**64 - 8}") == ["a"]
    assert selected(parts, where=f"id - {2**64 - 9} >= 1") == ["a", "b"]
    assert selected(parts, by="id", top=2) == ["b", "a"]
    assert selected(parts, by="-id", top=1) == ["c"]


@every_format
def test_rows_keep_their_own_settings(name):
    rows = [{"path": "a", "settings": ONE.text}, {"path": "b", "colorfulness": 2.0}]
    results = store(name, rows, settings=TWO)
    other = store(f"other_{name}", [{"path": "c", "colorfulness": "high"}], {"colorfulness": str})
    assert results.measures == TWO.measures
    assert selected([results, other], "settings") == [ONE.text, TWO.text, ONE.text]
    assert selected([results, other], "colorfulness") == [None, 2.0, None]
    assert selected([results, other], "manifest_colorfulness") == [None, None, "high"]


@every_format
def test_a_carried_column_gives_way_to_a_later_formats_own(name):
    store(name, [{"path": "a", "source_id": "mine"}], {"source_id": str}, version=2)
    (row,) = read_results(name).to_pylist()
    assert (row["manifest_source_id"], row["source_id"]) == ("mine", None)


@every_format
def test_a_later_format_and_a_broken_row_are_refused(name):
    with pytest.raises(ValueError, match="Upgrade gpuvivid"):
        store(name, [{"path": "a"}], version=99)
    results = store(name, [{"path": "a"}, {"path": "b", "status": "total"}])
    with pytest.raises(ValueError, match=r"(line|row) [23]: this is not a whole row"):
        list(results.batches(["path"]))


@every_format
def test_results_serve_as_a_manifest(name):
    Path("out").mkdir()
    row = {"path": "a.mp4", "root": "..", "start": 1.5, "label": "x"}
    store(f"out/{name}", [row], {"label": str})
    (found,) = Manifest(f"out/{name}", ManifestOptions()).rows()
    assert (found.paths, found.spans) == (["a.mp4"], [(1.5, None)])
    assert found.carried.batch.to_pylist() == [{"label": "x"}]


@every_format
def test_per_frame_scores_with_and_without_rows(name):
    columns = frame_columns(TWO)
    row = {"path": "a", "frame": 3, "format_version": 3, "settings_id": TWO.digest}
    write_table(Path(name), columns, arrow_batches(columns, [row]))
    assert open_frames(Path(name)).measures == TWO.measures
    assert read_results(name)["frame"].to_pylist() == [3]
    write_table(Path(name), columns, [])
    assert not list(open_frames(Path(name)).batches())
    with pytest.raises(ValueError, match="per-frame"):
        open_frames(store(name, [{"path": "a"}]).path)


def test_format_1_opens_alike_from_every_format():
    tables = [read_results(FORMAT_1 / f"results.{end}") for end in ("csv", "jsonl", "parquet")]
    assert tables[0].num_rows and tables[0] == tables[1] == tables[2]
