"""Joins a folder's numbered pictures into clips."""

import re
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gpuvivid.dataset.sources.entry import UNKNOWN_VERSION, Entry, Failure, Version, entry_for
from gpuvivid.dataset.sources.identity import Identity
from gpuvivid.dataset.sources.locators import SequenceLocator

_NUMBERED = re.compile(
    r"(.*?)(\d+)(\D*\.(?:jpe?g|png|tiff?|webp|avif|bmp|exr|hdr|jxl|jp2|j2k|p[pgf]m|tga|qoi))",
    re.IGNORECASE,
)
_File = TypeVar("_File")


@dataclass
class Clip(Generic[_File]):
    """The pictures of one folder whose names differ only in their last number."""

    folder: str
    pattern: str
    """Their name with `#` for the number. It is "" if this is the folder's only clip."""
    numbered: list[tuple[int, _File]] = field(default_factory=list)
    """Each picture's number, and the picture, in the order in which they were listed."""
    is_complete: bool = False
    """Whether no more pictures can join it."""

    @property
    def first_listed(self) -> _File:
        """The picture that was listed first, which need not be the first frame."""
        _, file = self.numbered[0]
        return file

    @property
    def frames(self) -> list[_File]:
        """The pictures, in the order of their numbers."""
        return [file for _, file in sorted(self.numbered, key=lambda pair: pair[0])]


def frame_pattern(path: str) -> tuple[str, str, int] | None:
    """Return a numbered picture's folder, its name with `#` for the number, and the number.

    For example, "a/left_07.png" gives ("a", "left_#.png", 7). Any other file gives None.
    """
    folder, _, base = path.rpartition("/")
    match = _NUMBERED.fullmatch(base)
    return (folder, f"{match[1]}#{match[3]}", int(match[2])) if match else None


def group_frames(
    files: Iterable[_File], path_of: Callable[[_File], str], is_sorted: bool = False
) -> Iterator[_File | Clip[_File]]:
    """Yield the files in order, with a clip in place of the first of its frames.

    `path_of` gives "" for a file that must not be a frame. With `is_sorted`, a folder that the
    files have left is taken to be complete. Otherwise any clip may grow until the files end.
    """
    waiting: deque[_File | Clip[_File]] = deque()
    folders: dict[str, dict[str, Clip[_File]]] = {}
    for file in files:
        path = path_of(file)
        if is_sorted and path:
            for left in [f for f in folders if f and not path.startswith(f + "/")]:
                _complete(folders.pop(left))
        if found := frame_pattern(path):
            folder, pattern, number = found
            clips = folders.setdefault(folder, {})
            if pattern not in clips:
                clips[pattern] = Clip(folder, pattern)
                waiting.append(clips[pattern])
            clips[pattern].numbered.append((number, file))
        else:
            waiting.append(file)
        yield from _take_complete(waiting)
    for clips in folders.values():
        _complete(clips)
    yield from _take_complete(waiting)


def _complete(clips: dict[str, Clip[_File]]) -> None:
    """Mark a folder's clips as complete. Its only clip, if it has just one, takes its name."""
    longer = [clip for clip in clips.values() if len(clip.numbered) > 1]
    if len(longer) == 1:
        longer[0].pattern = ""
    for clip in clips.values():
        clip.is_complete = True


def _take_complete(waiting: deque[_File | Clip[_File]]) -> Iterator[_File | Clip[_File]]:
    """Yield what is ready at the front of the queue. A clip of one frame is a picture again."""
    while waiting and not (isinstance(waiting[0], Clip) and not waiting[0].is_complete):
        first = waiting.popleft()
        is_single = isinstance(first, Clip) and len(first.numbered) == 1
        yield first.frames[0] if isinstance(first, Clip) and is_single else first


def clip_entry(identity: Identity, frames: Sequence[Entry]) -> Entry:
    """Return the entry of a clip, whose version changes when any frame's name or version does."""
    entry = entry_for(identity, is_named=frames[0].is_named)._replace(carried=frames[0].carried)
    for frame in frames:
        if frame.failure:
            message = f"{frame.name}: {frame.failure.message}"
            return entry._replace(failure=Failure(message, frame.failure.is_transient))
    locators = [frame.locator for frame in frames if frame.locator]
    return entry._replace(locator=SequenceLocator(locators), version=_clip_version(frames))


def _clip_version(frames: Sequence[Entry]) -> Version:
    """Return the frames' total size, and their latest time with a checksum as its fraction."""
    if any(None in frame.version for frame in frames):
        return UNKNOWN_VERSION
    listed = "\n".join(f"{f.name.rpartition('/')[2]} {tuple(f.version)}" for f in frames)
    seconds = max(frame.version.mtime_ns or 0 for frame in frames) // 10**9
    return Version(
        size=sum(frame.version.size or 0 for frame in frames),
        mtime_ns=seconds * 10**9 + zlib.crc32(listed.encode()) % 10**9,
    )
