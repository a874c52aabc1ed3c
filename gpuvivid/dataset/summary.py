"""What a run did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuvivid.dataset.results.columns import STATUSES
from gpuvivid.dataset.results.reading import read_results
from gpuvivid.tables.expression import Expression


@dataclass
class Summary:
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
    _table: Any = field(default=None, repr=False)

    @property
    def table(self) -> Any:
        """The rows, as a PyArrow table."""
        return read_results(self.output) if self.output else self._table

    def _count(self, batch: Any, fails: Expression | None) -> Any:
        import pyarrow.compute as pc

        for entry in batch["status"].value_counts().to_pylist():
            status = entry["values"]
            self.counts[status] += entry["counts"]
            if status != "ok":
                self._note(
                    status, batch.filter(pc.equal(batch["status"], status)), "{path}: {message}"
                )
        if fails and (failing := batch.filter(fails.holds(batch))).num_rows:
            self.failing += failing.num_rows
            self._note("failing", failing, "{path}")
        return batch

    def _note(self, kind: str, rows: Any, form: str) -> None:
        examples = self.examples.setdefault(kind, [])
        examples += [form.format_map(row) for row in rows[: 5 - len(examples)].to_pylist()]
