"""The rarer forms of ICC profiles, metadata, EXR, HEIF, TIFF and PSD."""

import io
import struct

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from PIL import Image

import gpuvivid as gv
from gpuvivid.color.transfer import LINEAR
from gpuvivid.media.boxes import primary_properties
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.formats import read_still
from gpuvivid.media.stills.heif import _avif_depth
from gpuvivid.media.stills.notes import read_image_metadata
from gpuvivid.media.stills.still import _MAX_ADDED_ERROR, frame_of, with_pixels
from tests.support.images import noise
from tests.support.jxl_samples import matrix_profile, parametric_curve, table_curve
from tests.support.stills import png, profile, psd, table_profile

RGB = noise(16, 16, 3)
FLOATS = noise(16, 16, 3, dtype=np.float32)
LINEAR_CURVE = table_curve([])
CURVES = {
    "identity": LINEAR_CURVE,
    "exponent": table_curve([563]),
    "table": table_curve([0, 3000, 20000, 65535]),
    "type 0": parametric_curve(0, 1.8),
    "type 1": parametric_curve(1, 2.2, 1.1, -0.1),
    "type 2": parametric_curve(2, 2.2, 1.1, -0.1, 0),
    "type 3": parametric_curve(3, 1 / 0.45, 1 / 1.099, 0.099 / 1.099, 1 / 4.5, 0.081),
    "type 4": parametric_curve(4, 2, 0.9, 0, 0.7, 0.5, 0.19, 0),
}


def tiff(pixels, **options):
    output = io.BytesIO()
    tifffile.imwrite(output, pixels, **options)
    return output.getvalue()


def exr(channels, **header):
    output = io.BytesIO()
    planes = {name: np.ascontiguousarray(plane) for name, plane in channels.items()}
    OpenEXR.File({"type": OpenEXR.scanlineimage, **header}, planes).write(output)
    return output.getvalue()


def saved(kind, **options):
    output = io.BytesIO()
    Image.fromarray(RGB).save(output, kind, **options)
    return output.getvalue()


def box(name, body):
    return (8 + len(body)).to_bytes(4) + name + body


@pytest.mark.parametrize("name", CURVES)
def test_a_tone_curve_gives_the_light_that_little_cms_does(name):
    source = matrix_profile([CURVES[name], CURVES["type 0"], CURVES["table"]])
    light = icc.transform(FLOATS, source, matrix_profile([LINEAR_CURVE] * 3), np.float32)
    options = {"photometric": "rgb", "iccprofile": matrix_profile([LINEAR_CURVE] * 3)}
    expected = gv.score_file(tiff(light, **options), measures=["chroma"])["chroma"].mean
    options["iccprofile"] = source
    found = gv.score_file(tiff(FLOATS, **options), measures=["chroma"])["chroma"].mean
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_grey_profile_equals_an_rgb_one_with_its_curve():
    grey = RGB[..., 0]
    grey_profile = bytes(imagecodecs.cms_profile("gray", gamma=1.8))
    files = (
        tiff(grey, iccprofile=grey_profile),
        tiff(np.dstack([grey] * 3), photometric="rgb", iccprofile=profile("adobe_rgb", 1.8)),
    )
    one, three = (gv.score_file(data, measures=["lightness"])["lightness"].mean for data in files)
    assert one == pytest.approx(three, rel=1e-3)


@pytest.mark.parametrize(("code", "name"), [(16, "pq"), (18, "hlg"), (13, "icc")])
def test_only_hdr_codes_in_a_profile_win_over_its_curves(code, name):
    codes = b"cicp" + bytes([0, 0, 0, 0, 9, code, 0, 1])
    tags = icc.profile_tags(matrix_profile([CURVES["type 0"]] * 3, extra=[(b"cicp", codes)]))
    assert tags.transfer.name == name


@pytest.mark.parametrize(
    "damaged",
    [
        matrix_profile([table_curve([65535, 0])] * 3),
        matrix_profile([table_curve([0, 65535])[:-2]] * 3),
        matrix_profile([LINEAR_CURVE] * 3, extra=[(b"rXYZ", b"XYZ " + bytes(16))]),
    ],
    ids=["falling curve", "short curve", "no red"],
)
def test_a_senseless_profile_is_an_error(damaged):
    with pytest.raises(gv.MediaError, match="damaged ICC profile"):
        gv.score_file(tiff(RGB, photometric="rgb", iccprofile=damaged))


