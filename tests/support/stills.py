"""Writes one picture in each still format and colour space."""

import struct
import zlib

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import tifffile
from PIL import Image

from tests.support.images import photo
from tests.support.jxl import jxl
from tests.support.references import store
from tests.support.videos import frame_of, write_video

PICTURE = photo().repeat(2, 0).repeat(2, 1)
_POINTS = {
    "display_p3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    "adobe_rgb": (0.64, 0.33, 0.21, 0.71, 0.15, 0.06),
    "bt2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
}
_WHITE = (0.3127, 0.329)


def codes(primaries="bt709", transfer="srgb", depth=8):
    return np.rint(store(PICTURE / 255, primaries, transfer).clip(0, 1) * (2**depth - 1)).astype(
        "u1" if depth == 8 else "u2"
    )


def linear_srgb():
    return store(PICTURE / 255, "bt709", "linear").astype("f4")


def profile(primaries, gamma):
    """Made by Little CMS."""
    points = np.column_stack([np.reshape(_POINTS[primaries], (3, 2)), np.ones(3)]).ravel().tolist()
    return bytes(
        imagecodecs.cms_profile("rgb", whitepoint=(*_WHITE, 1), primaries=points, gamma=gamma)
    )


def table_profile(space):
    """A profile that holds only look-up tables: to XYZ from linear RGB, or from plain CMYK."""
    inputs = 3 if space == b"RGB " else 4
    grid = np.stack(np.meshgrid(*[[0, 1]] * inputs, indexing="ij"), -1).reshape(-1, inputs)
    light = grid if inputs == 3 else (1 - grid[:, :3]) * (1 - grid[:, 3:])
    to_d50 = [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]]
    ramp = struct.pack(">2H", 0, 65535)
    table = b"mft2" + struct.pack(
        ">4x3Bx9i2H", inputs, 3, 2, *(65536 * np.eye(3, dtype=int).ravel()), 2, 2
    )
    table += (
        ramp * inputs
        + np.rint(light @ np.transpose(to_d50) * 32768).astype(">u2").tobytes()
        + ramp * 3
    )
    header = struct.pack(
        ">I4xI4s4s4s12x4s28x3i48x",
        156 + len(table),
        0x02100000,
        b"scnr",
        space,
        b"XYZ ",
        b"acsp",
        63190,
        65536,
        54061,
    )
    return (
        header
        + struct.pack(">I4sII4sII", 2, b"A2B0", 156, len(table), b"A2B1", 156, len(table))
        + table
    )


def png(pixels, **chunks):
    data = bytes(imagecodecs.png_encode(pixels))
    extra = (
        struct.pack(">I", len(body))
        + name.encode()
        + body
        + struct.pack(">I", zlib.crc32(name.encode() + body))
        for name, body in chunks.items()
    )
    return b"".join([data[:33], *extra, data[33:]])


def _pillow(pixels, kind, **options):
    return lambda path: Image.fromarray(pixels()).save(path, kind, **options)


def _bytes(make):
    return lambda path: path.write_bytes(make())


def _heic(pixels, mode, **options):
    return lambda path: pillow_heif.from_bytes(mode, (256, 192), pixels().tobytes()).save(
        path, quality=95, chroma=444, **options
    )


def _exr(path):
    light = store(PICTURE / 255, "bt2020", "linear")
    pixels = (0.5 * np.dstack([light, np.ones(light.shape[:2])])).astype(np.float16)
    with OpenEXR.File(
        {"type": OpenEXR.scanlineimage, "chromaticities": (*_POINTS["bt2020"], *_WHITE)},
        {"RGBA": pixels},
    ) as file:
        file.write(str(path))


def _cmyk(path):
    inks = np.dstack([65535 - codes("bt709", "linear", 16), np.zeros(PICTURE.shape[:2], np.uint16)])
    tifffile.imwrite(path, inks, photometric="separated", iccprofile=table_profile(b"CMYK"))


def _premultiplied(path):
    half = np.dstack([codes(depth=16), np.full(PICTURE.shape[:2], 65535, np.uint16)]) // 2
    tifffile.imwrite(path, half, photometric="rgb", extrasamples=["assocalpha"])


