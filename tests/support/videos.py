"""Writes video files from planes that colour-science encodes."""

from fractions import Fraction

import av
import numpy as np

from gpuvivid.media.video.transcoding import last_packets
from tests.support.references import store, ycbcr

MATRICES = {"bt709": 1, "bt601": 6, "smpte240m": 7, "bt2020": 9}
PRIMARIES = {"bt709": 1, "bt2020": 9, "display_p3": 12}
TRANSFERS = {"srgb": 1, "linear": 8, "pq": 16, "hlg": 18}
_BEST = {
    "libx264": {"crf": "8", "preset": "veryfast"},
    "libx265": {"crf": "6", "preset": "ultrafast", "x265-params": "log-level=none"},
    "libvpx-vp9": {"lossless": "1", "cpu-used": "8"},
    "libsvtav1": {"crf": "2", "preset": "10"},
    "mpeg2video": {"qmin": "1", "qmax": "1"},
    "mjpeg": {"qmin": "1", "qmax": "1"},
    "ffv1": {"level": "3"},
}


def frame_of(
    srgb,
    pixel_format="yuv420p",
    matrix="bt709",
    full=False,
    primaries="bt709",
    transfer="srgb",
    tagged=True,
):
    """A planar Y'CbCr frame of 8-bit sRGB, whose fourth channel, if any, is alpha."""
    rows, columns, _ = srgb.shape
    frame = av.VideoFrame(columns, rows, pixel_format)
    depth = frame.format.components[0].bits
    codes = ycbcr(store(srgb[..., :3] / 255, primaries, transfer), matrix, depth, full)
    channels = [*np.moveaxis(codes, -1, 0), srgb[..., -1].astype(codes.dtype) << depth - 8]
    for plane, channel in zip(frame.planes, channels):
        view = np.frombuffer(plane, codes.dtype).reshape(plane.height, -1)
        view[:, : plane.width] = channel[
            :: round(rows / plane.height), :: round(columns / plane.width)
        ]
    if tagged:
        frame.colorspace, frame.color_range = MATRICES[matrix], 2 if full else 1
        frame.color_primaries, frame.color_trc = PRIMARIES[primaries], TRANSFERS[transfer]
    return frame


def write_video(
    path,
    frames,
    codec="libx264",
    muxer=None,
    times=None,
    options=None,
    prepare=None,
    audio=False,
    muxer_options=None,
):
    """25 frames a second, unless `times` gives each one's in milliseconds."""
    with (
        open(path, "wb") as file,
        av.open(file, "w", format=muxer, container_options=muxer_options) as output,
    ):
        stream = output.add_stream(codec, 25, options={**_BEST.get(codec, {}), **(options or {})})
        first, tick = frames[0], Fraction(1, 1000 if times else 25)
        stream.codec_context.width, stream.codec_context.height, stream.codec_context.pix_fmt = (
            first.width,
            first.height,
            first.format.name,
        )
        stream.codec_context.time_base = tick
        for tag in ("colorspace", "color_range", "color_primaries", "color_trc"):
            setattr(stream.codec_context, tag, getattr(first, tag))
        if prepare:
            prepare(stream)
        sound = output.add_stream("aac", 8000, layout="mono") if audio else None
        for number, frame in enumerate(frames):
            frame.pts, frame.time_base = times[number] if times else number, tick
            output.mux(stream.encode(frame))
        output.mux(last_packets(stream, len(frames)))
        if sound:
            wave = np.sin(np.arange(320 * len(frames), dtype=np.float32) / 5)[None]
            samples = av.AudioFrame.from_ndarray(wave, "fltp", "mono")
            samples.sample_rate, samples.pts = 8000, 0
            output.mux(sound.encode(samples) + sound.encode(None))
    return path


def ramp(count, rows=48, columns=64):
    """Frames that each have a vividness of their own: frame n's is n / 255."""
    flat = np.zeros((rows, columns, 3), np.uint8)
    return [frame_of(flat + np.array([20 + n, 20, 20], np.uint8)) for n in range(count)]


def blocky(image):
    """Each pixel as 2 by 2, so that subsampling loses nothing."""
    return image.repeat(2, 0).repeat(2, 1)
