"""A decoded frame's planes as a picture, with no copy and no conversion to RGB."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import av
import av.filter
import numpy as np

from gpuvivid.color.encoding import Encoding, Tags, apply_tags
from gpuvivid.engine.picture import ABSENT, Layout, Picture, beside, packed_layout, to_host
from gpuvivid.errors import MediaError
from gpuvivid.media import cicp
from gpuvivid.media.video.nvdec import device_planes

_SUBSAMPLING = {
    "444": (0, 0),
    "422": (1, 0),
    "420": (1, 1),
    "440": (0, 1),
    "411": (2, 0),
    "410": (2, 2),
}
_PAIRED = {"nv12": "420", "nv21": "420", "nv16": "422", "nv24": "444", "nv42": "444"}
_PACKED = {
    **{order + "24": order for order in ("rgb", "bgr")},
    **{order: order for order in ("rgba", "bgra", "argb", "abgr", "rgb0", "bgr0", "0rgb", "0bgr")},
    "rgb48le": "rgb",
    "bgr48le": "bgr",
    "rgba64le": "rgba",
    "bgra64le": "bgra",
}


COLOR_TAGS = ("color_primaries", "color_trc", "colorspace", "color_range")


class PixelFormat(NamedTuple):
    storage: Encoding
    layout: Layout
    channels: tuple[int, ...]
    """In each plane."""
    is_rgb: bool = False


def _storage(model: str, depth: int, shift: int = 0) -> Encoding:
    return Encoding("u1" if depth == 8 else "u2", depth, model, shift=shift)


@lru_cache(maxsize=64)
def pixel_format(name: str) -> PixelFormat | None:
    """None for a format that must be repacked first."""
    if match := re.fullmatch(r"(?:yuv(a|j|)(4\d\d)|gbr(a|))p(?:(9|1[0246])le)?", name):
        depth, has_alpha = int(match[4] or 8), "a" in (match[1], match[3])
        a, b, c = (0, 1, 2) if match[2] else (2, 0, 1)
        places = (a, 0), (b, 0), (c, 0), (3, 0) if has_alpha else ABSENT
        layout = Layout(places, _SUBSAMPLING[match[2] or "444"])
        storage = _storage("ycbcr" if match[2] else "rgb", depth)
        return PixelFormat(storage, layout, (1,) * (3 + has_alpha), not match[2])
    if (match := re.fullmatch(r"p([024])(1[026])le", name)) or name in _PAIRED:
        depth, swapped = int(match[2]) if match else 8, name in ("nv21", "nv42")
        subsampling = ("420", "422", "444")[int(match[1]) // 2] if match else _PAIRED[name]
        places = (0, 0), (1, int(swapped)), (1, int(not swapped)), ABSENT
        storage = _storage("ycbcr", depth, -depth % 8)
        return PixelFormat(storage, Layout(places, _SUBSAMPLING[subsampling]), (1, 2))
    if match := re.fullmatch(r"gray(?:(9|1[0246])le)?|ya(8|16)(?:le)?", name):
        channels = 2 if match[2] else 1
        storage = _storage("rgb", int(match[1] or match[2] or 8))
        return PixelFormat(storage, packed_layout(channels), (channels,))
    if order := _PACKED.get(name):
        red, green, blue, alpha = ((0, order.index(c)) if c in order else ABSENT for c in "rgba")
        storage = _storage("rgb", 16 if name.endswith("le") else 8)
        return PixelFormat(storage, Layout((red, green, blue, alpha)), (len(order),), True)
    return None


def readable(frame: Any) -> Any:
    """The frame, repacked without loss if its layout is a rare one."""
    form = frame.format
    if form.name == "cuda":
        return frame
    if pixel_format(form.name):
        return frame if frame.planes[0].line_size > 0 else _top_down(frame)
    deep = max(component.bits for component in form.components) > 8
    if re.search(r"f(16|32)", form.name):
        raise MediaError(f"its pixel format, {form.name}, is not read")
    if form.is_rgb or form.has_palette or form.name.startswith(("mono", "xyz")):
        return frame.reformat(format="rgba64le" if deep else "rgba")
    if pixel_format(little := re.sub("be$", "le", form.name)):
        return frame.reformat(format=little)
    subsampling = "422" if form.chroma_width(16) == 8 else "444"
    return frame.reformat(format=f"yuv{subsampling}p" + ("16le" if deep else ""))


def _top_down(frame: Any) -> Any:
    """A copy of a frame whose rows run backward in memory, as those of raw AVI do."""
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("copy"), graph.add("buffersink")).configure()
    graph.push(frame)
    return graph.pull()


def format_name(frame: Any) -> str:
    name: str = frame.format.name
    return frame.sw_format.name if name == "cuda" else name


def encoding_of(
    name: str, tags: Tags, overrides: Tags, width: int, height: int
) -> tuple[Encoding, tuple[str, ...]]:
    form = pixel_format(name)
    if form is None:
        raise MediaError(f"its pixel format, {name}, is not read")
    if form.is_rgb or name.startswith("yuvj"):
        tags = tags._replace(
            range="full"
        )  # whatever RGB streams claim, their encoders do not scale
    return apply_tags(form.storage, overrides.over(tags), width, height, "limited")


def picture_of(frame: Any, form: PixelFormat, encoding: Encoding) -> Picture:
    if frame.format.name == "cuda":
        return Picture(device_planes(frame), form.layout, encoding)
    return host_picture(frame, form, encoding)


def host_picture(frame: Any, form: PixelFormat, encoding: Encoding) -> Picture:
    dtype = np.dtype(encoding.dtype)
    step = dtype.itemsize
    arrays = [
        np.ndarray(
            (1, plane.height, plane.width, n), dtype, plane, 0, (0, plane.line_size, n * step, step)
        )
        for plane, n in zip(frame.planes, form.channels)
    ]
    return Picture(tuple(arrays), form.layout, encoding)


def side_data(frame: Any) -> dict[str, bytes]:
    try:
        return {kind.name: bytes(data) for kind, data in frame.side_data.items()}
    except (ValueError, av.error.FFmpegError):  # a kind that is newer than PyAV
        return {}


def orientation_of(display_matrix: bytes | None) -> int:
    """The nearest of EXIF's eight."""
    if not display_matrix:
        return 1
    a, b, _, c, d = np.frombuffer(display_matrix, np.int32)[:5].tolist()
    if abs(a) >= abs(b):
        return (1 if d >= 0 else 4) if a >= 0 else (2 if d >= 0 else 3)
    return (5 if c > 0 else 6) if b > 0 else (8 if c > 0 else 7)