_ADOBE = {"icc_profile": profile("adobe_rgb", 563 / 256)}
_CHRM = struct.pack(">8I", *(round(1e5 * x) for x in (*_WHITE, *_POINTS["display_p3"])))
WRITERS = {
    "plain.jpg": _pillow(codes, "JPEG", quality=98, subsampling=0),
    "progressive.jpg": _pillow(codes, "JPEG", quality=98, progressive=True),
    "adobe.jpg": _pillow(
        lambda: codes("adobe_rgb", "adobe"), "JPEG", quality=98, subsampling=0, **_ADOBE
    ),
    "cmyk.jpg": lambda path: Image.fromarray(PICTURE).convert("CMYK").save(path, quality=98),
    "12-bit.jpg": _bytes(
        lambda: imagecodecs.jpeg8_encode(codes(depth=12), 98, bitspersample=12, subsampling="444")
    ),
    "plain.bmp": _pillow(codes, "BMP"),
    "palette.gif": _pillow(codes, "GIF"),
    "palette.png": lambda path: Image.fromarray(PICTURE).quantize().save(path),
    "adobe.png": _pillow(lambda: codes("adobe_rgb", "adobe"), "PNG", **_ADOBE),
    "pq.png": _bytes(
        lambda: png(
            codes("bt2020", "pq", 16), cICP=bytes([9, 16, 0, 1]), gAMA=struct.pack(">I", 100000)
        )
    ),
    "hlg.png": _bytes(lambda: png(codes("bt2020", "hlg", 16), cICP=bytes([9, 18, 0, 1]))),
    "gamma.png": _bytes(
        lambda: png(codes("display_p3", "linear", 16), gAMA=struct.pack(">I", 100000), cHRM=_CHRM)
    ),
    "gamma22.png": _bytes(lambda: png(codes(), gAMA=struct.pack(">I", 45455))),
    "adobe.webp": _pillow(lambda: codes("adobe_rgb", "adobe"), "WEBP", lossless=True, **_ADOBE),
    "lossy.webp": _pillow(codes, "WEBP", quality=98),
    "adobe.avif": _pillow(
        lambda: codes("adobe_rgb", "adobe"), "AVIF", quality=95, subsampling="4:4:4", **_ADOBE
    ),
    "pq.avif": _bytes(
        lambda: imagecodecs.avif_encode(
            codes("bt2020", "pq", 10),
            95,
            speed=9,
            bitspersample=10,
            primaries=9,
            transfer=16,
            matrix=9,
        )
    ),
    "adobe.heic": _heic(lambda: codes("adobe_rgb", "adobe"), "RGB", **_ADOBE),
    "hlg.heic": _heic(
        lambda: codes("bt2020", "hlg", 16),
        "RGB;16",
        color_primaries=9,
        transfer_characteristics=18,
        matrix_coefficients=9,
    ),
    "planar.tif": lambda path: tifffile.imwrite(
        path,
        codes(depth=16).transpose(2, 0, 1),
        photometric="rgb",
        byteorder=">",
        compression="lzw",
    ),
    "palette.tif": lambda path: Image.fromarray(PICTURE).quantize().save(path),
    "jpeg.tif": lambda path: tifffile.imwrite(
        path, PICTURE, compression="jpeg", compressionargs={"level": 98}
    ),
    "float.tif": lambda path: tifffile.imwrite(
        path, (PICTURE / 255).astype("f4"), photometric="rgb"
    ),
    "linear.tif": lambda path: tifffile.imwrite(
        path, codes("bt2020", "linear", 16), iccprofile=profile("bt2020", 1.0)
    ),
    "table.tif": lambda path: tifffile.imwrite(
        path, codes("bt709", "linear", 16), iccprofile=table_profile(b"RGB ")
    ),
    "cmyk.tif": _cmyk,
    "premultiplied.tif": _premultiplied,
    "wide.exr": _exr,
    "plain.hdr": _bytes(lambda: imagecodecs.rgbe_encode(linear_srgb())),
}


def psd(planes, mode=3, icc=b"", layers=0, packed=False):
    resource = (
        b"8BIM\x04\x0f\0\0" + len(icc).to_bytes(4) + icc + bytes(len(icc) % 2) if icc else b""
    )
    rows = [row.astype(row.dtype.newbyteorder(">")).tobytes() for plane in planes for row in plane]
    if packed:
        rows = [bytes(imagecodecs.packbits_encode(row)) for row in rows]
        rows.insert(0, b"".join(len(row).to_bytes(2) for row in rows))
    header = struct.pack(">4sH6xHIIHH4x", b"8BPS", 1, *planes.shape, 8 * planes.itemsize, mode)
    return b"".join(
        [
            header,
            len(resource).to_bytes(4),
            resource,
            struct.pack(">IIhH", 6, 2, layers, packed),
            *rows,
        ]
    )


