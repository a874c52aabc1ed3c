"""Expands a run's paths and manifest into files and clips, in input order."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import NamedTuple

from gpuvivid.dataset.containers.recognition import CONTAINER_ENDINGS, is_dataset_cache
from gpuvivid.dataset.sources.finding import Finder, FoundFile, expand_pattern
from gpuvivid.dataset.sources.id_set import IdSet
from gpuvivid.dataset.sources.identity import WHOLE_FILE, Identifier, Segment, file_id
from gpuvivid.dataset.sources.member_paths import may_name_member
from gpuvivid.dataset.sources.names import extension_of, is_web_url
from gpuvivid.dataset.sources.sequences import Clip, frame_pattern, group_frames
from gpuvivid.dataset.sources.shards import Shard
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.urls import is_url
from gpuvivid.tables.row_view import RowView

_FILES_BEFORE_TRUST = 8
"""Once this many of a manifest's store URLs in a row were files, the rest are not looked up."""


class ManifestRow(NamedTuple):
    """One row of a manifest."""

    where: str
    """As in "line 3"."""
    paths: Sequence[str]
    """From the current folder. A URL may hold secrets."""
    spans: Sequence[tuple[float | None, float | None]]
    """In seconds, or in frame numbers if that is the time unit. (None, None) is a whole file."""
    carried: RowView | None
    fault: str = ""
    """Why the row cannot be used, under `skip_bad_rows`. It then has no paths or spans."""


class Inputs(NamedTuple):
    """What a run is asked to score."""

    paths: Sequence[str] = ()
    manifest_rows: Iterable[ManifestRow] = ()
    manifest_name: str = ""
    in_frames: bool = False
    """Whether the manifest's spans are frame numbers."""
    sequences: bool = False
    shard: Shard | None = None


class RowRequest(NamedTuple):
    """What a manifest row asks of each file that it names."""

    segments: Sequence[Segment] = (WHOLE_FILE,)
    carried: RowView | None = None


class InputFile(NamedTuple):
    """A file that the inputs name or hold, with what its manifest row asks of it."""

    found: FoundFile
    request: RowRequest | None = None
    """None for a file that came from a path, and not from the manifest."""
    is_loose: bool = False
    """Whether it came by itself, and not from walking a folder, whose clips are joined already."""


