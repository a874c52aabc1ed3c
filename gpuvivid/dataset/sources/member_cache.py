"""Remembers what each container holds, so that a rerun need not read an unchanged one again.

The cache is a hidden SQLite file beside the output. Losing it costs time, and never a row.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from gpuvivid.dataset.containers.member import Member
from gpuvivid.dataset.sources.entry import Version
from gpuvivid.dataset.sources.identity import Identity, file_id
from gpuvivid.tables.row_view import RowView
from gpuvivid.version import __version__

if TYPE_CHECKING:
    import pyarrow as pa

_PAGE_MEMBERS = 4096
_SCHEMA = """
CREATE TABLE IF NOT EXISTS containers (id TEXT PRIMARY KEY, version TEXT, pages INTEGER);
CREATE TABLE IF NOT EXISTS pages (id TEXT, members BLOB, carried BLOB);
CREATE INDEX IF NOT EXISTS pages_by_id ON pages (id);
"""


class NotCachedError(Exception):
    """The cache lacks this version of a container, or a member's bytes are needed."""


def _open_cached() -> NoReturn:
    raise NotCachedError


class MemberCache:
    """The member lists of a run's containers, in a file that is created when first written.

    It takes no lock of its own, since the run's lock on its output covers it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._database: sqlite3.Connection | None = None

    def _connect(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = sqlite3.connect(f"{self._path.as_uri()}?nolock=1", uri=True)
            self._database.executescript("PRAGMA synchronous = OFF;" + _SCHEMA)
        return self._database

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _discard(self) -> None:
        """Delete a cache that is damaged or cannot be written."""
        self.close()
        with suppress(OSError):
            self._path.unlink()

    def read(self, identity: Identity, version: Version) -> Iterator[Member]:
        """Yield the members as they were listed. Opening one raises NotCachedError.

        So does a version that is not cached. A damaged cache is deleted.
        """
        if not self._path.exists():
            raise NotCachedError
        container_id = file_id(identity.location)
        try:
            database = self._connect()
            query = "SELECT rowid FROM pages WHERE id = ? ORDER BY rowid"
            pages = database.execute(query, (container_id,)).fetchall()
            query = "SELECT version, pages FROM containers WHERE id = ?"
            found = database.execute(query, (container_id,)).fetchone()
            if found != (_version_text(version), len(pages)):
                raise NotCachedError
            for page in pages:
                query = "SELECT members, carried FROM pages WHERE rowid = ?"
                yield from _decode_page(*database.execute(query, page).fetchone())
        except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
            self._discard()
            raise NotCachedError from error

    def record(
        self, identity: Identity, version: Version, members: Iterable[Member]
    ) -> Iterator[Member]:
        """Yield the members. The old list is deleted, and this one cached if read to its end."""
        container_id = file_id(identity.location)
        self._execute("DELETE FROM containers WHERE id = ?", container_id)
        self._execute("DELETE FROM pages WHERE id = ?", container_id)
        page: list[tuple[object, ...]] = []
        batch = None
        pages = 0
        for member in members:
            carried = member.carried
            has_new_batch = carried is not None and carried.batch is not batch
            if page and (len(page) == _PAGE_MEMBERS or has_new_batch):
                self._write_page(container_id, page, batch)
                page = []
                pages += 1
            if carried:
                batch = carried.batch
            page.append(_encode_member(member))
            yield member
        self._write_page(container_id, page, batch)
        statement = "INSERT INTO containers VALUES (?, ?, ?)"
        self._execute(statement, container_id, _version_text(version), pages + 1)
        self._execute("COMMIT")

    def _write_page(
        self, container_id: str, page: list[tuple[object, ...]], batch: "pa.RecordBatch | None"
    ) -> None:
        members = zlib.compress(json.dumps(page).encode(), 1)
        carried = None if batch is None else _encode_batch(batch)
        self._execute("INSERT INTO pages VALUES (?, ?, ?)", container_id, members, carried)

    def _execute(self, statement: str, *values: object) -> None:
        try:
            self._connect().execute(statement, values)
        except sqlite3.Error:
            self._discard()


def _version_text(version: Version) -> str:
    return f"{version.size} {version.mtime_ns} {__version__}"


def _encode_member(member: Member) -> tuple[object, ...]:
    """Return the fields that are cached, in the order in which `_decode_page` unpacks them."""
    return (
        member.name,
        member.size,
        member.open is not None,
        member.carried.row if member.carried else None,
        member.source_name,
        member.path,
        member.fault,
        member.passed_over,
    )


def _encode_batch(batch: "pa.RecordBatch") -> bytes:
    import pyarrow as pa

    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return zlib.compress(sink.getvalue(), 1)


def _decode_page(members: bytes, carried: bytes | None) -> Iterator[Member]:
    batch = None
    if carried:
        import pyarrow as pa

        batch = pa.ipc.open_stream(zlib.decompress(carried)).read_next_batch()
    for fields in json.loads(zlib.decompress(members)):
        name, size, has_bytes, row, source_name, path, fault, passed_over = fields
        yield Member(
            name=name,
            size=size,
            open=_open_cached if has_bytes else None,
            carried=None if row is None else RowView(batch, row),
            source_name=source_name,
            path=path,
            fault=fault,
            passed_over=passed_over,
        )