def test_alpha_survives_a_table_profile():
    pixels = noise(16, 16, 4)
    data = tiff(pixels, photometric="rgb", extrasamples=[2], iccprofile=table_profile(b"RGB "))
    [converted] = frame_of(read_still("tiff", data)).picture.arrays
    np.testing.assert_array_equal(converted[0, ..., 3], pixels[..., 3].astype(int) * 257)


def test_an_edit_goes_back_through_a_two_way_profile():
    two_way = matrix_profile([CURVES["type 0"]] * 3)
    still = read_still("tiff", tiff(RGB, photometric="rgb", iccprofile=two_way))
    other = noise(16, 16, 3, seed=1)
    working = icc.working_profile()
    edited = icc.transform(other, two_way, working, np.uint16)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(icc, "profile_tags", lambda _: None)  # as if it were built on tables
        written = with_pixels(still, edited).pixels
        unedited = with_pixels(still, icc.transform(RGB, two_way, working, np.uint16)).pixels
    np.testing.assert_array_equal(unedited, RGB)
    reached = icc.transform(written, two_way, working, np.uint16)
    np.testing.assert_allclose(reached / 65535, edited / 65535, atol=_MAX_ADDED_ERROR)


def test_a_grey_exr_is_read_with_its_alpha():
    still = read_still("exr", exr({"Y": FLOATS[..., 0] / 2, "A": np.full((16, 16), 0.5, "f4")}))
    np.testing.assert_allclose(still.pixels[..., 0], FLOATS[..., 0], rtol=1e-6)
    assert still.has_alpha


@pytest.mark.parametrize("depth", [10, 12])
def test_a_deep_avif_without_pixel_information_has_its_depth(depth):
    pixels = RGB.astype(np.uint16) << (depth - 8)
    data = bytes(imagecodecs.avif_encode(pixels, 100, bitspersample=depth, speed=10))
    properties = dict(primary_properties(data))
    del properties[b"pixi"]
    assert _avif_depth(properties) == depth


def test_an_avif_without_a_colour_box_is_read_by_its_bitstream():
    data = bytes(imagecodecs.avif_encode(RGB, 90, primaries=9, transfer=16, speed=10))
    assert read_still("avif", data.replace(b"colrnclx", b"freenclx")).storage.cicp_codes == (9, 16)


def test_premultiplied_heic_is_divided_by_its_alpha():
    pixels = np.full((64, 64, 4), (100, 50, 25, 128), np.uint8)
    output = io.BytesIO()
    pillow_heif.from_bytes("RGBa", (64, 64), pixels.tobytes()).save(output, quality=-1, chroma=444)
    assert read_still("heic", output.getvalue()).pixels[8, 8] == pytest.approx(
        [199, 100, 50, 128], abs=3
    )


def test_white_is_zero_in_an_inverted_tiff():
    still = read_still("tiff", tiff(RGB[..., 0], photometric="miniswhite"))
    expected = Image.open(io.BytesIO(tiff(RGB[..., 0], photometric="miniswhite")))
    np.testing.assert_array_equal(still.pixels[..., 0], expected)


def test_an_unnamed_tiff_channel_is_not_alpha():
    pixels = noise(16, 16, 5)
    data = tiff(pixels, photometric="rgb", planarconfig="contig", extrasamples=[0, 2])
    np.testing.assert_array_equal(read_still("tiff", data).pixels, pixels[..., [0, 1, 2, 4]])


@pytest.mark.parametrize("scale", [1, 256, 257])
def test_a_tiff_palette_is_read_at_any_scale(scale):
    palette = noise(3, 256)
    data = tiff(RGB[..., 0], photometric="palette", colormap=palette.astype(np.uint16) * scale)
    pixels = read_still("tiff", data).pixels
    np.testing.assert_allclose(pixels / np.iinfo(pixels.dtype).max, palette.T[RGB[..., 0]] / 255)


def test_a_float_psd_is_linear_with_its_profiles_primaries():
    adobe = profile("adobe_rgb", 2.2)
    still = read_still("psd", psd(np.moveaxis(FLOATS, 2, 0), icc=adobe))
    np.testing.assert_array_equal(still.pixels, FLOATS)
    assert still.tags.transfer is LINEAR
    assert still.tags.primaries.name == "adobe_rgb"


