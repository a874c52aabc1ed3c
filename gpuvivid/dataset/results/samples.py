"""Collects the files that make up each selected sample, reading every container once."""

import os
import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from gpuvivid.dataset.containers.links import folders_of
from gpuvivid.dataset.containers.member import Member
from gpuvivid.dataset.containers.recognition import (
    SIDECAR_EXTENSIONS,
    container_kind,
    has_media_extension,
)
from gpuvivid.dataset.containers.unpacking import Range, chunks_of
from gpuvivid.dataset.containers.walking import stored_members
from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.dataset.sources.names import storable
from gpuvivid.dataset.sources.sequences import frame_pattern
from gpuvivid.errors import MediaError, warn
from gpuvivid.media.kinds import sniff
from gpuvivid.media.opening import open_path
from gpuvivid.media.source import Cursor, SourceFile
from gpuvivid.media.stills.sequence import FileSequence
from gpuvivid.media.urls import is_url

_EXTENSIONS = {
    "jpeg": "jpg",
    "matroska": "mkv",
    "riff": "avi",
    "radiance": "hdr",
    "jpeg2000": "jp2",
}
_TOP = "%2E"
"""The name of a container's own top folder."""


@dataclass(eq=False, slots=True)
class Sample:
    """The fields that share a key, each with where its bytes are in the spool."""

    fields: dict[str, Range] = field(default_factory=dict)
    is_shared: bool = False
    """Whether it is a WebDataset sample, which is written once for all of its rows."""

    def add(self, name: str, where: Range) -> None:
        """Add a field. WebDataset ignores case, and refuses a field that comes twice."""
        name = name.lower()
        while name in self.fields:
            name = f"other.{name}"
        self.fields[name] = where


@dataclass(slots=True)
class _Copy:
    """A file whose bytes are in the spool."""

    where: Range
    extension: str


