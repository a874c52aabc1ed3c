"""Describes a file, so that what its rewritten copy has lost can be named."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuvivid.engine.backend import Backend
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.score_file import score_source
from gpuvivid.media.opening import StillReader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.notes import exif_fields, notes_of
from gpuvivid.media.stills.still import Notes

_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR10 mastering display",
    "CONTENT_LIGHT_LEVEL": "HDR10 light levels",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DOVI_METADATA": "Dolby Vision metadata",
    "SPHERICAL": "360-degree projection",
    "STEREO3D": "stereo layout",
    "A53_CC": "closed captions",
}
_FIELD_ORDERS = {2: "top first", 3: "bottom first", 4: "top first", 5: "bottom first"}
_FILLERS = re.compile(r"und|\w+Handler|Core Media \w+|Service01|FFmpeg")
_PACKETS_SEARCHED = 500


@dataclass
class Description:
    score: FileScore
    looks: dict[str, object] = field(default_factory=dict)
    """What decides how it looks or plays. Any change is refused."""
    parts: Counter[tuple[str, object]] = field(default_factory=Counter)
    """Everything else, by name and content."""
    sound_delay: float | None = None
    is_animation: bool = False


def _note_still(found: Description, notes: Notes, profile: bytes | None) -> None:
    parts = {
        "XMP": bool(notes.xmp),
        "IPTC": notes.iptc.rstrip(b"\0"),
        "resolution": notes.dpi and tuple(map(round, notes.dpi)),
        "ICC profile": profile,
        **{f"the text {key!r}": text for key, text in notes.text.items()},
        **dict.fromkeys(notes.others, True),
    }
    found.parts.update(pair for pair in parts.items() if pair[1])
    found.parts.update(
        ("EXIF", (group, tag)) for group, tags in exif_fields(notes.exif).items() for tag in tags
    )


def _tags(metadata: dict[str, str]) -> Iterator[tuple[str, str]]:
    from gpuvivid.media.video.tracks import lasting_tags

    for key, value in lasting_tags(metadata).items():
        if value and not _FILLERS.fullmatch(value) and key.lower() != "handler_name":
            # Containers name a track's title, and spell times and languages, each in its own way.
            key = "title" if key.lower() == "name" else key.lower()
            yield key, "" if key in ("creation_time", "language", "location") else value


def _note_video(found: Description, reader: Any, is_whole: bool) -> None:
    from gpuvivid.media.video.tracks import is_alpha_track

    timeline, parts = reader.timeline, found.parts
    container, own = timeline.container, timeline.stream
    found.looks["pixel aspect"] = round(float(own.sample_aspect_ratio or 1), 2)
    found.looks["audio"] = [
        s.codec_context and s.codec_context.codec.canonical_name for s in container.streams.audio
    ]
    is_avif = "avis" in container.metadata.get("compatible_brands", "")
    found.looks["alpha"] = is_avif and any(
        is_alpha_track(s) for s in container.streams if s.index != own.index
    )
    parts.update(
        (label, 1) for name, label in _SIDE_DATA.items() if name in (reader.side_data or ())
    )
    if order := _FIELD_ORDERS.get(own.codec_context.field_order):
        parts["field order", order] += 1
    parts.update((f"the tag {key!r}", value) for key, value in _tags(container.metadata))
    for chapter in container.chapters():
        start = round(float(chapter["start"] * chapter["time_base"]), 1)
        parts["chapters", (start, chapter["metadata"].get("title", ""))] += 1
    for stream in container.streams:
        kind, flags = stream.type, stream.disposition
        if (kind == "data" and container.chapters()) or (is_avif and stream.frames < 2):
            continue  # MP4's track of chapters, and an animation's poster
        parts[
            {"video": "a further video track or cover", "attachment": "an attachment"}.get(
                kind, f"a {kind} track"
            ),
            1,
        ] += 1
        if kind == "attachment":
            continue
        parts.update(
            (f"a track's {key}", (kind, value))
            for key, value in _tags(stream.metadata)
            if key != "creation_time"
        )
        is_alone = sum(other.type == kind for other in container.streams) == 1
        names = [
            flag.name
            for flag in type(flags)
            if flag in flags and not (is_alone and flag.name == "default")
        ]
        parts.update((f"a track's {name} flag", kind) for name in names)
    timeline.reopen()
    may_grow = is_whole and timeline.demuxer in ("mpegts", "mpeg", "flv")
    try:
        for packet in itertools.islice(
            timeline.container.demux(), None if may_grow else _PACKETS_SEARCHED
        ):
            if (
                found.sound_delay is None
                and packet.stream.type == "audio"
                and packet.pts is not None
            ):
                found.sound_delay = (
                    float(packet.pts * packet.time_base) - timeline.origin * timeline.tick
                )
    except IndexError:  # how PyAV ends when a track has started midway
        parts["a track that starts midway", 1] += 1


def describe(path: Path, backend: Backend, end: float | None = None) -> Description:
    """Of the whole file, or of a video up to `end`."""
    options = FileOptions(sampling=Sampling(end=end))
    found = Description(score_source(LocalFile(str(path)), options, backend))
    if not found.score.scores:
        return found
    with closing(open_media(LocalFile(str(path)), all_streams=True)) as reader:
        frame = next(reader.frames(Sampling()))
        e, signals = frame.picture.encoding, np.linspace(0, 1, 9)
        curves = [e.transfer.decode(c, signals).round(3).tolist() for c in range(3)]
        found.looks = {
            "size": frame.size,
            "colour": (curves, np.round(e.primaries.entries, 3).tolist()),
        }
        if isinstance(reader, StillReader):
            notes = notes_of(reader.kind, path.read_bytes(), reader.still.exif)
            _note_still(found, notes, reader.still.profile)
        elif isinstance(reader, AnimationReader):
            _note_still(found, notes_of(reader.kind, reader.data, None), None)
            found.is_animation = True
        else:
            found.looks |= {
                "rotation": frame.orientation,
                "colour tags": (frame.tags["matrix"], e.range),
            }
            _note_video(found, reader, end is None)
        if not reader.is_still:  # each level that it has, so that a copy with more loses none
            found.parts.update(("bit depth", bit) for bit in range(e.depth))
            found.parts.update(
                ("chroma resolution", n) for n in range(4 - sum(frame.picture.layout.shifts))
            )
    return found


def _keeps_time(before: Description, after: Description) -> bool:
    old, new = before.score.times, after.score.times
    if before.is_animation:  # its writers join frames that are the same
        old = old[np.abs(old[:, None] - new).argmin(axis=0)]
        if abs((before.score.duration or 0) - (after.score.duration or 0)) > 0.011:
            return False
    slack = np.clip(np.diff(old).min(initial=1) / 4, 0.006, 0.02)
    delays = before.sound_delay, after.sound_delay
    is_in_step = delays[0] is None or delays[1] is None or abs(delays[0] - delays[1]) < 0.05 + slack
    return is_in_step and len(old) == len(new) and bool(np.abs(old - new).max() <= slack)


def losses(before: Description, after: Description) -> tuple[list[str], list[str]]:
    """Those that change how it looks or plays, and the others."""
    if after.score.status != "ok":
        return [f"picture ({after.score.message})"], []
    grave = [name for name, value in before.looks.items() if after.looks.get(name) != value]
    if "rotation" in grave:
        grave = [name for name in grave if name != "size"]
    grave += [] if _keeps_time(before, after) else ["timing"]
    pixels = [d.score["vividness"].pixels for d in (before, after)]
    if before.score.frames == after.score.frames and pixels[0] != pixels[1]:
        grave.append("alpha")
    return grave, list(dict.fromkeys(name for name, _ in before.parts - after.parts))
