"""Joins a run's plan to its stored rows, to give the rows of its outputs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.key_index import ABSENT, KEY_TYPE, KeyIndex
from gpuvivid.dataset.results.outages import outage_mask, with_outage_marks
from gpuvivid.dataset.results.plan import Plan, PlanPage
from gpuvivid.dataset.results.result_columns import (
    FORMAT_VERSION,
    PROVENANCE,
    SHARD_COLUMNS,
    frame_columns,
    rows_per_batch,
    score_columns,
)
from gpuvivid.dataset.results.retention import EarlierRow, Retention
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.spool import concatenated
from gpuvivid.dataset.results.stored import StoredRows
from gpuvivid.dataset.sources.identity import FILE_ID_BYTES
from gpuvivid.dataset.sources.names import unescaped_path
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import Columns, arrays_of, arrow_schema
from gpuvivid.tables.schemas import common_schema, conform

_FILE_KEY_TYPE = np.dtype(f"S{FILE_ID_BYTES}")


class _Choice(NamedTuple):
    """For each key, the stored row that gives its scores, and this run's transient failure."""

    rows: Array
    """It is the failure's own row where there are no earlier scores."""
    failures: Array
    """ABSENT unless the key failed in this run and keeps earlier scores."""


class _Batch(NamedTuple):
    """Rows of the output."""

    results: pa.RecordBatch
    stored_rows: Array
    """The number of the stored row that each has its scores from."""


