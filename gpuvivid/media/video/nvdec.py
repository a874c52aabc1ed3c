"""Opens NVDEC in CuPy's context, and hands its frames over without a copy."""

import av
from av.codec.hwaccel import HWAccel

from gpuvivid.engine.picture import Buffer
from gpuvivid.errors import MediaError

_DECODERS = {"libdav1d": "av1", "libaom-av1": "av1", "libvpx-vp9": "vp9"}
"""FFmpeg prefers these libraries, but only its own decoders reach the hardware."""


def hardware_codec(software: av.VideoCodecContext) -> av.VideoCodecContext:
    """Create an NVDEC decoder for the same stream as `software`, on the current device."""
    import cupy

    cupy.cuda.runtime.free(0)  # makes CuPy's context current in this thread
    # FFmpeg refuses the primary context once another library has made it active.
    options: dict[str, object] = {"primary_ctx": "0", "current_ctx": "1"}
    device = HWAccel("cuda", str(cupy.cuda.Device().id), False, options, is_hw_owned=True)
    codec = av.CodecContext.create(_DECODERS.get(software.name, software.name), "r", device)
    assert isinstance(codec, av.VideoCodecContext)
    if not codec.is_hwaccel:
        raise MediaError(f"it has no decoder for {software.name}")
    codec.extradata = software.extradata
    codec.width = software.width
    codec.height = software.height
    if codec.name == "av1":
        # PyAV presets the device's format, and this decoder then never sets the hardware up.
        codec.pix_fmt = software.pix_fmt or "yuv420p"
    return codec


def device_planes(frame: av.VideoFrame) -> tuple[Buffer, Buffer]:
    """Return an NVDEC frame's pitched luma and chroma planes as CuPy arrays, without a copy."""
    import cupy

    if frame.width % 2 or frame.height % 2:
        raise MediaError("PyAV does not export the last chroma sample of an odd-sized device frame")
    # FFmpeg fills the frame on the default stream, and PyAV orders that against no other.
    cupy.cuda.get_current_stream().wait_event(cupy.cuda.Stream.null.record())
    luma, chroma = (cupy.from_dlpack(plane.__dlpack__()) for plane in frame.planes)
    return luma[None, :, :, None], chroma[None]
