"""Turns a run's inputs into entries, one at a time, so that scoring need not wait for the end."""

import errno
import os
import posixpath
import stat
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from gpuvivid.dataset.containers.recognition import container_kind, split_archive_fault
from gpuvivid.dataset.sources.entry import Entry, Failure, Version, entry_for, is_empty_folder
from gpuvivid.dataset.sources.finding import FoundFile
from gpuvivid.dataset.sources.identity import WHOLE_FILE, Identifier, Segment
from gpuvivid.dataset.sources.inputs import InputExpander, InputFile, Inputs, RowRequest
from gpuvivid.dataset.sources.locators import FileLocator
from gpuvivid.dataset.sources.member_cache import MemberCache
from gpuvivid.dataset.sources.member_paths import (
    MemberPath,
    is_remote_file,
    may_name_member,
    split_member_path,
)
from gpuvivid.dataset.sources.members import Container, MemberLister
from gpuvivid.dataset.sources.names import extension_of, shown_name, without_query
from gpuvivid.dataset.sources.scopes import Scope, Scopes
from gpuvivid.dataset.sources.sequences import Clip, clip_entry
from gpuvivid.dataset.sources.shards import ShardAssigner
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import LocalFile
from gpuvivid.media.urls import is_url
from gpuvivid.tables.row_view import RowView

if TYPE_CHECKING:
    import pyarrow as pa

_HEAD_BYTES = 512


class ListedEntry(NamedTuple):
    """An entry, with where in the inputs it came from."""

    entry: Entry
    order: int = 0
    """The place of its file among those of all shards."""
    is_manifest_row: bool = False


