"""Decides which of an output's earlier rows stay, when a run was not given their files."""

import errno
import os
from typing import NamedTuple

from gpuvivid.dataset.sources.entry import is_empty_folder
from gpuvivid.dataset.sources.identity import Identifier, Identity
from gpuvivid.dataset.sources.member_paths import container_of
from gpuvivid.dataset.sources.scopes import Scopes
from gpuvivid.media.urls import is_url

_NOT_FOUND = os.strerror(errno.ENOENT)


class EarlierRow(NamedTuple):
    """A stored row that no entry of this run has asked for."""

    path: str
    """From the current folder."""
    source_id: str | None
    is_bare_error: bool
    """Whether it is an error with no scores."""
    message: str
    is_file_planned: bool
    """Whether this run has its file, though not its segment."""


class Verdict(NamedTuple):
    """What becomes of an earlier row."""

    stays: bool
    outage: str | None = None
    """Why its file, which this run was to list, could not be looked at."""


class Retention:
    """The rules for earlier rows, which depend on what this run listed and what is on disk."""

    def __init__(self, scopes: Scopes, sequences: bool, is_shard: bool) -> None:
        self._scopes = scopes
        self._sequences = sequences
        self._is_shard = is_shard
        self._identifier = Identifier()

    def judge(self, row: EarlierRow) -> Verdict:
        """Decide whether a row stays: it does unless its file has gone or its error is outdated."""
        is_remote = is_url(row.path)
        identity = Identity(row.path, row.path) if is_remote else self._identifier.file(row.path)
        scope = self._scopes.nearest(identity, row.source_id)
        if scope and scope.outage:
            return Verdict(stays=not row.is_bare_error, outage=scope.outage.message)
        if self._is_shard:  # its file may be another shard's by now
            return Verdict(stays=False)
        if row.is_file_planned:
            return Verdict(stays=not row.is_bare_error)
        if scope and not scope.is_local_folder:  # its container or prefix no longer lists it
            return Verdict(stays=False)
        if is_remote:
            return Verdict(stays=not (row.is_bare_error and row.message.startswith(_NOT_FOUND)))
        if os.path.isfile(container_of(row.path)):
            return Verdict(stays=True)
        if row.is_bare_error or (scope and self._sequences):
            return Verdict(stays=False)
        # No file has this path. A clip never has one, and a lost mount leaves an empty folder.
        is_clip = os.path.isdir(row.path) or "#" in os.path.basename(row.path)
        if scope:
            return Verdict(stays=is_clip and os.path.isdir(os.path.dirname(row.path) or "."))
        return Verdict(stays=is_clip or is_empty_folder(os.path.dirname(row.path)))
