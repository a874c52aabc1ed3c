"""Writes a video again with its frames edited, keeping its timing, tags and other streams."""

import errno
import os
import struct
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from gpuvivid.engine.picture import Picture
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.video import planes
from gpuvivid.media.video.decoding import Decoded
from gpuvivid.media.video.planes import COLOR_TAGS
from gpuvivid.media.video.reader import VideoReader

MUXERS = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".mkv": "matroska",
    ".webm": "webm",
    ".avi": "avi",
    ".ts": "mpegts",
    ".m2ts": "mpegts",
    ".mts": "mpegts",
    ".mpg": "vob",
    ".ivf": "ivf",
    ".h264": "h264",
    ".hevc": "hevc",
    ".nut": "nut",
    ".flv": "flv",
}
ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
    "mpeg2video": "mpeg2video",
    "ffv1": "ffv1",
    "mjpeg": "mjpeg",
}
_USUAL_QUALITY = 90


def _encoder_for(output: Any, source: str, pixel_format: str, wanted: str | None) -> str:
    """The source's codec if the container and the pixels allow it, or else one that fits."""
    for codec in [wanted] if wanted else [source, "h264", "hevc", "vp9", "prores", "ffv1"]:
        encoder = ENCODERS.get(codec)
        if encoder and {encoder, codec} & output.supported_codecs:
            forms = av.Codec(encoder, "w").video_formats or ()
            if pixel_format in (form.name for form in forms):
                return encoder
    raise MediaError(
        f"{wanted or 'no codec'} {'cannot' if wanted else 'can'} keep {pixel_format} pixels in "
        f"{output.format.name}; name a .mkv output, perhaps with --codec ffv1"
    )


