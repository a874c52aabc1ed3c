"""Joins a folder's numbered pictures into one clip."""

import re
from collections.abc import Iterable, Iterator

from gpuvivid.dataset.sources.item import Item, Source

_NUMBERED = re.compile(
    r"(.*?)(\d+)(\.(?:jpe?g|png|tiff?|webp|avif|bmp|exr|hdr|jxl|jp2|j2k|p[pgf]m|tga|qoi))",
    re.IGNORECASE,
)
_Frames = dict[str, list[tuple[int, Item]]]


def _clips(folder: str, patterns: _Frames) -> Iterator[Item]:
    """A clip takes its folder's name or, if there are several, one such as `a/left#.png`."""
    clips = sum(len(frames) > 1 for frames in patterns.values())
    for pattern, numbered in patterns.items():
        frames = tuple(
            item._replace(carried=None) for _, item in sorted(numbered, key=lambda pair: pair[0])
        )
        first = numbered[0][1]
        if len(frames) == 1:
            yield first
            continue
        name = folder if clips == 1 else f"{folder}/{pattern}"
        size, stamp = sum(f.size or 0 for f in frames), max(f.mtime_ns or 0 for f in frames)
        yield first._replace(
            name=name,
            size=size,
            mtime_ns=stamp or None,
            source=Source(folder, None, "sequence", frames),
        )


def as_sequences(items: Iterable[Item]) -> Iterator[Item]:
    folders: dict[str, _Frames] = {}
    for item in items:
        folder, _, base = item.name.rpartition("/")
        folder = folder or "."
        for left in [
            f for f in folders if f != folder and not folder.startswith(f + "/") and f != "."
        ]:
            yield from _clips(left, folders.pop(left))
        if (match := _NUMBERED.fullmatch(base)) and not item.fault:
            folders.setdefault(folder, {}).setdefault(f"{match[1]}#{match[3]}", []).append(
                (int(match[2]), item)
            )
        else:
            yield item
    for folder, patterns in folders.items():
        yield from _clips(folder, patterns)