class InputExpander:
    """Turns a run's manifest rows and paths into files and clips. It opens no container."""

    def __init__(
        self,
        inputs: Inputs,
        identifier: Identifier,
        passed_over: Counter[str],
        own_files: Collection[str] = (),
        on_listed: Callable[[str], None] = lambda folder: None,
    ) -> None:
        """`own_files` are the run's manifest and outputs. `on_listed` gets each folder walked."""
        self._inputs = inputs
        self._identifier = identifier
        self._passed_over = passed_over
        self._on_listed = on_listed
        self._finder = Finder(passed_over)
        self._own_files = {os.path.realpath(path) for path in own_files}
        self._own_names = tuple(os.path.basename(path) for path in own_files)
        self._seen: IdSet | None = None
        self._files_in_a_row = 0

    def files(self) -> Iterator[InputFile | Clip[InputFile]]:
        """Yield the manifest's files and then the paths'. A path adds no file a second time."""
        paths = self._inputs.paths
        has_both_kinds = bool(paths and self._inputs.manifest_name)
        # `**` matches both a folder and the files in it.
        may_overlap = len(paths) > 1 or has_both_kinds or any("**" in path for path in paths)
        with ExitStack() as stack:
            if may_overlap:
                self._seen = stack.enter_context(closing(IdSet()))
            files = itertools.chain(self._manifest_files(), self._path_files())
            yield from _join_loose_frames(files) if self._inputs.sequences else files

    def _manifest_files(self) -> Iterator[InputFile | Clip[InputFile]]:
        in_frames = self._inputs.in_frames
        for row in self._inputs.manifest_rows:
            if row.fault:
                name = f"{self._inputs.manifest_name}, {row.where}"
                found = FoundFile(name, error=ValueError(row.fault))
                yield InputFile(found, RowRequest(carried=row.carried))
                continue
            segments = [Segment(start, end, in_frames) for start, end in row.spans]
            request = RowRequest(segments, row.carried)
            for path in row.paths:
                yield from self._expand(FoundFile(path), request)

    def _path_files(self) -> Iterator[InputFile | Clip[InputFile]]:
        for pattern in self._inputs.paths:
            for found in expand_pattern(pattern):
                yield from self._expand(found, None)

    def _expand(
        self, found: FoundFile, request: RowRequest | None
    ) -> Iterator[InputFile | Clip[InputFile]]:
        if self._needs_listing(found.path, is_manifest_row=request is not None):
            yield from self.files_under(found.path, request)
        elif clip := self._clip_named(found.path, request):
            yield clip
        elif self._admit(found, request):
            yield InputFile(found, request, is_loose=True)

    def _clip_named(self, path: str, request: RowRequest | None) -> Clip[InputFile] | None:
        """Return the clip that a name such as `frames/left_#.png` stands for, if it is one."""
        if not self._inputs.sequences or "#" not in path or is_url(path) or os.path.lexists(path):
            return None
        folder, _, pattern = path.rpartition("/")
        numbered = []
        with suppress(OSError):
            for name in os.listdir(folder or "."):
                if frame := frame_pattern(name):
                    _, its_pattern, number = frame
                    if its_pattern == pattern:
                        found = FoundFile(os.path.join(folder, name), is_named=False)
                        numbered.append((number, InputFile(found, request)))
        return Clip(folder, pattern, numbered) if numbered else None

    def _needs_listing(self, path: str, is_manifest_row: bool) -> bool:
        """Tell whether a path may be a folder. A long manifest must not cost a look-up a row."""
        is_media = extension_of(path) in MEDIA_EXTENSIONS
        if not is_url(path):
            return not (is_media and is_manifest_row) and os.path.isdir(path)
        if path.endswith("/"):
            return True
        if is_web_url(path) and is_manifest_row:
            return False
        if "*" in path:
            return True
        if is_media or may_name_member(path):
            return False
        is_trusted = is_manifest_row and self._files_in_a_row >= _FILES_BEFORE_TRUST
        return path.lower().endswith(CONTAINER_ENDINGS) or not is_trusted

    def files_under(
        self, folder: str, request: RowRequest | None
    ) -> Iterator[InputFile | Clip[InputFile]]:
        """Yield the files under a folder or URL, with its numbered pictures joined if asked."""
        files = self._walk(folder, request)
        if self._inputs.sequences:
            return group_frames(files, lambda file: file.found.path, is_sorted=True)
        return files

    def _walk(self, folder: str, request: RowRequest | None) -> Iterator[InputFile]:
        walk = self._finder.walk_url if is_url(folder) else self._finder.walk_folder
        found = None
        for found in walk(folder):
            if self._admit(found, request):
                yield InputFile(found, request)
        if found is None and request:
            yield InputFile(FoundFile(folder, error=ValueError("it holds no files")), request)
        if found and found.path == folder:  # it was one file after all, or could not be listed
            self._files_in_a_row += 1
        else:
            self._files_in_a_row = 0
            self._on_listed(folder)

    def _admit(self, found: FoundFile, request: RowRequest | None) -> bool:
        """Tell whether a file gets an entry. Note it as seen, or count why it is passed over.

        The run's own outputs get none, unless a manifest names them. A manifest may repeat a file,
        and a path may not.
        """
        path = found.path
        is_listed = request is None or not found.is_named
        is_own = path.endswith(self._own_names) and os.path.realpath(path) in self._own_files
        if is_listed and is_own:
            return False
        if not found.is_named and is_dataset_cache(path):
            self._passed_over["metadata or cache file"] += 1
            return False
        if self._seen and not (request and any(s.id_suffix for s in request.segments)):
            is_new = self._seen.add(file_id(self._identifier.file(path).location))
            if not is_new and request is None:
                self._passed_over["repeated path"] += 1
                return False
        return True


@dataclass(slots=True)
class _Wrapped:
    """A file or a finished clip. Unwrapped, `group_frames` would take a clip for one of its own."""

    item: InputFile | Clip[InputFile]

    def frame_path(self) -> str:
        """Return its path if it may yet become a frame of a clip, and otherwise ""."""
        if isinstance(self.item, InputFile) and self.item.is_loose:
            return self.item.found.path
        return ""


def _join_loose_frames(
    items: Iterable[InputFile | Clip[InputFile]],
) -> Iterator[InputFile | Clip[InputFile]]:
    """Join the numbered pictures that came one by one, as from a glob, and pass the rest on."""
    for grouped in group_frames(map(_Wrapped, items), _Wrapped.frame_path):
        if isinstance(grouped, Clip):
            numbered = [
                (number, frame.item)
                for number, frame in grouped.numbered
                if isinstance(frame.item, InputFile)
            ]
            yield Clip(grouped.folder, grouped.pattern, numbered)
        else:
            yield grouped.item
