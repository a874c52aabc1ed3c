"""Finds the places in a table's schema that could hold pictures, and reads their cells."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import pyarrow as pa

from gpuvivid.dataset.containers.cell_content import Cell

_BINARY_TYPES = (pa.binary(), pa.large_binary(), pa.binary_view())
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())
_LIST_TYPES = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)
_MAX_ID_BYTES = 64

Steps = tuple[str | None, ...]
"""The way down from a table: a column's name, and then a field's name, or None for list items."""


class Leaf(NamedTuple):
    """A column, or a field at any depth in one."""

    steps: Steps
    form: str
    """One of "bytes", "text", or "file" for a struct of `bytes` and `path`."""

    @property
    def name(self) -> str:
        return ".".join(step for step in self.steps if step is not None)

    @property
    def column(self) -> str:
        return self.steps[0] or ""


def _storage_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of the values inside an extension or dictionary type."""
    if isinstance(kind, pa.BaseExtensionType):
        return _storage_type(kind.storage_type)
    return _storage_type(kind.value_type) if pa.types.is_dictionary(kind) else kind


def _is_binary(kind: pa.DataType) -> bool:
    if pa.types.is_fixed_size_binary(kind):
        return bool(kind.byte_width > _MAX_ID_BYTES)
    return kind in _BINARY_TYPES


def _is_file(kind: pa.StructType) -> bool:
    fields = {field.name: _storage_type(field.type) for field in kind}
    if "bytes" not in fields:
        return False
    # pandas and pyarrow infer the null type for `bytes` if every cell has only a path.
    return _is_binary(fields["bytes"]) or (pa.types.is_null(fields["bytes"]) and "path" in fields)


def leaves_of(kind: pa.DataType, steps: Steps) -> Iterator[Leaf]:
    """List the leaves of a type that lies at `steps`."""
    kind = _storage_type(kind)
    if _is_binary(kind):
        yield Leaf(steps, "bytes")
    elif kind in _TEXT_TYPES:
        yield Leaf(steps, "text")
    elif pa.types.is_struct(kind):
        is_file = _is_file(kind)
        if is_file:
            yield Leaf(steps, "file")
        for field in kind:
            if not (is_file and field.name in ("bytes", "path")):
                yield from leaves_of(field.type, (*steps, field.name))
    elif pa.types.is_map(kind):
        yield from leaves_of(kind.item_type, (*steps, None, kind.item_field.name))
    elif isinstance(kind, _LIST_TYPES):
        yield from leaves_of(kind.value_type, (*steps, None))


def type_without(kind: pa.DataType, steps: Steps, leaves: Collection[Leaf]) -> pa.DataType | None:
    """Remove these leaves from a type that lies at `steps`. None if nothing is left."""
    inside = [leaf for leaf in leaves if leaf.steps[: len(steps)] == steps]
    if not inside:
        return kind
    if pa.types.is_struct(kind):
        removed = ("bytes", "path") if Leaf(steps, "file") in inside else ()
        fields = []
        for field in kind:
            rest = type_without(field.type, (*steps, field.name), inside)
            if rest is not None and field.name not in removed:
                fields.append(field.with_type(rest))
        return pa.struct(fields) if fields else None
    if isinstance(kind, _LIST_TYPES) and not pa.types.is_map(kind):
        rest = type_without(kind.value_type, (*steps, None), inside)
        if rest is not None:
            return pa.large_list(rest) if pa.types.is_large_list(kind) else pa.list_(rest)
    return None


def _unwrapped(value: pa.Scalar) -> pa.Scalar:
    while value.is_valid and isinstance(value, pa.DictionaryScalar | pa.ExtensionScalar):
        value = value.value
    return value


def _cell(value: pa.Scalar) -> Cell:
    value = _unwrapped(value)
    if not value.is_valid:
        return Cell()
    if not isinstance(value, pa.StructScalar):
        return Cell(data=memoryview(value.as_buffer()))
    path = _cell(value["path"]).data if _has_text_path(value.type) else None
    name = bytes(path).decode(errors="surrogateescape") if path else None
    return Cell(data=_cell(value["bytes"]).data, path=name)


def _has_text_path(kind: pa.StructType) -> bool:
    return (
        kind.get_field_index("path") >= 0 and _storage_type(kind.field("path").type) in _TEXT_TYPES
    )


def cells_in(value: pa.Scalar, steps: Steps, place: str = "") -> Iterator[tuple[str, Cell | None]]:
    """List the cells at `steps` below a value, each with its place in lists, such as "/0/2".

    An empty list gives None in place of a cell.
    """
    if not steps:
        yield place, _cell(value)
        return
    value = _unwrapped(value)
    if steps[0] is not None:
        yield from cells_in(value[steps[0]] if value.is_valid else value, steps[1:], place)
    elif value.is_valid and len(value.values):
        for number, item in enumerate(value.values):
            yield from cells_in(item, steps[1:], f"{place}/{number}")
    else:
        yield place, None
