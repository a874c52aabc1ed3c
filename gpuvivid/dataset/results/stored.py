"""Every row that a run knows of: its output's, and then its journal's. The later row counts."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.carried import unreserved_names
from gpuvivid.dataset.results.frames import StoredFrames
from gpuvivid.dataset.results.id_updater import IdUpdater
from gpuvivid.dataset.results.key_index import ABSENT, KEY_TYPE, KeyIndex
from gpuvivid.dataset.results.outages import outage_mask
from gpuvivid.dataset.results.pages import TRANSIENT, Page
from gpuvivid.dataset.results.result_columns import SHARD_COLUMNS, own_columns, reserved_names
from gpuvivid.dataset.results.results_file import FrameResults, Results, with_empty_texts
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.spool import RowSpool, concatenated
from gpuvivid.dataset.sources.entry import Entry, Version
from gpuvivid.dataset.sources.identity import key_of
from gpuvivid.tables.columns import arrays_of, arrow_schema
from gpuvivid.tables.schemas import conform
from gpuvivid.version import __version__

_BATCH_BYTES = 1 << 22
_FACTS = np.dtype(
    [
        ("key", KEY_TYPE),
        ("size", np.int64),
        ("mtime_ns", np.int64),
        ("has_scores", bool),
        ("is_reusable", bool),  # it needs no new work while its version stays
        ("is_lasting_error", bool),  # this release could not decode this version
        ("is_transient", bool),
        ("has_id", bool),  # formats 1 and 2 stored none
    ]
)


class StoredRows:
    """The rows of an output and its journal, numbered in that order and indexed by identity.

    The rows wait in temporary files. Only a few `facts` of each are in memory.
    """

    def __init__(self, settings: Settings, folder: str, with_frames: bool) -> None:
        """`folder` is the output's, where each row's `root` starts."""
        self.ids = IdUpdater(folder)
        self.scores = RowSpool(arrow_schema(own_columns(settings)))
        self.carried = RowSpool(pa.schema([]))
        """The other columns of the output's rows, under the same row numbers."""
        self.frames = StoredFrames(settings.measures) if with_frames else None
        self.facts: Array = np.empty(0, _FACTS)
        self.output_rows = 0
        """How many rows came from the output."""
        self.earlier_rows = 0
        """How many came from the output or from a run that was cut off."""
        self.index = KeyIndex(self.facts["key"])
        """Of the rows other than transient failures."""
        self._settings = settings
        self._unindexed: list[Array] = []
        self._columns: dict[str, Array] = {}
        """A view of each field of `facts`, made once because `_find` runs for every entry."""
        self._is_latest: Array = np.empty(0, bool)
        self._last_found = ABSENT

    def add_output(self, results: Results, frames: FrameResults | None = None) -> set[str]:
        """Take in an earlier output, and return the settings that its rows were scored with."""
        carried = {n: kind for n, kind in results.carried.items() if n not in SHARD_COLUMNS}
        names = unreserved_names(list(carried), reserved_names(self._settings))
        self.carried = RowSpool(arrow_schema(dict(zip(names, carried.values()))))
        if self.frames and frames:
            self.frames.add_file(frames)
        settings = set()
        for batch in results.batches():
            if carried:
                self.carried.append(batch.select(list(carried)).rename_columns(names))
            scores = conform(batch.drop_columns(list(results.carried)), self.scores.schema)
            settings.update(scores["settings"].unique().drop_null().to_pylist())
            has_frames = self.frames.link_to_file(scores) if self.frames else True
            self._add(scores, has_frames, is_earlier=True)
        self.output_rows = self.scores.count
        return settings

    def add_pages(self, pages: Iterable[Page], is_earlier: bool) -> None:
        """Take in a journal's rows. Those of an earlier run may since have moved."""
        for page in _merged(pages):
            settings = Settings.from_text(page.settings)
            schema = arrow_schema(own_columns(settings) | {TRANSIENT: bool})
            table = pyarrow.json.read_json(
                pa.BufferReader(page.rows),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(page.rows) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
            arrays = arrays_of(concatenated(table.to_batches()))
            arrays["settings"] = pa.repeat(page.settings, table.num_rows)
            scores = conform(pa.record_batch(arrays), self.scores.schema)
            has_frames = True
            if self.frames:
                has_frames = self.frames.add_page(scores, page.frames, settings.measures)
            self._add(scores, has_frames, is_earlier)
            self._unindexed[-1]["is_transient"] = _truths(arrays[TRANSIENT])

    def _add(self, scores: pa.RecordBatch, has_frames: Array | bool, is_earlier: bool) -> None:
        has_scores = _truths(pc.greater(scores["frames"], 0))
        is_error = _truths(pc.equal(scores["status"], "error")) & ~_truths(outage_mask(scores))
        has_version = _truths(scores["size"].is_valid()) & _truths(scores["mtime_ns"].is_valid())
        is_whole = np.full(scores.num_rows, True) & has_frames
        for measure in self._settings.measures:
            is_whole &= _truths(scores[measure].is_valid())
        is_this_release = _truths(pc.equal(scores["gpuvivid_version"], __version__))
        facts = np.zeros(scores.num_rows, _FACTS)
        facts["size"] = scores["size"].fill_null(0).to_numpy()
        facts["mtime_ns"] = scores["mtime_ns"].fill_null(0).to_numpy()
        facts["has_scores"] = has_scores
        facts["is_reusable"] = has_version & ~is_error & (is_whole | ~has_scores)
        facts["is_lasting_error"] = has_version & is_error & is_this_release
        facts["has_id"] = _truths(scores["source_id"].is_valid())
        if is_earlier:
            scores, source_ids = self.ids.updated(scores)
        else:
            source_ids = scores["source_id"].to_pylist()
        facts["key"] = np.frombuffer(b"".join(map(key_of, source_ids)), KEY_TYPE)
        self._unindexed.append(facts)
        self.scores.append(with_empty_texts(scores))
        if is_earlier:
            self.earlier_rows = self.scores.count

    def build_index(self) -> None:
        """Make the rows added so far findable."""
        self.facts = np.concatenate([self.facts, *self._unindexed])
        self._unindexed = []
        rows = np.flatnonzero(~self.facts["is_transient"])
        self.index = KeyIndex(self.facts["key"][rows], rows)
        self._columns = {name: self.facts[name] for name in _FACTS.names or ()}
        self._is_latest = np.zeros(len(self.facts), bool)
        self._is_latest[self.index.last_rows()] = True

    def reusable_version(self, entry: Entry, accept_lasting_error: bool = False) -> Version | None:
        """Return the version of an entry whose stored row needs no more work, if there is one.

        With `accept_lasting_error`, that includes a row that this release could not decode. A row
        of format 2 that is found for a URL takes that entry's key from then on.
        """
        row = self._find(entry)
        if row == ABSENT:
            return None
        facts = self._columns
        if facts["is_reusable"].item(row) or (
            accept_lasting_error and facts["is_lasting_error"].item(row)
        ):
            return Version(facts["size"].item(row), facts["mtime_ns"].item(row))
        return None

    def _find(self, entry: Entry) -> int:
        """Return an entry's latest row, or ABSENT. Most reruns ask for the rows in their order."""
        key = key_of(entry.source_id)
        row = self._last_found + 1
        is_next = row < len(self.facts) and self._columns["key"].item(row) == key.rstrip(b"\0")
        if not (is_next and self._is_latest.item(row)):
            row = self.index.last_of(key)
        if row == ABSENT and entry.format_2_id:
            row = self._rekey_format_2_rows(entry.format_2_id, key)
        self._last_found = row
        return row

    def _rekey_format_2_rows(self, format_2_id: str, key: bytes) -> int:
        """Give the rows that format 2 stored under a URL's name to the first URL of that name."""
        former = key_of(format_2_id)
        rows = self.index.rows_of(former)
        rows = rows[~self.facts["has_id"][rows]]
        rows = rows[np.isin(self.facts["key"][rows], np.array([former, key], KEY_TYPE))]
        self.facts["key"][rows] = key
        return int(rows[-1]) if len(rows) else ABSENT

    def take(self, rows: Array) -> pa.RecordBatch:
        """Return these rows. One that only adds measures to the output's keeps its other values.

        Scoring several measures at once can move a mean in its ninth digit.
        """
        scores = self.scores.take(rows)
        if not self.output_rows or rows.max() < self.output_rows:
            return scores
        firsts = self.index.first(self.facts["key"][rows])
        new = self.facts[rows]
        old = self.facts[firsts]
        only_adds_measures = (
            (firsts != ABSENT) & (firsts < self.output_rows) & (rows >= self.output_rows)
        )
        for name in ("size", "mtime_ns"):
            only_adds_measures &= new[name] == old[name]
        only_adds_measures &= new["has_scores"] & old["has_scores"] & (old["mtime_ns"] != 0)
        if not only_adds_measures.any():
            return scores
        earlier = self.scores.take(np.where(only_adds_measures, firsts, rows))
        is_same_release = pc.equal(earlier["gpuvivid_version"], scores["gpuvivid_version"])
        arrays = arrays_of(scores)
        for name, column in arrays.items():
            if name.startswith(self._settings.measures) and pa.types.is_floating(column.type):
                arrays[name] = pc.coalesce(pc.if_else(is_same_release, earlier[name], None), column)
        return pa.record_batch(arrays)

    def close(self) -> None:
        self.scores.close()
        self.carried.close()
        if self.frames:
            self.frames.close()


def _truths(values: pa.Array) -> Array:
    """Return an Arrow array of booleans as a NumPy one, with False for null."""
    return np.asarray(values.fill_null(False).to_numpy(zero_copy_only=False))


def _merged(pages: Iterable[Page]) -> Iterator[Page]:
    """Join small pages that are alike, since a slow run commits only a row or two at a time."""
    held: list[Page] = []
    size = 0
    for page in pages:
        if held and (size > _BATCH_BYTES or _kind(page) != _kind(held[0])):
            yield _joined(held)
            held = []
            size = 0
        held.append(page)
        size += len(page.rows) + len(page.frames or b"")
    if held:
        yield _joined(held)


def _kind(page: Page) -> tuple[str, bool]:
    """Return what pages must have in common to be joined."""
    return page.settings, page.frames is None


def _joined(pages: list[Page]) -> Page:
    frames = None if pages[0].frames is None else b"".join(page.frames or b"" for page in pages)
    return Page(pages[0].settings, b"".join(page.rows for page in pages), frames)
