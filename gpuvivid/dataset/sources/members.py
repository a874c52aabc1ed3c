"""Turns a container's members into entries, in one pass over it."""

import os
import posixpath
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from gpuvivid.dataset.containers.member import Member
from gpuvivid.dataset.sources.entry import Entry, Failure, Version, entry_for
from gpuvivid.dataset.sources.identity import Identity
from gpuvivid.dataset.sources.locators import Locator, MemberLocator, Stager
from gpuvivid.dataset.sources.member_cache import MemberCache, NotCachedError
from gpuvivid.dataset.sources.names import without_query
from gpuvivid.dataset.sources.sequences import Clip, clip_entry, frame_pattern, group_frames
from gpuvivid.errors import MediaError
from gpuvivid.media.opening import open_path
from gpuvivid.media.urls import is_url

_LARGEST_COPIED = 1 << 24
"""A larger member of a remote container is fetched by its worker, which may need little of it."""


class Container(NamedTuple):
    """An archive or table whose members are to be listed."""

    path: str
    kind: str
    identity: Identity
    version: Version


@dataclass
class MemberLister:
    """Lists one container. Damage and outages are raised, after the entries before them."""

    container: Container
    file_entry: Callable[[str], Entry]
    """Gives the entry of a file that a table's cell names."""
    is_stored: Callable[[Entry], bool] = lambda entry: False
    """Tells whether an entry has its scores already, so that its bytes are not needed."""
    sequences: bool = False
    wanted: Collection[str] | None = None
    """The names of the only members and clips to list. None for all."""
    cache: MemberCache | None = None
    passed_over: Counter[str] = field(default_factory=Counter)

    def entries(self) -> Iterator[Entry]:
        """Yield the entries. A container whose members are all stored is not opened."""
        from gpuvivid.dataset.containers.walking import members_of

        path, kind, identity, version = self.container
        cache = self.cache if None not in version else None
        if cache and self._can_list_from_cache(cache):
            yield from self._entries(cache.read(identity, version), self.passed_over)
            return
        with closing(open_path(path, *version)) as file:
            self.container = self.container._replace(version=version._replace(size=file.size))
            members = members_of(file, kind)
            if cache:
                members = cache.record(identity, version, members)
            yield from self._entries(members, self.passed_over)

    def _can_list_from_cache(self, cache: MemberCache) -> bool:
        """Tell, by a trial listing, whether the cache has the members and no bytes are needed."""
        members = cache.read(self.container.identity, self.container.version)
        try:
            for _ in self._entries(members, Counter()):
                pass
        except NotCachedError:
            return False
        return True

    def _entries(self, members: Iterable[Member], passed_over: Counter[str]) -> Iterator[Entry]:
        named = self._named_entries(members, passed_over)
        if self.sequences:
            return self._with_clips(named)
        return (entry for _, entry in named)

    def _is_frame(self, name: str) -> bool:
        """Tell whether a member may be a frame of a clip that is to be listed."""
        found = frame_pattern(name) if self.sequences else None
        if found is None or self.wanted is None:
            return found is not None
        folder, pattern, _ = found
        return folder in self.wanted or posixpath.join(folder, pattern) in self.wanted

    def _named_entries(
        self, members: Iterable[Member], passed_over: Counter[str]
    ) -> Iterator[tuple[str, Entry]]:
        """Yield each member's name and entry. Only the first entry of a name has a row."""
        stager = Stager()
        contents: dict[str, int] = {}  # how many times each name's content has come
        try:
            for member in members:
                name = member.name
                if self.wanted is None and member.passed_over:
                    passed_over[member.passed_over] += 1
                elif self.wanted is None or name in self.wanted or self._is_frame(name):
                    repeat = contents.get(name, 0)
                    entry = self._entry(member, name not in contents, repeat, stager)
                    contents[name] = repeat
                    if member.open or member.fault or member.path:
                        contents[name] += 1
                        if repeat:
                            passed_over["replaced member"] += 1
                    yield name, entry
        except NotCachedError:
            raise
        except (OSError, ValueError) as error:
            # Links that still wait for their content have rows already, so those need a failure.
            for name in (name for name, count in contents.items() if not count):
                link = entry_for(self.container.identity.inside(name))
                yield name, link._replace(failure=link.failure_from(error), has_row=False)
            raise

    def _entry(self, member: Member, has_row: bool, repeat: int, stager: Stager) -> Entry:
        """Return a member's entry, with a locator only if its bytes are needed."""
        size, mtime_ns = self.container.version
        version = Version(size if member.size is None else member.size, mtime_ns)
        identity = self.container.identity.inside(member.name)
        entry = entry_for(identity, version=version, is_named=False)
        if member.path and self.wanted is None:
            entry = self._file_of_cell(entry, member.path)
        if member.size is None or repeat or not has_row:
            entry = entry._replace(
                carried=member.carried,
                source_name=member.source_name,
                is_table_cell=member.size is None,
                has_row=has_row,
                repeat=repeat,
            )
        if member.fault:
            return entry._replace(failure=Failure(member.fault))
        if member.path and self.wanted is not None:
            return entry._replace(failure=Failure(f"its cell holds only the path {member.path}"))
        if member.open is None:
            return entry
        if not (repeat or self._is_frame(member.name)) and self.is_stored(entry):
            return entry
        try:
            return entry._replace(locator=self._locator(member, stager))
        except NotCachedError:
            if self._is_frame(member.name) and not repeat:
                return entry  # its clip may be stored
            raise
        except MediaError as error:
            return entry._replace(failure=entry.failure_from(error))

    def _locator(self, member: Member, stager: Stager) -> Locator:
        """Return a locator into the container, or else copy the member to a temporary file."""
        path = self.container.path
        version = self.container.version
        assert member.open
        if member.address and (not is_url(path) or (member.size or 0) > _LARGEST_COPIED):
            return MemberLocator(path, version.size, version.mtime_ns, member.address)
        return stager.copy(member.open())

    def _file_of_cell(self, entry: Entry, cell: str) -> Entry:
        """Return the entry of the file that a cell names, from its table's folder."""
        table = self.container.path
        if is_url(cell) or (is_url(table) and (cell.startswith("/") or ".." in cell)):
            message = f"its cell holds only the path {cell}; pass the table with --manifest"
            if is_url(cell):
                message += " and --remote"
            return entry._replace(failure=Failure(message))
        if is_url(table):
            return self.file_entry(f"{without_query(table).rpartition('/')[0]}/{cell}")
        path = os.path.join(os.path.dirname(table), cell)
        return self.file_entry(path if ".." in path else os.path.normpath(path))

    def _with_clips(self, named: Iterator[tuple[str, Entry]]) -> Iterator[Entry]:
        """Yield the entries with numbered pictures joined. An outage leaves no clip half read."""
        latest: dict[str, Entry] = {}
        damage = None
        try:
            for name, entry in named:
                latest[name] = entry._replace(has_row=True)
        except NotCachedError:
            raise
        except ValueError as error:  # raised last, after the clips before the damage
            damage = error
        for found in group_frames(latest, lambda name: name if self._is_frame(name) else ""):
            frames = found.frames if isinstance(found, Clip) else [found]
            entry = latest[frames[0]]
            if isinstance(found, Clip):
                identity = self.container.identity
                name = posixpath.join(found.folder, found.pattern).rstrip("/")
                if name or damage:  # a damaged container's own name goes to its error row
                    identity = identity.inside(name or "#")
                entry = clip_entry(identity, [latest[frame] for frame in frames])
                yield from (latest[frame] for frame in frames if frame in (self.wanted or ()))
            if not entry.failure and not all(latest[frame].locator for frame in frames):
                if not self.is_stored(entry):
                    raise NotCachedError
                entry = entry._replace(locator=None)
            yield entry
        if damage:
            raise damage
