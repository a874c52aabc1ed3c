"""A decoded frame's planes as a picture, with no copy and no conversion to RGB."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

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
_SEMI_PLANAR = {"nv12": "420", "nv21": "420", "nv16": "422", "nv24": "444", "nv42": "444"}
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
    """How one of FFmpeg's pixel formats stores its samples."""

    storage: Encoding
    layout: Layout
    channels: tuple[int, ...]
    """The number of channels in each plane."""
    is_rgb: bool = False


def _storage(model: str, depth: int, shift: int = 0) -> Encoding:
    return Encoding("u1" if depth == 8 else "u2", depth, model, shift=shift)


@lru_cache(maxsize=64)
def pixel_format(name: str) -> PixelFormat | None:
    """Describe the FFmpeg pixel format of this name, or return None if it must be repacked."""
    return _planar(name) or _semi_planar(name) or _gray(name) or _packed_rgb(name)


def require_pixel_format(name: str) -> PixelFormat:
    """Describe the FFmpeg pixel format of this name, or raise if it is not read."""
    form = pixel_format(name)
    if form is None:
        raise MediaError(f"its pixel format, {name}, is not read")
    return form


def _planar(name: str) -> PixelFormat | None:
    """Describe a format with a plane for each channel, such as yuv420p10le or gbrap."""
    match = re.fullmatch(r"(?:yuv[aj]?(?P<chroma>4\d\d)|gbra?)p(?:(?P<depth>9|1[0246])le)?", name)
    if not match:
        return None
    is_rgb = name.startswith("gbr")
    has_alpha = name.startswith(("yuva", "gbra"))
    first, second, third = (2, 0, 1) if is_rgb else (0, 1, 2)
    places = (first, 0), (second, 0), (third, 0), (3, 0) if has_alpha else ABSENT
    return PixelFormat(
        storage=_storage("rgb" if is_rgb else "ycbcr", int(match["depth"] or 8)),
        layout=Layout(places, _SUBSAMPLING[match["chroma"] or "444"]),
        channels=(1, 1, 1, 1) if has_alpha else (1, 1, 1),
        is_rgb=is_rgb,
    )


def _semi_planar(name: str) -> PixelFormat | None:
    """Describe a format with Cb and Cr interleaved in one plane, such as nv12 or p010le."""
    if match := re.fullmatch(r"p(?P<chroma>[024])(?P<depth>1[026])le", name):
        depth = int(match["depth"])
        subsampling = {"0": "420", "2": "422", "4": "444"}[match["chroma"]]
    elif name in _SEMI_PLANAR:
        depth = 8
        subsampling = _SEMI_PLANAR[name]
    else:
        return None
    cb, cr = (1, 0) if name in ("nv21", "nv42") else (0, 1)
    return PixelFormat(
        storage=_storage("ycbcr", depth, shift=-depth % 8),  # samples fill the high bits
        layout=Layout(((0, 0), (1, cb), (1, cr), ABSENT), _SUBSAMPLING[subsampling]),
        channels=(1, 2),
    )


def _gray(name: str) -> PixelFormat | None:
    match = re.fullmatch(r"gray(?:(?P<depth>9|1[0246])le)?|ya(?P<alpha_depth>8|16)(?:le)?", name)
    if not match:
        return None
    channels = 2 if match["alpha_depth"] else 1
    return PixelFormat(
        storage=_storage("rgb", int(match["depth"] or match["alpha_depth"] or 8)),
        layout=packed_layout(channels),
        channels=(channels,),
    )


def _packed_rgb(name: str) -> PixelFormat | None:
    order = _PACKED.get(name)
    if not order:
        return None
    red, green, blue, alpha = ((0, order.index(c)) if c in order else ABSENT for c in "rgba")
    return PixelFormat(
        storage=_storage("rgb", 16 if name.endswith("le") else 8),
        layout=Layout((red, green, blue, alpha)),
        channels=(len(order),),
        is_rgb=True,
    )


def readable(frame: av.VideoFrame) -> av.VideoFrame:
    """Return the frame, repacked without loss if its planes cannot be read as they are."""
    form = frame.format
    if form.name == "cuda":
        return frame
    if pixel_format(form.name):
        return frame if frame.planes[0].line_size > 0 else _top_down(frame)
    is_deep = max(component.bits for component in form.components) > 8
    if re.search(r"f(16|32)", form.name):
        raise MediaError(f"its pixel format, {form.name}, is not read")
    if form.is_rgb or form.has_palette or form.name.startswith(("mono", "xyz")):
        return frame.reformat(format="rgba64le" if is_deep else "rgba")
    if pixel_format(little_endian := re.sub("be$", "le", form.name)):
        return frame.reformat(format=little_endian)
    subsampling = "422" if form.chroma_width(16) == 8 else "444"
    return frame.reformat(format=f"yuv{subsampling}p" + ("16le" if is_deep else ""))


