"""Describes a file, so that what its rewritten copy has lost can be named."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.backend import Backend
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.score_file import score_source
from gpuvivid.media.opening import StillReader, open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import LocalFile
from gpuvivid.media.stills.animation import AnimationReader
from gpuvivid.media.stills.notes import exif_fields, read_image_metadata
from gpuvivid.media.stills.still import ImageMetadata

if TYPE_CHECKING:
    from av.container import InputContainer

    from gpuvivid.media.video.reader import VideoReader
    from gpuvivid.media.video.timeline import Timeline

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
_PLACEHOLDER_TAG_VALUES = re.compile(r"und|\w+Handler|Core Media \w+|Service01|FFmpeg")
_TRACK_LABELS = {"video": "a further video track or cover", "attachment": "an attachment"}
_PACKETS_SEARCHED = 500

# How far a copy's timing may differ from its source's, in seconds.
_MIN_FRAME_TOLERANCE = 0.006
_MAX_FRAME_TOLERANCE = 0.02
_ANIMATION_DURATION_TOLERANCE = 0.011
_AUDIO_DELAY_TOLERANCE = 0.05


@dataclass
class Description:
    """A file's score, and the properties that a rewritten copy should keep."""

    score: FileScore
    essentials: dict[str, object] = field(default_factory=dict)
    """The properties that decide how it looks or plays. A copy that changes one is refused."""
    extras: Counter[tuple[str, object]] = field(default_factory=Counter)
    """Its other metadata and tracks, as (label, content). Losing one gives a warning."""
    audio_delay: float | None = None
    """Seconds from the first frame to the first audio packet."""
    is_animation: bool = False
    is_video: bool = False


class Losses(NamedTuple):
    """The labels of the essentials that a copy has changed, and of the extras that it lacks."""

    essentials: list[str]
    extras: list[str]


def _add_image_metadata(
    description: Description, metadata: ImageMetadata, profile: bytes | None
) -> None:
    contents = {
        "XMP": bool(metadata.xmp),
        "IPTC": metadata.iptc.rstrip(b"\0"),
        "resolution": metadata.dpi and tuple(map(round, metadata.dpi)),
        "ICC profile": profile,
        **{f"the text {key!r}": text for key, text in metadata.text.items()},
        **dict.fromkeys(metadata.others, True),
    }
    description.extras.update((label, content) for label, content in contents.items() if content)
    for group, tags in exif_fields(metadata.exif).items():
        description.extras.update(("EXIF", (group, tag)) for tag in tags)