class Collector:
    """Copies the files of samples to the end of a spool file."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool

    def _copy(self, name: str, file: SourceFile) -> _Copy:
        with closing(file):
            start = self._spool.tell()
            self._spool.writelines(chunks_of(Cursor(file), file.size))
            if self._spool.tell() - start != file.size:
                raise MediaError("it changed while it was being read")
            return _Copy(Range(start, file.size), _extension(name, file))

    def collect_file(self, path: str) -> Sample:
        """Collect a file or a folder of frames, with the sidecars beside it."""
        sample = Sample()
        with closing(open_named(path)) as file:
            if isinstance(file, FileSequence):
                frames = (opening() for opening in file.frames)
                _add_frames(sample, (self._copy(frame.path, frame) for frame in frames))
            else:
                copy = self._copy(path, file)
                sample.add(copy.extension, copy.where)
        for extension, sidecar in _loose_sidecars(path):
            sample.add(extension, self._copy(f".{extension}", sidecar).where)
        return sample

    def collect_members(self, path: str, names: Iterable[str]) -> dict[str, Sample]:
        """Collect the samples of these members, in one pass over their container."""
        with closing(open_path(path)) as file:
            name = path.partition("?")[0] if is_url(path) else path
            kind = container_kind(name) or container_kind(name, file.read_at(0, 512))
            if not kind:
                raise MediaError("it is no longer an archive or a table")
            return self._collect_from(file, kind, set(names), os.path.dirname(path))

    def _collect_from(
        self, file: SourceFile, kind: str, names: set[str], folder: str
    ) -> dict[str, Sample]:
        """Copy what these samples need in one pass, and then build the sample of each name.

        A tar's member brings every file with its WebDataset key, and any other only its sidecars.
        Paths in a table's cells start at `folder`.
        """
        key_of = _webdataset_key if kind == "tar" else _stem
        keys = {key_of(name) for name in names}
        names_inside = _names_in_nested_containers(names)
        samples: dict[str, Sample] = {}
        by_key: dict[str, dict[str, _Copy]] = defaultdict(dict)
        by_pattern: dict[str, dict[str, _Copy]] = defaultdict(dict)
        damage = None
        try:
            for member in stored_members(file, kind):
                name = storable(member.name)
                if name in names_inside and (opening := _opener(member, folder)):
                    with closing(opening()) as inner:
                        found = self._collect_from(
                            inner, container_kind(name), names_inside[name], folder
                        )
                    samples.update({_joined(name, inside): found[inside] for inside in found})
                    continue
                pattern = _clip_name(name)
                is_frame = bool(pattern) and (pattern in names or _folder(name) in names)
                is_field = key_of(name) in keys and (
                    kind == "tar" or name in names or _is_sidecar(name)
                )
                if (is_frame or is_field) and (opening := _opener(member, folder)):
                    copy = self._copy(name, opening())
                    if is_field:
                        by_key[key_of(name)][name] = copy
                    if is_frame:
                        by_pattern[pattern][name] = copy
        except _UnreadableError:
            raise
        except MediaError as error:  # the rows before the damage were scored, and can be selected
            damage = error
            warn(f"{file.path}: {error}; a sample may lack the fields after that")

        clips = _clips(by_pattern)
        shared: dict[str, Sample] = {}
        for name in sorted(names - samples.keys()):
            key = key_of(name)
            copies = by_key[key]
            if name in copies and kind == "tar":
                if key not in shared:
                    shared[key] = _whole_sample(key, copies)
                samples[name] = shared[key]
                continue
            samples[name] = sample = Sample()
            if name in copies:
                sample.add(copies[name].extension, copies[name].where)
            elif name in clips:
                _add_frames(sample, clips[name])
            else:
                cause = damage or "it is no longer there; score the archive again"
                raise _UnreadableError(f"{name}: {cause}")
            for other, copy in copies.items():
                if other != name and _is_sidecar(other):
                    sample.add(other[len(key) + 1 :], copy.where)
        return samples


class _UnreadableError(MediaError):
    """A file that a selected sample needs cannot be read."""


def _opener(member: Member, folder: str) -> Callable[[], SourceFile] | None:
    """Find what opens a member. None if it has no content, or none yet."""
    if member.fault:
        raise _UnreadableError(f"{member.name}: {member.fault}")
    if member.path:
        path = member.path if is_url(member.path) else os.path.join(folder, member.path)
        return partial(open_named, path)
    return partial(_open_needed, member.name, member.open) if member.open else None


def _open_needed(name: str, opening: Callable[[], SourceFile]) -> SourceFile:
    try:
        return opening()
    except MediaError as error:
        raise _UnreadableError(f"{name}: {error}") from error


def wanted_name(name: str) -> str:
    """Spell a member's name for `Collector.collect_members`. "" is the container's top folder."""
    return storable(name) or _TOP


def _folder(name: str) -> str:
    return name.rpartition("/")[0] or _TOP


def _joined(container: str, name: str) -> str:
    return container if name == _TOP else f"{container}/{name}"


def _stem(name: str) -> str:
    return os.path.splitext(name)[0]


def _webdataset_key(name: str) -> str:
    """Cut a name at the first dot after its last slash."""
    folder, slash, base = name.rpartition("/")
    return folder + slash + base.partition(".")[0] if not base.startswith(".") else name


def _is_sidecar(name: str) -> bool:
    return os.path.splitext(name)[1][1:].lower() in SIDECAR_EXTENSIONS


def _extension(name: str, file: SourceFile) -> str:
    """Keep a known extension, and otherwise choose one by the content."""
    if is_url(name):
        name = name.partition("?")[0]
    if has_media_extension(name):
        return name.rpartition(".")[2]
    try:
        kind = sniff(file.read_at(0, 512))
    except MediaError:
        kind = ""
    return _EXTENSIONS.get(kind, kind) or "bin"


def _names_in_nested_containers(names: set[str]) -> dict[str, set[str]]:
    """For each start of a name that could be a container, give the names inside it."""
    inside: dict[str, set[str]] = defaultdict(set)
    for name in names:
        for start in filter(container_kind, [*folders_of(name), name]):
            inside[start].add(name[len(start) + 1 :] or _TOP)
    return inside


def _whole_sample(key: str, copies: dict[str, _Copy]) -> Sample:
    sample = Sample(is_shared=True)
    for name, copy in copies.items():
        sample.add(name[len(key) + 1 :] or copy.extension, copy.where)
    return sample


def _clip_name(name: str) -> str:
    """Return a frame's name with "#" for its number, or "" if a listing takes it for no frame."""
    frame = frame_pattern(name)
    if frame is None:
        return ""
    folder, pattern, _ = frame
    is_hidden = pattern.startswith(".")
    return "" if is_hidden else posixpath.join(folder, pattern)


def _frame_number(name: str) -> int:
    frame = frame_pattern(name)
    assert frame
    _, _, number = frame
    return number


def _clips(by_pattern: dict[str, dict[str, _Copy]]) -> dict[str, list[_Copy]]:
    """Order each clip's frames. A clip goes by its pattern, and by its folder."""
    clips = {}
    for pattern, frames in by_pattern.items():
        if len(frames) > 1:
            clips[pattern] = [frames[name] for name in sorted(frames, key=_frame_number)]
            clips.setdefault(_folder(pattern), clips[pattern])
    return clips


def _add_frames(sample: Sample, frames: Iterable[_Copy]) -> None:
    for number, frame in enumerate(frames):
        sample.add(f"{number:06}.{frame.extension}", frame.where)


def _loose_sidecars(path: str) -> Iterator[tuple[str, SourceFile]]:
    """Open the sidecars that share a file's name, each with its extension."""
    if is_url(path) and "?" in path:  # the query is for this one file
        return
    for extension in sorted(SIDECAR_EXTENSIONS):
        sidecar = f"{_stem(path)}.{extension}"
        if is_url(path) or os.path.isfile(sidecar):
            try:
                file = open_named(sidecar)
            except (FileNotFoundError, PermissionError):
                # A store that forbids listing answers "forbidden" for a missing file.
                if not is_url(path):
                    raise
            else:
                yield extension, file
