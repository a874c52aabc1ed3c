"""Which containers and encoders there are, and which of them might take a video."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.picture import ABSENT
from gpuvivid.media.video.frame_planes import PixelFormat, pixel_format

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
    ".avif": "avif",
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
_OWN_ONLY = {"mpeg4": "mpeg4", "vp8": "libvpx", "qtrle": "qtrle", "png": "png"}
"""These are used only for a video that is in them already."""
_EVERY_ENCODER = ENCODERS | _OWN_ONLY
_SUBSTITUTES = ("h264", "hevc", "vp9", "av1", "prores", "ffv1", "mpeg2video")
_USUAL_QUALITY = 90


class Choice(NamedTuple):
    codec: str
    pixel_format: str
    recoded: tuple[str, str] | None = None
    """The matrix and range that the pixels are converted to, if they cannot keep their own."""

    @property
    def encoder(self) -> str:
        return _EVERY_ENCODER[self.codec]


def _forms(codec: str) -> Iterator[tuple[str, PixelFormat]]:
    with suppress(ValueError):  # not in this build of FFmpeg
        for form in av.Codec(_EVERY_ENCODER[codec], "w").video_formats or ():
            if known := pixel_format(form.name):
                yield form.name, known


def choices(
    own: str, name: str, e: Encoding, needs_alpha: bool, wanted: str | None
) -> list[Choice]:
    """The most faithful first. `own` and `name` are the video's codec and pixel format."""
    source, ranked = pixel_format(name), []
    assert source is not None
    codecs = [wanted] if wanted else [own] * (own in _EVERY_ENCODER) + [*_SUBSTITUTES]
    for place, codec in enumerate(dict.fromkeys(codecs)):
        found = []
        for other, form in _forms(codec):
            has_alpha, is_grey = form.layout.places[3] != ABSENT, other.startswith(("gray", "ya"))
            if (needs_alpha and not has_alpha) or (is_grey and other != name):
                continue
            recoded = None
            if form.storage.model != e.model:
                matrix = "bt2020" if e.primaries.name == "bt2020" else "bt709"
                recoded = ("rgb", "full") if form.is_rgb else (matrix, "limited")
            if (codec == "mjpeg" or "yuvj" in other) and other != name:
                recoded = "bt601", "full"
            finer = [a - b for a, b in zip(source.layout.shifts, form.layout.shifts)]
            deeper = form.storage.depth - min(e.depth, 10 if codec == own == "prores" else 16)
            loss = (
                2 * (deeper < 0) - min(*finer, 0) + bool(recoded) * (0.5 if codec == own else 1.5)
            )
            waste = other != name, abs(deeper) + sum(map(abs, finer)) + (has_alpha > needs_alpha)
            found.append(((loss, place, waste), Choice(codec, other, recoded)))
        found.sort(key=lambda pair: pair[0])
        # An odd size may need chroma that is not subsampled.
        ranked += found[:1] + [pair for pair in found[1:] if "444" in pair[1].pixel_format][:1]
    return [choice for _, choice in sorted(ranked, key=lambda pair: pair[0])]


def options_for(choice: Choice, quality: int | None, side_data: dict[str, bytes]) -> dict[str, str]:
    encoder, loss = choice.encoder, 100 - (quality or _USUAL_QUALITY)
    if choice.codec == "vp9" and "yuva" in choice.pixel_format:
        loss = 0  # alpha is coded as the colours are, and any loss would change what shows
    crf = str(round(min(13 + 0.3 * loss, 51)) if loss else 0)
    if encoder == "libx265":
        parameters = [
            "log-level=none",
            *([] if loss else ["lossless=1"]),
            *_hdr_parameters(side_data),
        ]
        return {"crf": crf, "x265-params": ":".join(parameters)}
    wide_crf = str(round(14 + 0.45 * loss) if loss else int(choice.codec != "vp9"))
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
        "mpeg2video": {"qmin": quantiser, "qmax": quantiser, "strict": "experimental"},
        "mpeg4": {"qmin": quantiser, "qmax": quantiser},
        "libvpx": {"qmin": "0", "qmax": str(4 + loss // 2), "b": "100M"},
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
