"""Opens a video container so that it can reach nothing but its own bytes."""

from __future__ import annotations

import re
from typing import Any, NoReturn, TypeAlias

import av

from gpuvivid.errors import MediaError
from gpuvivid.media.source import (
    MAX_FRAME_PIXELS,
    Cursor,
    NoPictureError,
    SourceFile,
    UnknownFormatError,
    WatchedFile,
)
from gpuvivid.media.video.declarations import why_unplayable

Packet: TypeAlias = "av.Packet[av.stream.Stream]"

# Playlists, concat lists, image sequences and every other demuxer that names files are absent.
_DEMUXERS = """mov matroska avi flv mpegts mpeg mpegvideo h264 hevc vvc ivf obu av1 m4v mxf asf ogg
    nut yuv4mpegpipe dv rm dnxhd vc1 wtv wav mp3 flac aac aiff ac3 eac3 caf amr wv ape au"""
_SANDBOX_OPTIONS = {
    "format_whitelist": ",".join(_DEMUXERS.split()),
    "protocol_whitelist": "none",
}
_MJPEG_OPTIONS = {"format_whitelist": "mjpeg"}
"""FFmpeg's probe takes any file with JPEGs inside for Motion JPEG, so it is never left to guess."""
_MAX_PARTIAL_FRAME_BYTES = 1 << 20
_MPEGTS_OPTIONS = {"merge_pmt_versions": "1"}
"""A transport stream's video stays one stream when its PID changes. Other demuxers warn of it."""
_LONG_PROBE = {"probesize": str(1 << 30), "analyzeduration": str(3600 * 10**6)}
DECODER_OPTIONS = {"max_pixels": str(MAX_FRAME_PIXELS)}
_SKIP_DEBLOCKING = {"skip_loop_filter": "all"}
"""Opening decodes the first frames to learn their format, and then throws them away."""
# PyAV 18, the last for Python 3.11, fails on a title that is not UTF-8 unless it is told not to.
_LENIENT_METADATA: dict[str, Any] = (
    {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
)
_NOT_VIDEO = av.stream.Disposition.attached_pic | av.stream.Disposition.timed_thumbnails


class _QuietCursor(Cursor):
    """Ends the file at a failed read, since PyAV keeps a callback's error for some later call."""

    def read(self, size: int | None = -1) -> bytes:
        try:
            return super().read(size)
        except OSError:
            return b""


def _is_motion_jpeg(file: SourceFile) -> bool:
    """Return whether it is a recording that starts with padding, a cut frame or a part's header."""
    lead, start, _ = file.read_at(0, _MAX_PARTIAL_FRAME_BYTES).partition(b"\xff\xd8\xff")
    is_multipart = re.match(rb"(?is)\s*--.{0,200}content-type: *image/jpeg", lead)
    return bool(start and (is_multipart or lead.endswith(b"\xff\xd9") or not lead.strip(b"\0")))


def _refuse_reference(url: str, *_: object) -> NoReturn:
    raise MediaError(f"it refers to {url!r}, and files are never followed to other files")


def open_container(
    file: SourceFile, kind: str, all_streams: bool = False
) -> av.container.InputContainer:
    """Open a file of the kind that `sniff` gave, probing further if a stream starts late."""
    container = _open(file, kind, {})
    if container.format.name == "mpegts" and kind != "mpegts":
        container.close()
        return open_container(file, "mpegts", all_streams)
    has_video = any(s.codec_context and s.codec_context.width for s in container.streams.video)
    has_unknown_audio = all_streams and not all(
        s.codec_context and s.codec_context.sample_rate for s in container.streams.audio
    )
    if (has_video and not has_unknown_audio) or container.format.name not in (
        "mpegts",
        "mpeg",
        "flv",
    ):
        return container
    container.close()
    return _open(file, kind, _LONG_PROBE)


def _open(file: SourceFile, kind: str, options: dict[str, str]) -> av.container.InputContainer:
    options = options | {"jpeg": _MJPEG_OPTIONS, "mpegts": _MPEGTS_OPTIONS}.get(kind, {})
    try:
        container: av.container.InputContainer = av.open(
            _QuietCursor(file) if isinstance(file, WatchedFile) else Cursor(file),
            "r",
            format={"jpeg": "mjpeg", "mpegts": "mpegts"}.get(kind),
            options=DECODER_OPTIONS | _SKIP_DEBLOCKING,
            container_options=_SANDBOX_OPTIONS | options,
            buffer_size=1 << 17,
            io_open=_refuse_reference,
            **_LENIENT_METADATA,
        )
    except av.error.FFmpegError as error:
        if cause := why_unplayable(file):
            raise MediaError(cause) from error
        if kind in ("mp4", "matroska"):
            raise MediaError(f"its header is damaged or cut off ({error.strerror})") from error
        if not kind and _is_motion_jpeg(file):
            return _open(file, "jpeg", options)
        raise UnknownFormatError(
            "it is not an image or a video in a format that is read (playlists never are)"
        ) from error
    return container


def best_video(container: av.container.InputContainer) -> av.VideoStream:
    """Return the main video stream, which is never cover art or thumbnails."""
    videos = [s for s in container.streams.video if not s.disposition & _NOT_VIDEO]
    if not videos:
        if not len(container.streams):
            raise MediaError("it has no streams: the file is empty, damaged or cut off")
        if container.streams.video:
            raise NoPictureError("it has no picture, only cover art")
        raise NoPictureError("it has no picture")
    best = container.streams.best("video")
    stream = next((s for s in videos if best and s.index == best.index), videos[0])
    if stream.codec_context is None:
        raise MediaError("there is no decoder for its video codec")
    return stream