def _options(encoder: str, quality: int, side_data: dict[str, bytes]) -> dict[str, str]:
    loss = 100 - quality
    crf = str(round(min(13 + 0.3 * loss, 51)) if loss else 0)
    if encoder == "libx265":
        parameters = [
            "log-level=none",
            *([] if loss else ["lossless=1"]),
            *_hdr_parameters(side_data),
        ]
        return {"crf": crf, "x265-params": ":".join(parameters)}
    wide_crf = str(round(14 + 0.45 * loss) if loss else 1)
    quantiser = str(1 + loss // 10)
    return {
        "libx264": {"crf": crf},
        "libvpx-vp9": {
            "crf": wide_crf,
            "b": "0",
            "cpu-used": "4",
            "row-mt": "1",
            "lossless": str(int(not loss)),
        },
        "libsvtav1": {"crf": wide_crf},
        "mpeg2video": {"qmin": quantiser, "qmax": quantiser},
        "mjpeg": {"qmin": quantiser, "qmax": quantiser},
        "ffv1": {"level": "3"},
    }.get(encoder, {})


def _hdr_parameters(side_data: dict[str, bytes]) -> list[str]:
    """HDR10's static metadata, as x265 takes it."""
    parameters = []
    if mastering := side_data.get("MASTERING_DISPLAY_METADATA"):
        values = [n / (d or 1) for n, d in struct.iter_unpack("2i", mastering[:80])]
        r, g, b, white = (
            f"({round(values[i] * 5e4)},{round(values[i + 1] * 5e4)})" for i in (0, 2, 4, 6)
        )
        parameters.append(
            f"master-display=G{g}B{b}R{r}WP{white}L({round(values[9] * 1e4)}"
            f",{round(values[8] * 1e4)})"
        )
    if levels := side_data.get("CONTENT_LIGHT_LEVEL"):
        parameters.append("max-cll={},{}".format(*struct.unpack_from("2I", levels)))
    return parameters


def _add_video(
    output: Any, reader: VideoReader, first: Any, codec: str | None, quality: int | None
) -> Any:
    source, side_data = reader.timeline.stream, reader.side_data or {}
    name = planes.format_name(first)
    encoder = _encoder_for(output, source.codec_context.codec.canonical_name, name, codec)
    rate = Fraction(1 / reader.timeline.period).limit_denominator(1001)
    stream = output.add_stream(
        encoder, rate, options=_options(encoder, quality or _USUAL_QUALITY, side_data)
    )
    context = stream.codec_context
    context.width, context.height, context.pix_fmt = first.width, first.height, name
    stream.time_base = context.time_base = source.time_base
    context.thread_type = "AUTO"
    stream.metadata.update(
        {k: v for k, v in source.metadata.items() if k.lower() in ("language", "title")}
    )
    for tag in COLOR_TAGS:
        setattr(stream.codec_context, tag, getattr(first, tag))
    if source.sample_aspect_ratio:
        context.sample_aspect_ratio = source.sample_aspect_ratio
    if matrix := side_data.get("DISPLAYMATRIX"):
        stream.set_display_matrix(np.frombuffer(matrix, np.int32).tolist())
    if encoder == "libx265" and output.format.name in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # the only one that Apple's players take
    return stream


def _copy_streams(output: Any, reader: VideoReader) -> dict[int, Any]:
    copies = {}
    for stream in reader.timeline.container.streams:
        if stream.type in ("audio", "subtitle"):
            try:
                copies[stream.index] = copy = output.add_stream_from_template(stream, opaque=True)
            except ValueError as error:
                raise MediaError(
                    f"its {stream.type} cannot be kept in {output.format.name} ({error}); "
                    "name an output of the input's kind, or a .mkv"
                ) from error
            copy.metadata.update(stream.metadata)
    return copies


def _edited(reader: VideoReader, decoded: Decoded, edit: Callable[[Frame], Picture]) -> Any:
    frame = planes.readable(decoded.frame)
    frame.make_writable()  # the decoder may still predict from it
    described = reader.describe(decoded._replace(frame=frame))
    planes.write_colors(edit(described), described.picture)
    source = reader.timeline.stream
    frame.pts = reader.timeline.origin + round(decoded.time / source.time_base)
    frame.time_base, frame.pict_type = source.time_base, av.video.frame.PictureType.NONE
    return frame


def _check_unchanged(frame: Any, context: Any) -> None:
    names = "width", "height", "color_trc", "color_primaries", "colorspace"
    if frame.format.name != context.pix_fmt or any(
        getattr(frame, n) != getattr(context, n) for n in names
    ):
        raise MediaError("its size or colour changes midway, which one output stream cannot keep")


def rewrite_video(
    reader: VideoReader,
    path: Path,
    muxer: str,
    edit: Callable[[Frame], Picture],
    codec: str | None,
    quality: int | None,
) -> None:
    os.environ.setdefault("SVT_LOG", "1")  # the AV1 encoder otherwise prints a banner
    early: list[Any] = []
    stream, copies, lengths, count = None, {}, {}, 0
    try:
        with open(path, "wb") as file, av.open(file, "w", format=muxer) as output:
            output.metadata.update(reader.timeline.container.metadata)
            for decoded in reader.decoder.every_frame(others=early.append):
                frame = _edited(reader, decoded, edit)
                if stream is None:
                    stream, copies = (
                        _add_video(output, reader, frame, codec, quality),
                        _copy_streams(output, reader),
                    )
                _check_unchanged(frame, stream.codec_context)
                lengths[frame.pts] = decoded.frame.duration
                count += 1
                _mux(output, stream.encode(frame), lengths, early, copies)
            if stream is None:
                raise MediaError("no frame could be read")
            _mux(output, last_packets(stream, count), lengths, early, copies)
    except av.error.FFmpegError as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise MediaError(
            f"it cannot be encoded as {muxer} ({error}); try a .mkv with --codec ffv1"
        ) from error


def last_packets(stream: Any, frames: int) -> list[Any]:
    """Drains the encoder of a clip of so many frames."""
    packets: list[Any] = stream.encode(None)
    if frames < 3 and stream.codec_context.name == "libx265":
        for packet in packets:  # x265 takes their decoding times from uninitialised memory
            packet.dts = packet.pts
    return packets


def _mux(
    output: Any,
    packets: list[Any],
    lengths: dict[int, int],
    others: list[Any],
    copies: dict[int, Any],
) -> None:
    for packet in packets:
        packet.duration = lengths.pop(packet.pts, 0) or packet.duration
        output.mux(packet)
    for packet in others:
        if packet.stream_index in copies:
            packet.stream = copies[packet.stream_index]
            output.mux(packet)
    others.clear()