class Assembly:
    """The planned rows, in input order, and then the earlier rows that stay."""

    def __init__(
        self,
        plan: Plan,
        stored: StoredRows,
        settings: Settings,
        root: str,
        retention: Retention | None,
        shard_mark: str | None = None,
    ) -> None:
        """With no `retention`, every earlier row stays."""
        self._plan = plan
        self._stored = stored
        self._settings = settings
        self._root = root
        self._shard_mark = shard_mark
        self._batch_rows = rows_per_batch(settings)
        self._keys = np.frombuffer(plan.keys, KEY_TYPE)
        self._has_own_columns = np.frombuffer(plan.has_own_columns, bool)
        facts = stored.facts
        failures = np.flatnonzero(facts["is_transient"])
        failures = failures[failures >= stored.earlier_rows]
        self._failures = KeyIndex(facts["key"][failures], failures)
        self._planned = self._choose(self._keys)
        if (self._planned.rows == ABSENT).any():
            raise RuntimeError("an entry has no row; please report this as a bug")
        self._outages: dict[int, str] = {}
        """The cause, for each kept row whose folder or container could not be listed."""
        self.dropped = 0
        """How many scored rows go because their files have gone."""
        self._kept = self._earlier_rows_that_stay(retention)
        is_resumed = (self._planned.rows < stored.earlier_rows) & (self._planned.failures == ABSENT)
        self.resumed = int(np.count_nonzero(np.bincount(self._planned.rows[is_resumed])))
        """How many files and segments an earlier run had scored."""
        self.kept = len(self._kept) - len(self._outages)
        """How many rows stay for files that this run was not given."""
        self.unverified = int(np.sum(self._planned.failures != ABSENT)) + len(self._outages)
        """How many rows keep their earlier scores because their files could not be read."""
        schemas = list(plan.carried_schemas)
        if (self._kept < stored.output_rows).any() or (self._inherited(slice(None)) >= 0).any():
            schemas.append(stored.carried.schema)
        self._carried_schema = common_schema(schemas)
        carried = dict(zip(self._carried_schema.names, self._carried_schema.types))
        self.columns: Columns = score_columns(settings) | carried
        self.columns |= (SHARD_COLUMNS if shard_mark else {}) | PROVENANCE
        self._schema = arrow_schema(self.columns)

    def _choose(self, keys: Array) -> _Choice:
        """Choose each key's latest row. A transient failure gives way to earlier scores."""
        rows = self._stored.index.last(keys)
        failures = self._failures.last(keys)
        has_failed = failures > rows
        # ABSENT is -1, so it picks the False at the end.
        has_scores = np.append(self._stored.facts["has_scores"], False)[rows]
        return _Choice(
            rows=np.where(has_failed & ~has_scores, failures, rows),
            failures=np.where(has_failed & has_scores, failures, ABSENT),
        )

    def _inherited(self, span: slice) -> Array:
        """Return the output's row whose columns each of these planned rows keeps, or ABSENT.

        A file that is named again without its manifest keeps the manifest's columns.
        """
        keys = self._keys[span]
        if not self._stored.carried.schema.names:
            return np.full(len(keys), ABSENT)
        rows = self._stored.index.first(keys)
        return np.where(
            ~self._has_own_columns[span] & (rows < self._stored.output_rows), rows, ABSENT
        )

    def _earlier_rows_that_stay(self, retention: Retention | None) -> Array:
        """Return the numbers of the earlier rows that are written after the planned ones."""
        stored = self._stored
        rows = np.flatnonzero(~stored.facts["is_transient"][: stored.earlier_rows])
        is_chosen = np.zeros(len(stored.facts), bool)
        is_chosen[self._planned.rows] = True
        if is_chosen[rows].all():
            return rows[:0]
        keys = stored.facts["key"][rows]
        is_first = stored.index.first(keys) == rows
        is_in_output = rows < stored.output_rows
        is_planned = KeyIndex(self._keys).last(keys) != ABSENT
        unplanned = rows[~is_planned & (is_in_output | is_first)]
        if retention and len(unplanned):
            unplanned = unplanned[list(self._apply_retention(unplanned, retention))]
        if self._shard_mark or not stored.carried.schema.names:
            return np.asarray(unplanned)
        # Each further manifest row of a file stays, unless a manifest names that file again.
        is_replaced = KeyIndex(self._keys[self._has_own_columns]).last(keys) != ABSENT
        return np.union1d(unplanned, rows[is_planned & is_in_output & ~is_first & ~is_replaced])

    def _apply_retention(self, rows: Array, retention: Retention) -> Iterator[bool]:
        """Yield whether each row stays. This also fills `_outages` and counts `dropped`."""
        stored = self._stored
        # The shorter type cuts off a key's segment, and leaves the digest of its file.
        planned_files = KeyIndex(self._keys.astype(_FILE_KEY_TYPE))
        for start in range(0, len(rows), self._batch_rows):
            part = rows[start : start + self._batch_rows]
            files = stored.facts["key"][part].astype(_FILE_KEY_TYPE)
            scores = stored.scores.take(self._latest(part).rows)
            names = ["path", "root", "source_id", "status", "message", "frames"]
            for number, row, planned in zip(
                part.tolist(), scores.select(names).to_pylist(), planned_files.last(files)
            ):
                path = row["path"] or ""
                earlier = EarlierRow(
                    path=path
                    if is_url(path)
                    else stored.ids.locate(unescaped_path(path), row["root"]),
                    source_id=row["source_id"],
                    is_bare_error=row["status"] == "error" and not row["frames"],
                    message=row["message"],
                    is_file_planned=planned != ABSENT,
                )
                verdict = retention.judge(earlier)
                if verdict.outage and row["frames"]:
                    self._outages[number] = verdict.outage
                if row["frames"] and not verdict.stays:
                    self.dropped += 1
                yield verdict.stays

    def _latest(self, rows: Array) -> _Choice:
        """Choose the scores of earlier rows: their own, unless the journal has newer ones."""
        choice = self._choose(self._stored.facts["key"][rows])
        is_newer = choice.rows >= self._stored.output_rows
        return choice._replace(rows=np.where(is_newer, choice.rows, rows))

    def _causes(self, failures: Array) -> list[str | None]:
        """Return the message of each transient failure, and None where there is none."""
        causes: list[str | None] = [None] * len(failures)
        places = np.flatnonzero(failures != ABSENT)
        if len(places):
            messages = self._stored.scores.take(failures[places])["message"].to_pylist()
            for place, message in zip(places, messages):
                causes[place] = message
        return causes

    def _planned_batch(self, page: PlanPage, span: slice) -> pa.RecordBatch:
        scores = self._stored.take(self._planned.rows[span])
        failures = self._planned.failures[span]
        if (failures != ABSENT).any() or outage_mask(scores).true_count:
            scores = with_outage_marks(scores, [cause or "" for cause in self._causes(failures)])
        source_names = pa.array(page.source_names, pa.string())
        arrays = arrays_of(scores) | {
            "path": pa.array(page.names, pa.string()),
            "source_id": pa.array(page.source_ids, pa.string()),
            "source_name": pc.coalesce(source_names, scores["source_name"]),
            "root": pa.repeat(self._root, len(scores)),
        }
        if self._shard_mark:
            arrays["gpuvivid_order"] = pa.array(np.frombuffer(page.orders, np.int64))
        return self._output_batch(arrays | self._carried(page.carried, self._inherited(span)))

    def _kept_batch(self, rows: Array, choice: _Choice) -> pa.RecordBatch:
        scores = self._stored.take(choice.rows)
        causes = self._causes(choice.failures)
        causes = [cause or self._outages.get(row) for cause, row in zip(causes, rows.tolist())]
        if any(causes):
            scores = with_outage_marks(scores, causes)
        arrays = arrays_of(scores)
        arrays["root"] = scores["root"].fill_null(self._root)
        inherited = np.where(rows < self._stored.output_rows, rows, ABSENT)
        return self._output_batch(arrays | self._carried(None, inherited))

    def _carried(self, own: pa.RecordBatch | None, inherited: Array) -> dict[str, pa.Array]:
        """Return the carried columns: the output's row where one is inherited, and else `own`."""
        schema = self._carried_schema
        is_inherited = inherited != ABSENT
        if not (is_inherited.any() and self._stored.carried.schema.names):
            return {} if own is None else arrays_of(conform(own, schema))
        earlier = conform(self._stored.carried.take(inherited[is_inherited]), schema)
        places = np.cumsum(is_inherited) - 1
        if own is None:
            return arrays_of(earlier.take(pa.array(places, mask=~is_inherited)))
        # Inherited rows come from the first half of `both`, and the others from the second.
        both = concatenated([earlier, conform(own, schema)])
        return arrays_of(
            both.take(np.where(is_inherited, places, len(earlier) + np.arange(len(own))))
        )

    def _output_batch(self, arrays: dict[str, pa.Array]) -> pa.RecordBatch:
        """Return these columns in the output's schema, with those that every row shares added."""
        count = len(arrays["path"])
        arrays["format_version"] = pa.repeat(FORMAT_VERSION, count)
        if self._shard_mark:
            arrays["gpuvivid_shard"] = pa.repeat(self._shard_mark, count)
        return conform(pa.record_batch(arrays), self._schema)

    def _planned_parts(self) -> Iterator[_Batch]:
        start = 0
        for page in self._plan.pages():
            span = slice(start, start + len(page.names))
            yield _Batch(self._planned_batch(page, span), stored_rows=self._planned.rows[span])
            start = span.stop

    def _kept_parts(self) -> Iterator[_Batch]:
        for start in range(0, len(self._kept), self._batch_rows):
            rows = self._kept[start : start + self._batch_rows]
            choice = self._latest(rows)
            yield _Batch(self._kept_batch(rows, choice), stored_rows=choice.rows)

    def planned_batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the rows of the entries that this run was given."""
        return (part.results for part in self._planned_parts())

    def kept_batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the earlier rows that stay."""
        if self._shard_mark and not self._plan.count and not len(self._kept):
            yield self._output_batch(self._empty_shard_row())
        yield from (part.results for part in self._kept_parts())

    def _empty_shard_row(self) -> dict[str, pa.Array]:
        """Return the row that lets a shard with no files say which shard it is."""
        row = {"path": None, "status": "skipped", "message": "this shard has no files"}
        row["settings"] = self._settings.text
        return {name: pa.array([value], pa.string()) for name, value in row.items()}

    def frame_batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the per-frame rows. A file that has several rows has its frames once."""
        frames = self._stored.frames
        assert frames
        schema = arrow_schema(frame_columns(self._settings))
        is_written = np.zeros(len(self._stored.facts), bool)
        for parts in (self._planned_parts(), self._kept_parts()):
            for results, rows in parts:
                _, firsts = np.unique(rows, return_index=True)
                firsts = np.sort(firsts)
                firsts = firsts[~is_written[rows[firsts]]]
                is_written[rows] = True
                for batch in frames.batches(results.take(firsts), rows[firsts]):
                    yield conform(batch, schema)