class Listing:
    """The entries of a run's inputs. Its `passed_over` and `scopes` fill as they are read."""

    def __init__(
        self,
        inputs: Inputs,
        own_files: Collection[str] = (),
        is_stored: Callable[[Entry], bool] = lambda entry: False,
        cache: MemberCache | None = None,
    ) -> None:
        """`is_stored` tells whether an entry has its scores already, so needs no bytes."""
        self.passed_over: Counter[str] = Counter()
        self.scopes = Scopes()
        self.assigner = ShardAssigner(inputs.shard)
        self._inputs = inputs
        self._is_stored = is_stored
        self._cache = cache
        self._identifier = Identifier()
        self._expander = InputExpander(
            inputs, self._identifier, self.passed_over, own_files, self._note_listed
        )
        self._is_remote_file = lru_cache(maxsize=65536)(is_remote_file)
        self._named_members: dict[str, dict[str, set[Segment]]] = defaultdict(dict)
        """For each container, the members that the inputs name, and the segments of each."""

    def entries(self) -> Generator[ListedEntry, None, None]:
        """Yield the entries in input order. Members that were named get their bytes at the end."""
        for found in self._expander.files():
            first = found.first_listed if isinstance(found, Clip) else found
            path = first.found.path
            inside = (
                self._member_path(path) if first.found.is_named and may_name_member(path) else None
            )
            name = shown_name(path) if self._inputs.shard else path
            if self.assigner.assign(name, inside and inside.container):
                order = self.assigner.count - 1
                for entry in self._entries_of(found, inside):
                    yield ListedEntry(entry, order, first.request is not None)
        for container, members in self._named_members.items():
            yield from map(ListedEntry, self._bytes_of_named(container, members))

    def _member_path(self, path: str) -> MemberPath | None:
        return split_member_path(path, self._is_remote_file)

    def _note_listed(self, folder: str) -> None:
        """Note that a folder was walked. An empty local one counts as an outage."""
        outage = None
        if not is_url(folder) and is_empty_folder(folder):
            outage = Failure(
                f"{shown_name(folder)} is empty, as a lost mount is", is_transient=True
            )
        self._add_scope(folder, is_local_folder=not is_url(folder), outage=outage)

    def _add_scope(
        self, path: str, is_local_folder: bool = False, outage: Failure | None = None
    ) -> None:
        # A link's own error row goes by the link, and its members' rows by its target.
        for identity in (self._identifier.parent(path), self._identifier.file(path)):
            self.scopes.add(Scope(identity, is_local_folder=is_local_folder, outage=outage))

    def _entries_of(
        self, found: InputFile | Clip[InputFile], inside: MemberPath | None = None
    ) -> Iterable[Entry]:
        if isinstance(found, Clip):
            return _as_requested(self._clip_entry(found, inside), found.frames[0].request)
        file = found.found
        request = found.request
        if inside:
            return self._defer_member(inside, request)
        entry = self._file_entry(file)
        if entry.failure:
            return self._entries_of_failure(entry, found)
        if extension_of(file.path) not in MEDIA_EXTENSIONS:
            if kind := _container_kind(file):
                return self._container_entries(entry, kind, found)
            if fault := split_archive_fault(without_query(file.path)):
                entry = entry._replace(locator=None, failure=Failure(fault))
        return _as_requested(entry, request)

    def _file_entry(self, found: FoundFile) -> Entry:
        """Return a whole file's entry. A local file's version is read here, and a URL's is not."""
        path, is_named, version, error = found
        identity = self._identifier.file(path)
        if error is None and not is_url(path):
            try:
                status = os.stat(path)
                if stat.S_ISDIR(status.st_mode):
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                version = Version(status.st_size, status.st_mtime_ns)
            except (OSError, ValueError) as caught:
                error = caught
        if error is None:
            return entry_for(identity, FileLocator(path, *version), version, is_named)
        entry = entry_for(identity, is_named=is_named)
        return entry._replace(failure=entry.failure_from(error))

    def _entries_of_failure(self, entry: Entry, file: InputFile) -> Iterator[Entry]:
        """Yield an error entry, unless the path is a folder or a member that looked like a file."""
        found = file.found
        request = file.request
        if found.error is None and os.path.isdir(found.path):
            for inner in self._expander.files_under(found.path, request):
                yield from self._entries_of(inner)
        elif found.error is None and (inside := self._member_path(found.path)):
            yield from self._defer_member(inside, request)
        else:
            if extension_of(found.path) not in MEDIA_EXTENSIONS or "*" in found.path:
                self._note_scope_end(found.path, entry.failure)
            yield from _as_requested(entry, request)

    def _note_scope_end(self, path: str, failure: Failure | None) -> None:
        """Note that a folder or container was listed as far as it can be, or met an outage.

        The outage of a glob covers the folder above its first `*`.
        """
        outage = failure if failure and failure.is_transient else None
        if outage and "*" in without_query(path):
            path = path[: path.index("*")].rpartition("/")[0] or "."
        self._add_scope(path, outage=outage)

    def _make_lister(
        self, path: str, kind: str, version: Version, wanted: Collection[str] | None = None
    ) -> MemberLister:
        """Return a container's lister. A URL whose version is unknown costs a request."""
        if version.size is None and is_url(path):
            from gpuvivid.media.remote import stat as remote_stat

            info = remote_stat(path)
            version = Version(info.size, info.mtime_ns)
        return MemberLister(
            Container(path, kind, self._identifier.parent(path), version),
            file_entry=lambda path: self._file_entry(FoundFile(path)),
            sequences=self._inputs.sequences,
            wanted=wanted,
            cache=self._cache,
            passed_over=self.passed_over,
        )

    def _container_entries(self, whole: Entry, kind: str, file: InputFile) -> Iterator[Entry]:
        """Yield the members' entries, and one for the container if it is faulty or empty."""
        found = file.found
        request = file.request
        segments = request.segments if request else [WHOLE_FILE]
        carried = _CarriedColumns(request.carried) if request and request.carried else None
        entry = None
        failure = None
        try:
            lister = self._make_lister(found.path, kind, whole.version)
            lister.is_stored = lambda entry: self._are_stored(entry, segments)
            for entry in lister.entries():
                if carried and entry.carried:
                    entry = entry._replace(carried=carried.joined_to(entry.carried))
                yield from _as_requested(entry, request)
            if entry is None:
                status = "error" if found.is_named else "skipped"
                failure = Failure("it holds no files", status=status)
        except (OSError, ValueError) as error:
            failure = whole.failure_from(error)
        self._note_scope_end(found.path, failure)
        if failure:
            yield from _as_requested(whole._replace(locator=None, failure=failure), request)

    def _are_stored(self, entry: Entry, segments: Iterable[Segment]) -> bool:
        for segment in segments:
            part = entry.for_segment(segment, None) if segment.id_suffix else entry
            if not self._is_stored(part):
                return False
        return True

    def _defer_member(self, path: MemberPath, request: RowRequest | None) -> Iterable[Entry]:
        """Return a named member's entries without bytes, and note it for `_bytes_of_named`."""
        segments = self._named_members[path.container].setdefault(path.member, set())
        segments.update(request.segments if request else [WHOLE_FILE])
        identity = self._identifier.parent(path.container).inside(path.member)
        return _as_requested(entry_for(identity), request)

    def _bytes_of_named(self, container: str, members: dict[str, set[Segment]]) -> Iterator[Entry]:
        """Yield entries without rows, which bring the bytes of a container's named members."""
        for name, entry in self.find_members(container, names=members, segments=members):
            for segment in members[name]:
                yield entry.for_segment(segment, None)._replace(has_row=False)

    def find_members(
        self,
        container: str,
        names: Collection[str],
        segments: dict[str, set[Segment]] | None = None,
    ) -> Iterator[tuple[str, Entry]]:
        """Yield each of these members, with its entry or its failure, in one pass.

        A member whose `segments` are all stored may come without a locator.
        """
        identity = self._identifier.parent(container)
        by_id = {entry_for(identity.inside(name)).source_id: name for name in names}
        missing = set(names)
        error: Exception = ValueError("its archive has no such member")
        try:
            found = FoundFile(container)
            version = self._file_entry(found).version
            lister = self._make_lister(container, _container_kind(found) or "tar", version, names)
            if segments:
                lister.is_stored = lambda entry: self._are_stored(
                    entry, segments.get(by_id.get(entry.source_id, ""), ())
                )
            else:
                lister.cache = None  # the caller needs the bytes, which the cache lacks
            for entry in lister.entries():
                if (name := by_id.get(entry.source_id)) is not None:
                    missing.discard(name)
                    yield name, entry._replace(is_named=True)
        except (OSError, ValueError) as caught:
            error = caught
        for name in sorted(missing):
            entry = entry_for(identity.inside(name))
            yield name, entry._replace(failure=entry.failure_from(error))

    def _clip_entry(self, clip: Clip[InputFile], inside: MemberPath | None) -> Entry:
        paths = [file.found.path for file in clip.frames]
        if inside:
            folder = posixpath.dirname(inside.member)
            names = [posixpath.join(folder, without_query(p).rpartition("/")[2]) for p in paths]
            members = dict(self.find_members(inside.container, set(names)))
            frames = [members[name] for name in names]
        else:
            frames = [self._file_entry(file.found) for file in clip.frames]
        folder = clip.folder or "."
        name = f"{folder}/{clip.pattern}" if clip.pattern else folder
        return clip_entry(self._identifier.file(name), frames)


