"""What the benchmarks work on. Files are made once, under build/benchmarks."""

import itertools
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np
from skimage import data

FOLDER = Path("build/benchmarks")
FOOTAGE = os.environ.get("GPUVIVID_FOOTAGE")
"""A clip from a camera, from which the videos are made. Without it they pan across the photo."""


DATA = os.environ.get("GPUVIVID_DATA")
"""A folder with real `clips` and `photos`. Without it both are made up."""
EARLIER_PYTHON = os.environ.get("GPUVIVID_EARLIER_PYTHON")
"""An interpreter that has release 0.1, for the rows that are measured against it."""


@cache
def photo() -> np.ndarray:
    """3840x2160: four of scikit-image's photos, enlarged, with grain. It has a million colours."""
    parts = [
        cv2.resize(p(), (1920, 1080), interpolation=cv2.INTER_CUBIC)
        for p in (data.astronaut, data.coffee, data.chelsea, data.rocket)
    ]
    mosaic = np.vstack([np.hstack(parts[:2]), np.hstack(parts[2:])])
    return (
        np.rint(mosaic + np.random.default_rng(0).normal(0, 1.5, mosaic.shape))
        .clip(0, 255)
        .astype(np.uint8)
    )


def made(name: str, make: Callable[[Path], None]) -> Path:
    path = FOLDER / (Path(FOOTAGE).stem if FOOTAGE else "pan") / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name("partial-" + name)
        shutil.rmtree(partial, ignore_errors=True)
        make(partial)
        partial.rename(path)
    return path


def _frames(width: int, height: int, pixel_format: str) -> Iterator[av.VideoFrame]:
    while FOOTAGE:
        with av.open(FOOTAGE) as source:
            yield from (f.reformat(width, height, pixel_format) for f in source.decode(video=0))
    for n in itertools.count():
        view = np.ascontiguousarray(photo()[2 * n % 1080 :, 5 * n % 1920 :][:1080, :1920])
        yield av.VideoFrame.from_ndarray(view).reformat(width, height, pixel_format)


def _encode(
    path: Path,
    frames: Iterable[av.VideoFrame],
    encoder: str,
    bit_rate: int,
    tags: tuple[int, int, int],
) -> None:
    with av.open(path, "w") as output:
        stream = None
        for number, frame in enumerate(frames):
            if stream is None:
                stream = output.add_stream(
                    encoder,
                    25,
                    options={"x265-params": "log-level=none"} if "265" in encoder else {},
                )
                (
                    stream.codec_context.width,
                    stream.codec_context.height,
                    stream.codec_context.pix_fmt,
                ) = (
                    frame.width,
                    frame.height,
                    frame.format.name,
                )
                codec = stream.codec_context
                codec.bit_rate, codec.thread_type = bit_rate, "AUTO"
                codec.colorspace, codec.color_primaries, codec.color_trc = tags
            frame.pts, frame.time_base, frame.pict_type = (
                number,
                1 / stream.codec_context.framerate,
                0,
            )
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))


def _clip(name: str, width: int, height: int, frames: int, bit_rate: int) -> Path:
    source = itertools.islice(_frames(width, height, "yuv420p"), frames)
    return made(name, lambda path: _encode(path, source, "libx264", bit_rate, (1, 1, 1)))


def h264() -> Path:
    return _clip("1080p.mp4", 1920, 1080, 220, 6_000_000)


def pq_hevc() -> Path:
    """The same footage at 10 bits and 10 Mbit/s, its signal scaled so that white is 203 cd/m2."""

    def frames() -> Iterator[av.VideoFrame]:
        for frame in itertools.islice(_frames(1920, 1080, "yuv420p10le"), 120):
            for plane, zero in zip(frame.planes, (64, 512, 512)):
                codes = np.frombuffer(plane, np.uint16)
                codes[:] = np.rint(zero + 0.58 * (codes.astype(np.float32) - zero))
            yield frame

    return made(
        "1080p-pq.mp4", lambda path: _encode(path, frames(), "libx265", 10_000_000, (9, 9, 16))
    )


def repeated(source: Path, times: int) -> Path:
    def make(path: Path) -> None:
        with av.open(path, "w") as output:
            stream = None
            for lap in range(times):
                with av.open(source) as clip:
                    video = clip.streams.video[0]
                    stream = stream or output.add_stream_from_template(video)
                    for packet in (p for p in clip.demux(video) if p.size):
                        packet.pts, packet.dts = (
                            t + lap * video.duration for t in (packet.pts, packet.dts)
                        )
                        packet.stream = stream
                        output.mux(packet)

    return made(f"{source.stem}-x{times}.mp4", make)


def ten_minutes() -> Path:
    """360p, with x264's usual keyframe every 250 frames at most."""
    return repeated(_clip("360p.mp4", 640, 360, 625, 1_000_000), 24)


def copies(name: str, sources: Callable[[Path], list[Path]], count: int) -> Path:
    def make(folder: Path) -> None:
        folder.mkdir()
        for number, source in zip(range(count), itertools.cycle(sources(folder.parent))):
            target = folder / f"{number // 1000:03}" / f"{number:06}{source.suffix}"
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(source, target)

    return made(name, make)


def short_clips() -> Path:
    """Three seconds of 720p each."""
    return copies("clips", lambda _: [_clip("720p.mp4", 1280, 720, 75, 2_500_000)], 200)


def jpegs(count: int, width: int, height: int) -> Path:
    def sources(folder: Path) -> list[Path]:
        paths = [folder / f"{width}-{n}.jpg" for n in range(8)]
        for n, path in enumerate(paths):
            view = photo()[170 * n :, 330 * n :, ::-1][:height, :width]
            cv2.imwrite(str(path), view, [cv2.IMWRITE_JPEG_QUALITY, 90])
        return paths

    return copies(f"jpegs-{width}-{count}", sources, count)


def real_clips() -> Path:
    if DATA:
        return Path(DATA, "clips")
    return copies("360p-clips", lambda _: [_clip("360p-short.mp4", 640, 360, 200, 700_000)], 42)


def real_photos(times: int) -> Path:
    found = sorted(Path(DATA, "photos").iterdir() if DATA else jpegs(420, 500, 375).glob("*/*"))
    mark = zlib.crc32(repr(found).encode())
    return copies(f"photos-{mark:08x}-x{times}", lambda _: found, times * len(found))
