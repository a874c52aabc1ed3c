"""Turns the cells of a Parquet or Arrow table into members, finding pictures by their content."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import pyarrow as pa

from gpuvivid.dataset.containers.cell_content import Cell
from gpuvivid.dataset.containers.leaves import Leaf, cells_in, leaves_of, type_without
from gpuvivid.dataset.containers.member import Member, member_name
from gpuvivid.dataset.containers.recognition import has_media_extension
from gpuvivid.errors import MediaError
from gpuvivid.media.source import SourceFile, StreamFile, UnknownFormatError
from gpuvivid.media.urls import is_url
from gpuvivid.tables.row_view import RowView

MAX_BATCH_ROWS = 256
_PICTURE_NAME = re.compile(
    r"(image|img|picture|pic|photo|jpe?g|png|webp|video|clip|mp4|frame)s?(_?(bytes|data|\d+))?$",
    re.IGNORECASE,
)
_AUDIO_NAME = re.compile(r"audio|speech|sound", re.IGNORECASE)

Batches = Callable[[list[str] | None], Iterator[pa.RecordBatch]]
"""Reads a table from its start, with at least these columns, or with all."""


def _filled_cells(batch: pa.RecordBatch, leaf: Leaf) -> Iterator[Cell]:
    column = batch.column(leaf.column)
    if column.null_count < len(column):
        for value in column:
            for _, cell in cells_in(value, leaf.steps[1:]):
                if cell and not cell.is_empty:
                    yield cell


def _is_declared(leaf: Leaf) -> bool:
    """Tell whether the schema alone says that a leaf is meant for pictures."""
    if leaf.form == "file":
        return not _AUDIO_NAME.search(leaf.name)
    return leaf.form == "bytes" and bool(_PICTURE_NAME.search(leaf.name))


def _holds_pictures(batch: pa.RecordBatch, leaf: Leaf) -> bool | None:
    """Judge a leaf by its cells in a batch. None if they are all empty."""
    kinds = set()
    for cell in _filled_cells(batch, leaf):
        kind = cell.kind() if leaf.form != "text" or cell.is_base64 else ""
        if kind == "picture":
            return True
        kinds.add(kind)
    if not kinds:
        return None
    return kinds == {"likely"} or (_is_declared(leaf) and "audio" not in kinds)


def _picture_leaves(leaves: list[Leaf], first: pa.RecordBatch, batches: Batches) -> set[Leaf]:
    """Judge each leaf by the first batch, and look further in its column if that leaves doubt."""
    verdicts = {leaf: _holds_pictures(first, leaf) for leaf in leaves}

    def is_in_doubt(leaf: Leaf) -> bool:
        if not any(verdicts.values()):  # a table is refused only when all its bytes were seen
            return verdicts[leaf] is None or leaf.form != "text"
        # An empty column of captions is not worth a second read.
        is_likely = leaf.form != "text" or bool(_PICTURE_NAME.search(leaf.name))
        return verdicts[leaf] is None and is_likely

    if doubtful := list(filter(is_in_doubt, leaves)):
        try:
            for batch in batches(list(dict.fromkeys(leaf.column for leaf in doubtful))):
                for leaf in doubtful:
                    if (verdict := _holds_pictures(batch, leaf)) is not None:
                        verdicts[leaf] = verdict
                doubtful = list(filter(is_in_doubt, doubtful))
                if not doubtful:
                    break
        except MediaError:
            if not any(verdicts.values()):  # otherwise it is raised after the rows before it
                raise
    found = {leaf for leaf in leaves if verdicts[leaf]}
    return found or {leaf for leaf in leaves if verdicts[leaf] is None and _is_declared(leaf)}


def _cast(name: str, column: pa.Array, kind: pa.DataType) -> pa.Array:
    try:
        kept = column.cast(kind)
        kept.validate(full=True)  # pyarrow may cast a list view wrongly
    except pa.ArrowException as error:
        raise MediaError(
            f"the bytes in its column {name} cannot be parted from the other fields ({error}); "
            "store the column with plain lists and structs"
        ) from error
    return kept


def _other_columns(batch: pa.RecordBatch, leaves: list[Leaf]) -> pa.RecordBatch | None:
    """Copy a batch without these leaves, so that it does not keep their memory alive."""
    columns = {}
    for field, column in zip(batch.schema, batch.columns):
        rest = type_without(field.type, (field.name,), leaves)
        if rest is not None:
            kept = column if rest == field.type else _cast(field.name, column, rest)
            columns[field.name] = pa.concat_arrays([kept])
    return pa.RecordBatch.from_pydict(columns) if columns else None


def _open(cell: Cell) -> SourceFile:
    return StreamFile(io.BytesIO(cell.content()))


def _picture(name: str, leaf: Leaf, cell: Cell | None, carried: RowView | None) -> Member:
    """Describe a cell of a leaf that holds pictures."""
    if cell is None:
        return Member(name, passed_over="empty list")
    if cell.is_empty:
        if None in leaf.steps and leaf.steps[-1] is not None:  # as in a chat's turns of text
            return Member(name, passed_over="empty field")
        return Member(name, carried=carried, fault="its cell holds no bytes")
    if not cell.data:
        return Member(name, carried=carried, path=cell.path)
    if leaf.form == "text" and not cell.is_base64:
        text = bytes(cell.data).decode(errors="surrogateescape")
        if is_url(text) or has_media_extension(text):
            return Member(name, carried=carried, path=text)
        return Member(name, carried=carried, fault="its cell holds neither base64 nor a path")
    return Member(name, open=partial(_open, cell), carried=carried, source_name=cell.path)


def _other_bytes(name: str, leaf: Leaf, cell: Cell, carried: RowView | None) -> Member:
    """Describe a cell of a binary leaf that began with no pictures."""
    kind = cell.kind()
    if kind == "picture":
        return _picture(name, leaf, cell, carried)
    return Member(name, passed_over="audio cell" if kind == "audio" else "binary cell")


def _has_base64_picture(batch: pa.RecordBatch, leaf: Leaf) -> bool:
    return any(cell.is_base64 and cell.kind() == "picture" for cell in _filled_cells(batch, leaf))


def table_members(schema: pa.Schema, batches: Batches) -> Iterator[Member]:
    """List the cells row by row. Each is named `column/row`, with a number for each list."""
    leaves = [leaf for field in schema for leaf in leaves_of(field.type, (field.name,))]
    if len(set(schema.names)) < len(schema.names) or len(set(leaves)) < len(leaves):
        raise MediaError("two of its columns have the same name; rename one")
    ahead = batches(None)
    first = next(ahead, None)
    if first is None and any(map(_is_declared, leaves)):
        return
    pictures = set() if first is None else _picture_leaves(leaves, first, batches)
    if first is None or not pictures:
        raise UnknownFormatError(_no_pictures_message(leaves))

    number = 0
    for batch in chain([first], ahead):
        pictures.update(
            leaf
            for leaf in leaves
            if leaf.form == "text" and leaf not in pictures and _has_base64_picture(batch, leaf)
        )
        listed = [leaf for leaf in leaves if leaf in pictures or leaf.form != "text"]
        others = _other_columns(batch, listed)
        columns = [(leaf, member_name(leaf.name), batch.column(leaf.column)) for leaf in listed]
        for row in range(batch.num_rows):
            carried = None if others is None else RowView(others, row)
            for leaf, folder, column in columns:
                for place, cell in cells_in(column[row], leaf.steps[1:]):
                    name = f"{folder}/{number}{place}"
                    if leaf in pictures:
                        yield _picture(name, leaf, cell, carried)
                    elif cell and not cell.is_empty:
                        yield _other_bytes(name, leaf, cell, carried)
            number += 1


def _no_pictures_message(leaves: list[Leaf]) -> str:
    binary = ", ".join(leaf.name for leaf in leaves if leaf.form != "text")
    detail = f" (the bytes in {binary} are something else)" if binary else ""
    return f"it is a table with no pictures{detail}; if it lists files, use --manifest"