def _container_kind(found: FoundFile) -> str:
    """Return the kind of container, by its name or, for a named local file, its first bytes."""
    head = b""
    if found.is_named and not is_url(found.path):
        with suppress(OSError, ValueError), closing(LocalFile(found.path)) as file:
            head = file.read_at(0, _HEAD_BYTES)
    return container_kind(without_query(found.path), head)


def _as_requested(entry: Entry, request: RowRequest | None) -> Iterable[Entry]:
    """Return a whole file's entry, or one for each segment that its manifest row asks for."""
    if request is None:
        return (entry,)
    carried = entry.carried or request.carried
    return [entry.for_segment(segment, carried) for segment in request.segments]


class _CarriedColumns:
    """Joins a manifest row's columns to those of the rows of a table that it names."""

    def __init__(self, manifest_row: RowView) -> None:
        self._manifest_row = manifest_row
        self._table_batch: pa.RecordBatch | None = None
        self._joined: pa.RecordBatch | None = None

    def joined_to(self, table_row: RowView) -> RowView:
        """Return a table's row with the manifest row's columns, which win where names clash."""
        if self._table_batch is not table_row.batch:
            own = self._manifest_row.batch
            repeated = own.take([self._manifest_row.row] * table_row.batch.num_rows)
            shared = [name for name in own.schema.names if name in table_row.batch.schema.names]
            joined = table_row.batch.drop_columns(shared)
            for field, column in zip(repeated.schema, repeated.columns):
                joined = joined.append_column(field, column)
            self._table_batch = table_row.batch
            self._joined = joined
        return RowView(self._joined, table_row.row)