def tags_of(primaries: int, transfer: int, matrix: int, color_range: int) -> Tags:
    return cicp.tags_of(primaries, transfer, matrix, {1: "limited", 2: "full"}.get(color_range))


def picture_of_frame(raw: Any, overrides: Tags) -> Picture:
    """A frame from the user's own decoder."""
    frame, tags = readable(raw), tags_of(*(getattr(raw, tag) for tag in COLOR_TAGS))
    encoding, _ = encoding_of(format_name(frame), tags, overrides, frame.width, frame.height)
    form = pixel_format(format_name(frame))
    assert form is not None
    return picture_of(frame, form, encoding)


def write_colors(edited: Picture, target: Picture) -> None:
    is_grey = target.layout.places[0] == target.layout.places[1]
    for c in (1,) if is_grey else (0, 1, 2):
        channel = target.channel(c)
        assert channel is not None
        channel[...] = beside(edited.channel(c), channel)


def frame_like(edited: Picture, raw: Any, name: str = "") -> Any:
    """A new frame with these pixels, and the tags, time and perhaps format of `raw`."""
    name, (_, rows, columns) = name or format_name(readable(raw)), edited.shape
    frame, form = av.VideoFrame(columns, rows, name), pixel_format(name)
    assert form is not None
    target = picture_of(frame, form, edited.encoding)
    write_colors(edited, target)
    if (alpha := target.channel(3)) is not None:
        alpha[...] = to_host(edited.channel(3))
    for field in (*COLOR_TAGS, "pts", "duration", "time_base"):
        if getattr(raw, field) is not None:
            setattr(frame, field, getattr(raw, field))
    return frame
