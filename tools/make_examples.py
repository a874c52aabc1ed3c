"""Draws the pictures and clips in examples/. Run it from the project's root."""

from pathlib import Path

import av
import numpy as np
from PIL import Image

from gpuvivid.color.primaries import BT2020
from gpuvivid.color.transfer import PQ, srgb_decode

FOLDER = Path("examples")
BALLOONS = [  # x, y, radius, and the two colours of the stripes
    (0.45, 0.36, 0.17, (0.86, 0.12, 0.16), (0.98, 0.78, 0.18)),
    (0.92, 0.24, 0.11, (0.10, 0.55, 0.35), (0.93, 0.93, 0.85)),
    (1.22, 0.44, 0.13, (0.48, 0.20, 0.66), (0.96, 0.48, 0.16)),
]


def scene(width: int, height: int, time: float = 0.0) -> np.ndarray:
    """Balloons over hills, as sRGB floats."""
    y, x = np.mgrid[:height, :width][..., None] / height

    def paint(image: np.ndarray, color: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return image + np.clip(depth * height, 0, 1) * (color - image)

    image = np.array([0.30, 0.52, 0.82]) + np.minimum(y / 0.7, 1) ** 2 * np.array(
        [0.66, 0.32, -0.14]
    )
    for layer, color in enumerate([(0.52, 0.55, 0.66), (0.33, 0.47, 0.42), (0.27, 0.42, 0.16)]):
        ridge = (
            0.68 + 0.1 * layer + 0.04 * np.sin(4 * x + 2 * layer) + 0.015 * np.sin(11 * x + layer)
        )
        image = paint(image, np.array(color) * (1 - 1.2 * (y - ridge)), y - ridge)
    for left, top, radius, first, second in BALLOONS:
        u, v = (x - left - 0.04 * time) / radius, (y - top + 0.02 * time) / radius
        half = np.where(v < 0.5, np.sqrt(np.clip(1 - v * v, 0, 1)), 0.866 - 0.8 * (v - 0.5))
        angle = np.arcsin(np.clip(u / np.maximum(half, 1e-6), -1, 1))
        stripes = np.array(first) + np.clip(0.5 + 5 * np.sin(9 * angle), 0, 1) * np.subtract(
            second, first
        )
        shade = 0.55 + 0.45 * np.cos(angle + 0.5).clip(0) * (1 - 0.15 * v).clip(0, 1)
        image = paint(image, stripes * shade, np.minimum(half - np.abs(u), 1.3 - v) * radius)
        basket = np.minimum(0.14 - np.abs(u), 0.1 - np.abs(v - 1.48))
        image = paint(image, np.array([0.35, 0.24, 0.14]), basket * radius)
    return np.clip(image, 0, 1)


def grey(image: np.ndarray) -> np.ndarray:
    return image @ np.full((3, 3), [[0.2126], [0.7152], [0.0722]])


def save(name: str, image: np.ndarray) -> None:
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        FOLDER / name, quality=90
    )


def save_clip(name: str, frames: list[np.ndarray], hdr: bool = False) -> None:
    kr, kb = (0.2627, 0.0593) if hdr else (0.2126, 0.0722)
    with av.open(FOLDER / name, "w") as output:
        options = {"crf": "22", **({"x265-params": "log-level=none"} if hdr else {})}
        stream = output.add_stream("libx265" if hdr else "libx264", 12, options=options)
        stream.codec_context.height, stream.codec_context.width, _ = frames[0].shape
        stream.codec_context.pix_fmt, codec = (
            "yuv420p10le" if hdr else "yuv420p",
            stream.codec_context,
        )
        codec.colorspace, codec.color_primaries, codec.color_trc = (9, 9, 16) if hdr else (1, 1, 1)
        codec.color_range = 1
        for rgb in frames:
            if hdr:
                rgb = PQ.encode(0, srgb_decode(rgb) @ np.linalg.inv(BT2020.to_srgb).T)
            luma = rgb @ [kr, 1 - kr - kb, kb]
            cb, cr = (
                112 * (rgb[..., c] - luma)[::2, ::2] / (1 - k) + 128 for c, k in ((2, kb), (0, kr))
            )
            frame = av.VideoFrame(
                stream.codec_context.width,
                stream.codec_context.height,
                stream.codec_context.pix_fmt,
            )
            for plane, codes in zip(frame.planes, (16 + 219 * luma, cb, cr)):
                rows = np.frombuffer(plane, "u2" if hdr else "u1").reshape(plane.height, -1)
                rows[:, : plane.width] = np.rint(codes * (4 if hdr else 1))
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))


def main() -> None:
    still = scene(600, 400)
    save("balloons.jpg", still)
    save("faded.jpg", 0.3 + 0.62 * (grey(still) + 0.55 * (still - grey(still))))
    save("sepia.jpg", grey(still) * [1.15, 0.96, 0.72])
    save("grey.jpg", grey(still))
    save("garish.jpg", grey(still) + 3.2 * (still - grey(still)))
    frames = [scene(384, 216, n / 12) for n in range(36)]
    save_clip("flight.mp4", frames)
    save_clip("flight_hdr.mp4", frames, hdr=True)
    save_clip("letterbox.mp4", [np.pad(f[28:-28], [(28, 28), (0, 0), (0, 0)]) for f in frames])
    save_clip("dawn.mp4", [grey(f) + (f - grey(f)) * n / 35 for n, f in enumerate(frames)])


if __name__ == "__main__":
    main()
