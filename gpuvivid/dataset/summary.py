"""What a run did."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from gpuvivid.dataset.results.result_columns import STATUSES
from gpuvivid.dataset.results.results_file import read_results
from gpuvivid.tables.columns import Columns, arrow_table
from gpuvivid.tables.expression import Expression

if TYPE_CHECKING:
    import pyarrow as pa

_MAX_EXAMPLES = 5


@dataclass
class Summary:
    """The counts of a finished run or merge, and its rows as `table`."""

    output: Path | None
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    """Rows of each status."""
    resumed: int = 0
    """Files that an earlier run had scored."""
    kept: int = 0
    """Rows that the output already had for other files."""
    failing: int = 0
    """Rows that met `fail_if`."""
    seconds: float = 0.0
    examples: dict[str, list[str]] = field(default_factory=dict, repr=False)
    """The first few rows of each status but `ok`, and under "failing" those that met `fail_if`."""
    passed_over: dict[str, int] = field(default_factory=dict)
    """What the listing gave no row, counted by kind."""
    unverified: int = 0
    """Error rows that keep their earlier scores, because their files could not be read again."""
    dropped: int = 0
    """Scored rows that the output no longer has, because their files have gone."""
    assumed_matrix: int = 0
    """Files that name no Y'CbCr matrix, so that one was assumed."""
    _table: "pa.Table | None" = field(default=None, repr=False)

    @property
    def table(self) -> "pa.Table":
        """The rows, as a PyArrow table. With an output, each use reads that file again."""
        return read_results(self.output) if self.output else self._table

    def _keep_table(self, columns: Columns, batches: Iterable["pa.RecordBatch"]) -> None:
        """Hold the rows in memory, for a run that has no output file."""
        self._table = arrow_table(columns, batches)

    def _count(self, batch: "pa.RecordBatch", fails: Expression | None = None) -> "pa.RecordBatch":
        """Add a batch of rows to the counts, and return it."""
        import pyarrow.compute as pc

        for counted in batch["status"].value_counts().to_pylist():
            status = counted["values"]
            self.counts[status] += counted["counts"]
            if status != "ok":
                rows = batch.select(["path", "message"]).filter(pc.equal(batch["status"], status))
                self._add_examples(status, rows, "{path}: {message}")
        self.assumed_matrix += pc.match_substring(batch["assumed"], "matrix").true_count
        if fails and (failing := batch.select(["path"]).filter(fails.holds(batch))).num_rows:
            self.failing += failing.num_rows
            self._add_examples("failing", failing, "{path}")
        return batch

    def _add_examples(self, kind: str, rows: "pa.RecordBatch", template: str) -> None:
        examples = self.examples.setdefault(kind, [])
        examples += map(template.format_map, rows[: _MAX_EXAMPLES - len(examples)].to_pylist())
