"""Which containers and encoders there are, and which of them might take a video."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import av

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.picture import ABSENT
from gpuvivid.media.video.frame_planes import PixelFormat, pixel_format, require_pixel_format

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
_SOURCE_ONLY_ENCODERS = {"mpeg4": "mpeg4", "vp8": "libvpx", "qtrle": "qtrle", "png": "png"}
"""These are used only for a video that is in them already."""
_ALL_ENCODERS = ENCODERS | _SOURCE_ONLY_ENCODERS
_FALLBACK_CODECS = ("h264", "hevc", "vp9", "av1", "prores", "ffv1", "mpeg2video")
_DEFAULT_QUALITY = 90


class Choice(NamedTuple):
    """A codec and pixel format to write a video in."""

    codec: str
    pixel_format: str
    recoded: tuple[str, str] | None = None
    """The matrix and range that the pixels are converted to, if they cannot keep their own."""

    @property
    def encoder(self) -> str:
        return _ALL_ENCODERS[self.codec]


class _Cost(NamedTuple):
    """What a choice costs. Lower is better, and earlier fields matter more."""

    loss: float
    """Penalty points for lost bit depth, lost chroma resolution and a change of matrix or range."""
    codec_rank: int
    changes_format: bool
    waste: int
    """Bits, chroma resolution and alpha that differ from what the video needs."""


def _supported_formats(codec: str) -> Iterator[tuple[str, PixelFormat]]:
    """Yield the name and layout of each pixel format that the encoder takes and that is read."""
    with suppress(ValueError):  # not in this build of FFmpeg
        for form in av.Codec(_ALL_ENCODERS[codec], "w").video_formats or ():
            if known := pixel_format(form.name):
                yield form.name, known


def choices(
    source_codec: str, source_format: str, encoding: Encoding, needs_alpha: bool, wanted: str | None
) -> list[Choice]:
    """List the ways to encode a video, the most faithful first, in the `wanted` codec if given."""
    if wanted:
        codecs = [wanted]
    elif source_codec in _ALL_ENCODERS:
        codecs = [source_codec, *(codec for codec in _FALLBACK_CODECS if codec != source_codec)]
    else:
        codecs = list(_FALLBACK_CODECS)
    source = require_pixel_format(source_format)
    costs: dict[Choice, _Cost] = {}
    shortlist = []
    for rank, codec in enumerate(codecs):
        candidates = []
        for name, form in _supported_formats(codec):
            has_alpha = form.layout.places[3] != ABSENT
            changes_format = name != source_format
            is_gray = name.startswith(("gray", "ya"))
            if (needs_alpha and not has_alpha) or (is_gray and changes_format):
                continue
            recoded = _model_conversion(encoding, form)
            if changes_format and (codec == "mjpeg" or "yuvj" in name):
                recoded = "bt601", "full"
            # FFmpeg decodes ProRes 4444 to 12 bits, but encodes only 10.
            needed_depth = min(encoding.depth, 10 if codec == source_codec == "prores" else 16)
            extra_bits = form.storage.depth - needed_depth
            extra_chroma = [a - b for a, b in zip(source.layout.shifts, form.layout.shifts)]
            loss: float = -min(*extra_chroma, 0)
            if extra_bits < 0:
                loss += 2
            if recoded:
                loss += 0.5 if codec == source_codec else 1.5
            waste = abs(extra_bits) + sum(map(abs, extra_chroma))
            if has_alpha and not needs_alpha:
                waste += 1
            choice = Choice(codec=codec, pixel_format=name, recoded=recoded)
            costs[choice] = _Cost(
                loss=loss, codec_rank=rank, changes_format=changes_format, waste=waste
            )
            candidates.append(choice)
        candidates.sort(key=lambda choice: costs[choice])
        # An odd size may need chroma that is not subsampled, so the best such format stays too.
        full_chroma = [choice for choice in candidates[1:] if "444" in choice.pixel_format]
        shortlist += candidates[:1] + full_chroma[:1]
    return sorted(shortlist, key=lambda choice: costs[choice])


def _model_conversion(encoding: Encoding, form: PixelFormat) -> tuple[str, str] | None:
    """Return the matrix and range to convert to, if just one of the two is RGB."""
    if form.storage.model == encoding.model:
        return None
    if form.is_rgb:
        return "rgb", "full"
    return "bt2020" if encoding.primaries.name == "bt2020" else "bt709", "limited"


def encoder_options(
    choice: Choice, quality: int | None, side_data: dict[str, bytes]
) -> dict[str, str]:
    """Return FFmpeg's options for a quality from 1 to 100, where 100 is lossless if possible."""
    loss = 100 - (quality or _DEFAULT_QUALITY)
    if choice.codec == "vp9" and "yuva" in choice.pixel_format:
        loss = 0  # alpha is coded as the colours are, and any loss would change what shows
    crf_of_51 = str(round(min(13 + 0.3 * loss, 51))) if loss else "0"
    crf_of_63 = str(round(14 + 0.45 * loss))
    quantizer = str(1 + loss // 10)
    match choice.encoder:
        case "libx264":
            return {"crf": crf_of_51}
        case "libx265":
            parameters = ["log-level=none"]
            if not loss:
                parameters.append("lossless=1")
            parameters += _hdr_parameters(side_data)
            return {"crf": crf_of_51, "x265-params": ":".join(parameters)}
        case "libvpx-vp9":
            return {
                "crf": crf_of_63 if loss else "0",
                "b": "0",
                "cpu-used": "4",
                "row-mt": "1",
                "lossless": "0" if loss else "1",
            }
        case "libsvtav1":
            return {"crf": crf_of_63 if loss else "1"}
        case "libvpx":
            return {"qmin": "0", "qmax": str(4 + loss // 2), "b": "100M"}
        case "mpeg2video":
            return {"qmin": quantizer, "qmax": quantizer, "strict": "experimental"}
        case "mpeg4" | "mjpeg":
            return {"qmin": quantizer, "qmax": quantizer}
        case "ffv1":
            return {"level": "3"}
    return {}


def _hdr_parameters(side_data: dict[str, bytes]) -> list[str]:
    """Return HDR10's static metadata as x265 parameters."""
    parameters = []
    if mastering := side_data.get("MASTERING_DISPLAY_METADATA"):
        # Ten fractions: x and y of red, green, blue and white, then two luminances.
        *xy, darkest, brightest = (
            n / (d or 1) for n, d in struct.iter_unpack("2i", mastering[:80])
        )
        red, green, blue, white = (
            f"({round(x * 50_000)},{round(y * 50_000)})" for x, y in zip(xy[::2], xy[1::2])
        )
        luminance = f"({round(brightest * 10_000)},{round(darkest * 10_000)})"
        parameters.append(f"master-display=G{green}B{blue}R{red}WP{white}L{luminance}")
    if levels := side_data.get("CONTENT_LIGHT_LEVEL"):
        max_content_level, max_frame_average = struct.unpack_from("2I", levels)
        parameters.append(f"max-cll={max_content_level},{max_frame_average}")
    return parameters