def _comparable_tags(metadata: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Yield a container's or a track's tags, in a form that is the same in every container."""
    from gpuvivid.media.video.tracks import without_encoder_tags

    for key, value in without_encoder_tags(metadata).items():
        key = key.lower()
        if not value or _PLACEHOLDER_TAG_VALUES.fullmatch(value) or key == "handler_name":
            continue
        if key == "name":
            yield "title", value
        elif key in ("creation_time", "language", "location"):
            yield key, ""  # each container spells these its own way, so only presence counts
        else:
            yield key, value


def _add_video_properties(description: Description, reader: "VideoReader") -> None:
    from gpuvivid.media.video.tracks import is_alpha_track

    container = reader.timeline.container
    video = reader.timeline.stream
    is_avif = "avis" in container.metadata.get("compatible_brands", "")
    essentials = description.essentials
    essentials["pixel aspect"] = round(float(video.sample_aspect_ratio or 1), 2)
    essentials["audio"] = [  # each track's codec, or None where FFmpeg has no decoder for it
        stream.codec_context and stream.codec_context.codec.canonical_name
        for stream in container.streams.audio
    ]
    essentials["alpha"] = is_avif and any(
        is_alpha_track(stream) for stream in container.streams if stream.index != video.index
    )
    extras = description.extras
    for name, label in _SIDE_DATA.items():
        if name in (reader.side_data or ()):
            extras[label, None] += 1
    if order := _FIELD_ORDERS.get(video.codec_context.field_order):
        extras["field order", order] += 1
    for key, value in _comparable_tags(container.metadata):
        extras[f"the tag {key!r}", value] += 1
    for chapter in container.chapters():
        start = round(float(chapter["start"] * (chapter["time_base"] or 0)), 1)
        extras["chapters", (start, chapter["metadata"].get("title", ""))] += 1
    extras.update(_track_extras(container, is_avif))


def _track_extras(container: "InputContainer", is_avif: bool) -> Iterator[tuple[str, object]]:
    """Yield (label, content) for each track, and for each of its tags and disposition flags."""
    for stream in container.streams:
        kind = stream.type
        is_chapter_track = kind == "data" and container.chapters()
        is_poster = is_avif and stream.frames < 2
        if is_chapter_track or is_poster:
            continue
        yield _TRACK_LABELS.get(kind, f"a {kind} track"), None
        if kind == "attachment":
            continue
        for key, value in _comparable_tags(stream.metadata):
            if key != "creation_time":
                yield f"a track's {key}", (kind, value)
        is_only_one = sum(other.type == kind for other in container.streams) == 1
        for flag in type(stream.disposition):
            if flag in stream.disposition and not (is_only_one and flag.name == "default"):
                yield f"a track's {flag.name} flag", kind


def _scan_packets(description: Description, timeline: "Timeline", is_whole_file: bool) -> None:
    """Record the audio's delay, and any track that the header does not declare.

    This reopens the timeline's container, and reads from its start.
    """
    timeline.reopen()
    may_add_tracks = is_whole_file and timeline.demuxer in ("mpegts", "mpeg", "flv")
    limit = None if may_add_tracks else _PACKETS_SEARCHED
    try:
        for packet in itertools.islice(timeline.container.demux(), limit):
            if description.audio_delay is not None:  # read on, only to meet a late track
                continue
            if packet.stream.type == "audio" and packet.pts is not None:
                video_start = timeline.origin * timeline.tick
                description.audio_delay = float(packet.pts * packet.time_base) - video_start
    except IndexError:  # how PyAV ends when a track has started midway
        description.extras["a track that starts midway", None] += 1


def _color_signature(encoding: Encoding) -> object:
    """Return rounded transfer curves and primaries, which are equal for equal colour spaces."""
    signals = np.linspace(0, 1, 9)
    curves = [encoding.transfer.decode(channel, signals).round(3).tolist() for channel in range(3)]
    return curves, np.round(encoding.primaries.entries, 3).tolist()


def describe(path: Path, backend: Backend, end: float | None = None) -> Description:
    """Score a file and list its properties. With `end`, a video is read up to that time.

    A file that gives no scores gets no properties.
    """
    options = FileOptions(sampling=Sampling(end=end))
    description = Description(score=score_source(LocalFile(str(path)), options, backend))
    if not description.score.scores:
        return description
    with closing(open_media(LocalFile(str(path)), all_streams=True)) as reader:
        frame = next(reader.frames(Sampling()))
        encoding = frame.picture.encoding
        description.essentials = {"size": frame.size, "colour": _color_signature(encoding)}
        if isinstance(reader, StillReader):
            metadata = read_image_metadata(reader.kind, path.read_bytes(), reader.still.exif)
            _add_image_metadata(description, metadata, reader.still.profile)
        elif isinstance(reader, AnimationReader):
            description.is_animation = True
            _add_image_metadata(
                description, read_image_metadata(reader.kind, reader.data, None), None
            )
        else:
            video = cast("VideoReader", reader)
            description.is_video = True
            description.essentials["rotation"] = frame.orientation
            description.essentials["colour tags"] = (frame.tags["matrix"], encoding.range)
            _add_video_properties(description, video)
            _scan_packets(description, video.timeline, is_whole_file=end is None)
        if not reader.is_still:
            # One entry for each level, so that a copy with more bits or finer chroma lacks none.
            chroma_levels = 4 - sum(frame.picture.layout.shifts)
            description.extras.update(("bit depth", bit) for bit in range(encoding.depth))
            description.extras.update(("chroma resolution", n) for n in range(chroma_levels))
    return description


def _has_same_timing(before: Description, after: Description) -> bool:
    """Return whether a copy shows its frames, and starts its audio, when its source does."""
    old_times = before.score.times
    new_times = after.score.times
    if before.is_animation:  # encoders merge equal frames, so compare only those that are left
        nearest_old_frames = np.abs(old_times[:, None] - new_times).argmin(axis=0)
        old_times = old_times[nearest_old_frames]
        duration_change = (before.score.duration or 0) - (after.score.duration or 0)
        if abs(duration_change) > _ANIMATION_DURATION_TOLERANCE:
            return False
    if len(old_times) != len(new_times):
        return False
    shortest_frame = np.diff(old_times).min(initial=1)
    tolerance = np.clip(shortest_frame / 4, _MIN_FRAME_TOLERANCE, _MAX_FRAME_TOLERANCE)
    if before.audio_delay is not None and after.audio_delay is not None:
        audio_shift = abs(before.audio_delay - after.audio_delay)
        if audio_shift >= _AUDIO_DELAY_TOLERANCE + tolerance:
            return False
    return bool(np.abs(old_times - new_times).max() <= tolerance)


def losses(before: Description, after: Description) -> Losses:
    """Return what a copy (`after`) has lost of its source (`before`)."""
    if after.score.status != "ok":
        return Losses(essentials=[f"picture ({after.score.message})"], extras=[])
    changed = [
        label for label, value in before.essentials.items() if after.essentials.get(label) != value
    ]
    if "rotation" in changed and "size" in changed:
        changed.remove("size")  # it follows from the rotation
    if not _has_same_timing(before, after):
        changed.append("timing")
    has_same_visible_pixels = before.score["vividness"].pixels == after.score["vividness"].pixels
    if before.score.frames == after.score.frames and not has_same_visible_pixels:
        changed.append("alpha")
    missing = dict.fromkeys(label for label, _ in before.extras - after.extras)
    return Losses(essentials=changed, extras=list(missing))