def _top_down(frame: av.VideoFrame) -> av.VideoFrame:
    """Copy a frame whose rows run backward in memory, as those of raw AVI do."""
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("copy"), graph.add("buffersink")).configure()
    graph.push(frame)
    copy = graph.pull()
    assert isinstance(copy, av.VideoFrame)
    return copy


def format_name(frame: av.VideoFrame) -> str:
    """Return the name of a frame's pixel format. For a CUDA frame, it is that of its planes."""
    name = frame.format.name
    if name == "cuda" and frame.sw_format is not None:
        return frame.sw_format.name
    return name


def encoding_of(
    name: str, tags: Tags, overrides: Tags, width: int, height: int
) -> tuple[Encoding, tuple[str, ...]]:
    """Return the colour encoding of frames in this format, and the tags that were assumed."""
    form = require_pixel_format(name)
    # Whatever range RGB streams claim, their encoders do not scale.
    if form.is_rgb or name.startswith("yuvj"):
        tags = tags._replace(range="full")
    return apply_tags(form.storage, overrides.over(tags), width, height, "limited")


def picture_of(frame: av.VideoFrame, form: PixelFormat, encoding: Encoding) -> Picture:
    """Return a view of a frame's planes, on the host or the device."""
    if frame.format.name == "cuda":
        return Picture(device_planes(frame), form.layout, encoding)
    return host_picture(frame, form, encoding)


def host_picture(frame: av.VideoFrame, form: PixelFormat, encoding: Encoding) -> Picture:
    """Return a view of the planes of a frame in host memory."""
    dtype = np.dtype(encoding.dtype)
    sample_bytes = dtype.itemsize
    arrays = []
    for plane, channels in zip(frame.planes, form.channels):
        shape = 1, plane.height, plane.width, channels
        strides = 0, plane.line_size, channels * sample_bytes, sample_bytes
        # NumPy's stubs do not list every kind of buffer.
        arrays.append(np.ndarray(shape, dtype, plane, 0, strides))  # type: ignore[arg-type]
    return Picture(tuple(arrays), form.layout, encoding)


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """Return a frame's side data, by FFmpeg's name for each kind."""
    try:
        return {kind.name: bytes(data) for kind, data in frame.side_data.items()}
    except (ValueError, av.error.FFmpegError):  # a kind that is newer than PyAV
        return {}


def orientation_of(display_matrix: bytes | None) -> int:
    """Return the EXIF orientation, 1 to 8, that is nearest to an FFmpeg display matrix."""
    if not display_matrix:
        return 1
    a, b, _, c, d = np.frombuffer(display_matrix, np.int32)[:5].tolist()
    if abs(a) >= abs(b):  # rows stay rows; a and d are negative where an axis is reversed
        if a >= 0:
            return 1 if d >= 0 else 4
        return 2 if d >= 0 else 3
    if b > 0:
        return 5 if c > 0 else 6
    return 8 if c > 0 else 7


def frame_tags(frame: av.VideoFrame) -> Tags:
    """Return the colour tags that a frame states."""
    return cicp.tags_of(
        primaries=frame.color_primaries,
        transfer=frame.color_trc,
        matrix=frame.colorspace,
        range={1: "limited", 2: "full"}.get(frame.color_range),
    )


def picture_of_frame(raw: av.VideoFrame, overrides: Tags) -> Picture:
    """Return the picture in a frame that the user decoded."""
    frame = readable(raw)
    name = format_name(frame)
    encoding, _ = encoding_of(name, frame_tags(raw), overrides, frame.width, frame.height)
    return picture_of(frame, require_pixel_format(name), encoding)


def write_colors(edited: Picture, target: Picture) -> None:
    """Copy the colour channels of `edited` into `target`, leaving its alpha alone."""
    is_grey = target.layout.places[0] == target.layout.places[1]
    for c in (1,) if is_grey else (0, 1, 2):
        channel = target.channel(c)
        assert channel is not None
        channel[...] = beside(edited.channel(c), channel)


def frame_like(edited: Picture, raw: av.VideoFrame, name: str = "") -> av.VideoFrame:
    """Return a new frame with these pixels, and the tags and time of `raw`.

    Its pixel format is `name`, or else that of `raw`.
    """
    name = name or format_name(readable(raw))
    _, rows, columns = edited.shape
    frame = av.VideoFrame(columns, rows, name)
    target = picture_of(frame, require_pixel_format(name), edited.encoding)
    write_colors(edited, target)
    if (alpha := target.channel(3)) is not None:
        alpha[...] = to_host(edited.channel(3))
    for field in (*COLOR_TAGS, "pts", "duration", "time_base"):
        if getattr(raw, field) is not None:
            setattr(frame, field, getattr(raw, field))
    return frame
