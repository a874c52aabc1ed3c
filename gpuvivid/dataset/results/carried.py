"""The columns that manifests and tables add to results."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.dataset.results.spool import concatenated
from gpuvivid.media.urls import without_secrets
from gpuvivid.tables.cells import plain_name
from gpuvivid.tables.row_view import RowView
from gpuvivid.tables.schemas import common_schema, conform


def gather_rows(views: Sequence[RowView | None]) -> pa.RecordBatch:
    """Copy rows of several batches into one. Where there is no view, the row is empty."""
    parts = []
    for _, group in itertools.groupby(views, lambda view: id(view.batch) if view else None):
        alike = list(group)
        if alike[0] is None:
            # A batch with no columns can only get its length from one that had a column.
            parts.append(pa.record_batch({"": pa.nulls(len(alike))}).select([]))
        else:
            parts.append(alike[0].batch.take(np.array([view.row for view in alike if view])))
    schema = common_schema(part.schema for part in parts)
    return concatenated([conform(part, schema) for part in parts])


def unreserved_names(names: Sequence[str], reserved: Collection[str]) -> list[str]:
    """Return the names, with `manifest_` before any that would hide a column of results."""
    taken = {*reserved, *map(plain_name, names)}
    free = []
    for name in names:
        if plain_name(name) in reserved:
            while plain_name(name) in taken:
                name = f"manifest_{name}"
            taken.add(plain_name(name))
        free.append(name)
    return free


def hide_secrets(values: pa.Array) -> pa.Array:
    """Return a column with the secrets of its URLs hidden, also inside lists and structs."""
    kind = values.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        may_be_secret = pc.match_substring_regex(values, r"://.*[?@]").fill_null(False)
        if not may_be_secret.true_count:
            return values
        hidden = map(without_secrets, values.filter(may_be_secret).to_pylist())
        return pc.replace_with_mask(values, may_be_secret, pa.array(hidden, kind))
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(
            values.indices, hide_secrets(values.dictionary), ordered=kind.ordered
        )
    if pa.types.is_struct(kind) and kind.num_fields:
        fields = [hide_secrets(values.field(number)) for number in range(kind.num_fields)]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=values.is_null())
    if isinstance(values, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        own_buffers = values.buffers()[: kind.num_buffers]
        items = [hide_secrets(values.values)]
        return pa.Array.from_buffers(
            kind, len(values), own_buffers, offset=values.offset, children=items
        )
    return values