def _dcf(path):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 65535, 0xA005: {1: "R03"}}
    Image.fromarray(codes("adobe_rgb", "adobe")).save(path, quality=98, subsampling=0, exif=exif)


def _jp2_with_profile():
    data, icc = (
        bytes(imagecodecs.jpeg2k_encode(codes("adobe_rgb", "adobe"), codecformat="jp2")),
        _ADOBE["icc_profile"],
    )
    header, color = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    size = (int.from_bytes(data[header : header + 4]) + len(icc) - 4).to_bytes(4)
    box = (11 + len(icc)).to_bytes(4) + b"colr\2\0\0" + icc
    return data[:header] + size + data[header + 4 : color] + box + data[color + 15 :]


def _limited_avif(path):
    write_video(path, [frame_of(PICTURE, "yuv420p", "bt2020")], "libsvtav1", "avif")


READ_ONLY = {
    "dcf.jpg": _dcf,
    "limited.avif": _limited_avif,
    "plain.jxl": _bytes(lambda: imagecodecs.jpegxl_encode(PICTURE, 98)),
    "pq.jxl": _bytes(lambda: jxl([linear_srgb() * np.float32(203 / 255)], 9, 16)),
    "hlg.jxl": _bytes(lambda: jxl([codes("bt2020", "hlg", 16)], 9, 18, lossless=True)),
    "p3.jxl": _bytes(lambda: jxl([PICTURE], 11)),
    "lossy-adobe.jxl": _bytes(lambda: jxl([PICTURE], profile=_ADOBE["icc_profile"])),
    "adobe.jxl": _bytes(
        lambda: jxl([codes("adobe_rgb", "adobe")], profile=_ADOBE["icc_profile"], lossless=True)
    ),
    "plain.jp2": _pillow(codes, "JPEG2000"),
    "12-bit.j2k": _bytes(
        lambda: imagecodecs.jpeg2k_encode(codes(depth=12), codecformat="j2k", bitspersample=12)
    ),
    "adobe.jp2": _bytes(_jp2_with_profile),
    "plain.ppm": _pillow(codes, "PPM"),
    "deep.ppm": _bytes(
        lambda: b"P6\n# note\n256 192\n1023\n" + codes(depth=10).astype(">u2").tobytes()
    ),
    "text.ppm": _bytes(
        lambda: b"P3 256 192 255\n" + " ".join(map(str, PICTURE.ravel())).encode() + b"\n"
    ),
    "plain.pam": _bytes(
        lambda: (
            b"P7\nWIDTH 256\nHEIGHT 192\nDEPTH 3\nMAXVAL 255\nTUPLTYPE RGB\nENDHDR\n"
            + PICTURE.tobytes()
        )
    ),
    "plain.pfm": _bytes(
        lambda: (
            b"PF\n256 192\n-1.0\n"
            + store(PICTURE[::-1] / 255, "bt709", "linear").astype("<f4").tobytes()
        )
    ),
    "plain.tga": _pillow(codes, "TGA"),
    "packed.tga": _pillow(codes, "TGA", compression="tga_rle"),
    "plain.qoi": _pillow(codes, "QOI"),
    "plain.psd": _bytes(lambda: psd(PICTURE.transpose(2, 0, 1), packed=True)),
    "selection.psd": _bytes(
        lambda: psd(np.dstack([PICTURE, 0 * PICTURE[..., 0]]).transpose(2, 0, 1))
    ),
    "adobe.psd": _bytes(
        lambda: psd(codes("adobe_rgb", "adobe", 16).transpose(2, 0, 1), icc=_ADOBE["icc_profile"])
    ),
    "cmyk.psd": _bytes(
        lambda: psd(np.dstack([PICTURE, 255 + 0 * PICTURE[..., 0]]).transpose(2, 0, 1), 4)
    ),
    "matted.psd": _bytes(
        lambda: psd(
            np.dstack([32768 + codes(depth=16) // 2, np.full((192, 256), 32768, "u2")]).transpose(
                2, 0, 1
            ),
            layers=-1,
        )
    ),
}
WRITERS |= READ_ONLY
