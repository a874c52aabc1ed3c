"""Finds where the files of stored rows are now, and what their identities are there."""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gpuvivid.dataset.results.results_file import locate
from gpuvivid.dataset.sources.identity import FILE_ID_BYTES, Identifier, Segment, file_id
from gpuvivid.dataset.sources.names import unescaped_path
from gpuvivid.media.urls import is_url

_SOURCE_ID = re.compile(r"[0-9a-f]{24}(-[0-9a-f]{16})?")


class UpdatedRows(NamedTuple):
    """Stored rows, with the identities that their files have now."""

    scores: pa.RecordBatch
    """A row that stored no `source_id` still has none here."""
    source_ids: list[str]
    """One for every row."""


class IdUpdater:
    """Recomputes the `source_id`s of stored rows, whose dataset may have moved."""

    def __init__(self, folder: str) -> None:
        """`folder` is the results', where each row's `root` starts."""
        self._folder = folder
        self._identifier = Identifier()
        self._located_folder = lru_cache(maxsize=4096)(self._locate_folder)

    def updated(self, scores: pa.RecordBatch) -> UpdatedRows:
        """Return the rows with their stored ids brought up to date, and every row's id."""
        source_ids = list(self._current_ids(scores))
        column = pc.if_else(scores["source_id"].is_valid(), pa.array(source_ids, pa.string()), None)
        place = scores.schema.get_field_index("source_id")
        return UpdatedRows(scores.set_column(place, "source_id", column), source_ids=source_ids)

    def _current_ids(self, scores: pa.RecordBatch) -> Iterator[str]:
        """Yield each row's `source_id` as a listing would give it now.

        A dataset may have moved together with its results, and earlier formats stored no ids.
        """
        names = ("source_id", "path", "root", "start", "end")
        location_of = self._identifier.location
        unmoved = None  # the folder and root of the last row that was found where it was scored
        for stored, name, root, start, end in zip(*(scores[n].to_pylist() for n in names)):
            name = name or ""
            place = (name.rpartition("/")[0], root)
            if not (stored and _SOURCE_ID.fullmatch(stored)):
                location = (
                    name if is_url(name) else location_of(self.locate(unescaped_path(name), root))
                )
                yield file_id(location) + Segment(start, end).id_suffix
            elif place == unmoved or is_url(name):
                yield stored
            elif stored.startswith(file_id(location_of(unescaped_path(name)))):
                unmoved = place
                yield stored
            else:
                location = location_of(self.locate(unescaped_path(name), root))
                segment_suffix = stored[2 * FILE_ID_BYTES :]
                yield file_id(location) + segment_suffix

    def locate(self, path: str, root: str | None) -> str:
        """Return a local row's path from the current folder."""
        folder, base = os.path.split(path)
        return os.path.join(self._located_folder(folder or ".", root), base)

    def _locate_folder(self, folder: str, root: str | None) -> str:
        return locate(folder, root, self._folder)
