"""Marks a stored row whose file could not be read again, and takes that mark off later.

Such a row keeps its scores. Its status is `error`, and its message holds its earlier status.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

_MARK = ". Its scores are from an earlier run, which found it "
_MARKED = re.compile(re.escape(_MARK) + r"(ok|partial)(?:: (.*))?$", re.DOTALL)


def outage_mask(batch: pa.RecordBatch) -> pa.Array:
    """Return, for each row, whether its message has the mark of an outage."""
    return pc.match_substring(batch["message"], _MARK).fill_null(False)


def with_outage_marks(batch: pa.RecordBatch, causes: list[str | None]) -> pa.RecordBatch:
    """Return the rows with their marks changed, each according to its cause.

    Text marks the row with that cause, "" restores its earlier status and message, and None leaves
    it as it is.
    """
    statuses = batch["status"].to_pylist()
    messages = batch["message"].to_pylist()
    for row, cause in enumerate(causes):
        if cause is None:
            continue
        status = statuses[row]
        message = messages[row] or ""
        if earlier := _MARKED.search(message):
            status = earlier[1]
            message = earlier[2] or ""
        if cause:
            detail = f": {message}" if message else ""
            status, message = "error", f"{cause.rstrip('.')}{_MARK}{status}{detail}"
        statuses[row] = status
        messages[row] = message
    for name, values in (("status", statuses), ("message", messages)):
        column = pa.array(values, pa.string())
        batch = batch.set_column(batch.schema.get_field_index(name), name, column)
    return batch