@pytest.mark.parametrize(("key", "channels"), [(b"Mt16", 4), (b"Lr16", 3)])
def test_a_tagged_block_marks_a_deep_psds_transparency(key, channels):
    data = psd(np.full((4, 2, 2), 65535, np.uint16))
    blocks = bytes(8) + b"8BIM" + key + bytes(4)
    data = data[:34] + len(blocks).to_bytes(4) + blocks + data[44:]
    assert read_still("psd", data).pixels.shape == (2, 2, channels)


def test_an_indexed_psd_is_read_through_its_palette():
    palette = noise(3, 256)
    data = psd(RGB[None, ..., 0], mode=2)
    data = data[:26] + (768).to_bytes(4) + palette.tobytes() + bytes(10) + data[46:]
    np.testing.assert_array_equal(read_still("psd", data).pixels, palette.T[RGB[..., 0]])


PLANES = np.moveaxis(RGB, 2, 0)
UNMERGED = b"8BIM\x04\x21\0\0" + (6).to_bytes(4) + b"\0\0\0\1\0\0"
REFUSED = {
    "channels": lambda: exr({"Z": FLOATS[..., 0]}),
    "integer": lambda: exr(dict(zip("RGB", PLANES.astype(np.uint32)))),
    "only a preview": lambda: tiff(RGB, photometric="rgb", subfiletype=1),
    "CIELAB": lambda: tiff(RGB, photometric="cielab"),
    "spectral": lambda: tiff(noise(4, 4, 7), photometric="minisblack", planarconfig="contig"),
    "int16": lambda: tiff(RGB.astype(np.int16), photometric="rgb"),
    "floats above 1": lambda: tiff(2 * FLOATS, photometric="rgb"),
    "8-bit and 16-bit": lambda: tiff(FLOATS, photometric="rgb", iccprofile=table_profile(b"RGB ")),
    "Lab, duotone": lambda: psd(PLANES, mode=9),
    "ZIP": lambda: psd(PLANES)[:44] + b"\0\2" + bytes(20),
    "Maximize": lambda: psd(PLANES)[:30] + len(UNMERGED).to_bytes(4) + UNMERGED + psd(PLANES)[34:],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(cause):
    with pytest.raises(gv.MediaError, match=cause):
        gv.score_file(REFUSED[cause]())


@pytest.mark.parametrize("is_compressed", [False, True])
def test_jpeg_xl_metadata_is_read_from_plain_and_compressed_boxes(is_compressed):
    exif = b"MM\0*\0\0\0\x08" + bytes(6)
    data = bytes(imagecodecs.jpegxl_encode(RGB, usecontainer=True))
    for name, body in {b"Exif": b"\0\0\0\2.." + exif, b"xml ": b"<x/>"}.items():
        if is_compressed:
            data += box(b"brob", name + bytes(imagecodecs.brotli_encode(body)))
        else:
            data += box(name, body)
    metadata = read_image_metadata("jxl", data, None)
    assert (metadata.exif, metadata.xmp, metadata.others) == (exif, b"<x/>", [])


@pytest.mark.parametrize("kind", ["jpeg", "gif"])
def test_a_comment_is_kept(kind):
    metadata = read_image_metadata(kind, saved(kind, comment="café".encode()), None)
    assert metadata.text == {"Comment": "café"}


def with_segment(marker, body):
    return saved("jpeg", extra=struct.pack(">BBH", 255, marker, 2 + len(body)) + body)


UNWRITABLE = [
    ("jpeg", "extended XMP", lambda: with_segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0")),
    ("jpeg", "content credentials", lambda: with_segment(0xEB, b"JP")),
    ("jpeg", "follows the picture", lambda: 2 * saved("jpeg")),
    ("png", "content credentials", lambda: png(RGB, caBX=b"x")),
    ("png", "cannot be read", lambda: png(RGB, zTXt=b"key\0\0not zlib")),
    ("tiff", "further pages", lambda: tiff(np.stack([RGB, RGB]), photometric="rgb")),
    ("tiff", "layers", lambda: tiff(RGB, photometric="rgb", extratags=[(37724, 7, 8, bytes(8))])),
    ("exr", "further layers", lambda: exr(dict(zip("YZ", np.moveaxis(FLOATS, 2, 0))))),
]


@pytest.mark.parametrize(("kind", "words", "make"), UNWRITABLE)
def test_what_an_edit_would_lose_is_listed(kind, words, make):
    [description] = read_image_metadata(kind, make(), None).others
    assert words in description
