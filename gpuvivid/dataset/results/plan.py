"""The rows that a run is to write, in input order. All but their keys wait in a temporary file."""

import pickle
import tempfile
from array import array
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from gpuvivid.dataset.results.result_columns import reserved_names, rows_per_batch
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.identity import key_of
from gpuvivid.dataset.sources.listing import ListedEntry
from gpuvivid.tables.row_view import RowView

if TYPE_CHECKING:
    import pyarrow as pa


class PlanPage(NamedTuple):
    """Consecutive rows of a plan, held as columns."""

    source_ids: list[str]
    names: list[str]
    source_names: list[str | None]
    orders: "array[int]"
    """The place of each row's file among those of all shards."""
    carried: "pa.RecordBatch | None"


class Plan:
    """The list of rows that a run is to write, without their scores."""

    def __init__(self, settings: Settings) -> None:
        self.count = 0
        self.keys = bytearray()
        """Each row's `key_of`, end to end."""
        self.has_own_columns = bytearray()
        """For each row, whether its manifest or table decides its carried columns, if any."""
        self.carried_schemas: list[pa.Schema] = []
        self._page_rows = rows_per_batch(settings)
        self._reserved = reserved_names(settings)
        self._unwritten: list[tuple[str, str, str | None, int, RowView | None]] = []
        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115
        self._page_count = 0

    def add(self, listed: ListedEntry) -> None:
        """Add an entry's row at the end."""
        entry = listed.entry
        self.count += 1
        self.keys += key_of(entry.source_id)
        self.has_own_columns.append(listed.is_manifest_row or entry.is_table_cell)
        # Without its locator, which may hold a staged copy open. This runs for every entry, so
        # the fields go in a plain tuple, which only `flush` unpacks.
        self._unwritten.append(
            (entry.source_id, entry.name, entry.source_name, listed.order, entry.carried)
        )
        if len(self._unwritten) == self._page_rows:
            self.flush()

    def flush(self) -> None:
        """Write the rows added so far, so that `pages` and `carried_schemas` have them.

        Carried columns lose the secrets in their URLs, and any name that results reserve.
        """
        if not self._unwritten:
            return
        source_ids, names, source_names, orders, views = map(list, zip(*self._unwritten))
        carried = None
        if any(views):
            import pyarrow as pa

            from gpuvivid.dataset.results.carried import gather_rows, hide_secrets, unreserved_names

            rows = gather_rows(views)
            columns = [hide_secrets(column) for column in rows.columns]
            if columns:
                carried = pa.record_batch(
                    columns, unreserved_names(rows.schema.names, self._reserved)
                )
                if carried.schema not in self.carried_schemas:
                    self.carried_schemas.append(carried.schema)
        # No other process can open the file, so pickle is safe.
        page = PlanPage(source_ids, names, source_names, array("q", orders), carried)
        pickle.dump(page, self._file)
        self._page_count += 1
        self._unwritten = []

    def pages(self) -> Iterator[PlanPage]:
        """Yield the flushed pages in order. Several such iterations may go on at once."""
        position = 0
        for _ in range(self._page_count):
            self._file.seek(position)
            page = pickle.load(self._file)
            position = self._file.tell()
            yield page

    def close(self) -> None:
        self._file.close()
