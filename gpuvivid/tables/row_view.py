"""A reference to one row of an Arrow batch."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pyarrow as pa


class RowView(NamedTuple):
    """One row, left in its batch so that each column keeps its exact Arrow type."""

    batch: "pa.RecordBatch"
    row: int
