"""A run's output files, here or at URLs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gpuvivid.atomic import check_output
from gpuvivid.dataset.sources.entry import Version
from gpuvivid.dataset.sources.names import local_output_path, shown_name, storable
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import Columns
from gpuvivid.tables.writing import format_of, write_table

if TYPE_CHECKING:
    import pyarrow as pa

    from gpuvivid.media.remote import RemoteInfo


class OutputFile:
    """A table that is written whole, and never over what another run wrote in the meantime."""

    def __init__(self, place: str | os.PathLike[str]) -> None:
        self._url = os.fspath(place) if is_url(os.fspath(place)) else None
        self.name = shown_name(os.fspath(place))
        self.path = local_output_path(place)
        """The file itself, or this machine's copy of a remote one."""
        self._remote_version: RemoteInfo | None = None
        self._local_version: Version | None = None

    @property
    def is_remote(self) -> bool:
        return self._url is not None

    @property
    def folder(self) -> str:
        """The real path of the folder that holds `path`."""
        return os.path.realpath(self.path.parent)

    @property
    def root(self) -> str:
        """The current folder, as rows of this output record it."""
        return storable(os.getcwd() if self._url else os.path.relpath(os.getcwd(), self.folder))

    @property
    def has_content(self) -> bool:
        return self.path.exists() and self.path.stat().st_size > 0

    def check(self, inputs: Iterable[str | Path] = (), overwrite: bool = True) -> None:
        """Refuse, before any work is done, an output that cannot or must not be written."""
        format_of(self.path)
        check_output(self.path, overwrite or self.is_remote, *inputs)
        if self._url:
            from gpuvivid.media.remote import check_writable

            check_writable(self._url)
            if not overwrite and self._stat_remote():
                raise ValueError(f"{self.name} exists; pass --overwrite to replace it")

    def note_version(self, fetch: bool) -> None:
        """Note which version this run is to replace, so that `write` can tell if it changes.

        For a URL, this deletes any old local copy, and with `fetch` downloads a fresh one to
        `path`.
        """
        if not self._url:
            self._local_version = self._stat_local()
            return
        from gpuvivid.media.remote import download

        self._remote_version = self._stat_remote()
        self.path.unlink(missing_ok=True)
        if fetch and self._remote_version:
            download(self._url)

    def _stat_local(self) -> Version | None:
        with suppress(FileNotFoundError):
            status = self.path.stat()
            return Version(size=status.st_size, mtime_ns=status.st_mtime_ns)
        return None

    def _stat_remote(self) -> "RemoteInfo | None":
        from gpuvivid.media.remote import stat

        with suppress(FileNotFoundError):
            return stat(self._url or "")
        return None

    def write(
        self, columns: Columns, batches: Iterable["pa.RecordBatch"], is_locked: bool = False
    ) -> None:
        """Write the table, and upload it if it is remote.

        It refuses to replace any version but the one that `note_version` saw. `is_locked` says that
        this run holds the output's journal, so that no other run is writing it.
        """
        if not self._url and self._stat_local() not in (None, self._local_version):
            raise ValueError(
                f"something else wrote {self.name} while this run was working, so it was left as "
                "it is. Run the command again, or name another output"
            )
        write_table(self.path, columns, batches, exclusive=is_locked)
        if self._url:
            from gpuvivid.media.remote import upload

            upload(self.path, self._url, self._remote_version)
