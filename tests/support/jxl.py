"""Writes JPEG XL with a colour encoding, which imagecodecs's own function cannot."""

import ctypes
import struct

from gpuvivid.media.stills.jxl import library


def jxl(frames, primaries=1, transfer=13, profile=None, lossless=False, ticks=None, orientation=1):
    lib, first = library(), frames[0]
    for name in ("JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
        getattr(lib, name).restype = ctypes.c_void_p
    encoder, info = ctypes.c_void_p(lib.JxlEncoderCreate(None)), (ctypes.c_uint32 * 64)()
    lib.JxlEncoderInitBasicInfo(info)
    info[1], info[2], info[3], info[9] = (
        first.shape[1],
        first.shape[0],
        8 * first.itemsize,
        lossless,
    )
    info[11], info[12], info[20], info[21] = bool(ticks), orientation, 1000, 1
    assert not lib.JxlEncoderSetBasicInfo(encoder, info)
    if profile:
        assert not lib.JxlEncoderSetICCProfile(encoder, profile, ctypes.c_size_t(len(profile)))
    else:
        assert not lib.JxlEncoderSetColorEncoding(
            encoder, struct.pack("2I2dI6dIdI4x", 0, 1, 0, 0, primaries, *[0] * 6, transfer, 0, 1)
        )
    settings = ctypes.c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
    lib.JxlEncoderSetFrameDistance(settings, ctypes.c_float(0.2))
    lib.JxlEncoderSetFrameLossless(settings, lossless)
    for number, pixels in enumerate(frames):
        header = (ctypes.c_uint32 * 32)()
        lib.JxlEncoderInitFrameHeader(header)
        header[0] = ticks[number] if ticks else 0
        lib.JxlEncoderSetFrameHeader(settings, header)
        form = struct.pack("3IN", 3, 1 + pixels.itemsize, 0, 0)
        assert not lib.JxlEncoderAddImageFrame(
            settings, form, pixels.tobytes(), ctypes.c_size_t(pixels.nbytes)
        )
    lib.JxlEncoderCloseInput(encoder)
    output = ctypes.create_string_buffer(1 << 21)
    at, room = ctypes.c_void_p(ctypes.addressof(output)), ctypes.c_size_t(len(output))
    assert not lib.JxlEncoderProcessOutput(encoder, ctypes.byref(at), ctypes.byref(room))
    lib.JxlEncoderDestroy(encoder)
    return output.raw[: len(output) - room.value]
