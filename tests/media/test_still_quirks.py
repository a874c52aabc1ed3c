"""Oddities that cost no pixel, and what a still says about itself."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpuvivid as gv
from gpuvivid.color.encoding import Tags
from gpuvivid.media.stills.exif import ADOBE_RGB, exif_orientation, exif_tags
from tests.support.images import chen, noise
from tests.support.jxl import jxl
from tests.support.stills import PICTURE, WRITERS, png
from tests.support.videos import frame_of, write_video

TRUTH = chen(PICTURE).mean()


def saved(pixels, kind, **options):
    output = io.BytesIO()
    Image.fromarray(pixels).save(output, kind, **options)
    return output.getvalue()


def scored(folder, data):
    (folder / "a").write_bytes(data)
    return gv.score_file(folder / "a")


JPEG = saved(PICTURE, "jpeg")
QUIRKS = {
    "stray bytes in the header": JPEG.replace(b"\xff\xdb", b"\1\2\xff\xdb", 1),
    "stray bytes at the end": JPEG[:-2] + bytes(range(200)) + JPEG[-2:],
    "JFIF 2": JPEG.replace(b"JFIF\0\1", b"JFIF\0\2"),
    "odd scan fields": JPEG.replace(b"\3\x11\0\x3f\0", b"\3\x11\0\0\0"),
    "a broken profile marker": JPEG[:2] + b"\xff\xe2\0\x04ab" + JPEG[2:],
    "no end mark": JPEG[:-2],
    "padding": JPEG + bytes(999),
    "a gain map after it": JPEG + saved(PICTURE[::4, ::4, 0], "jpeg"),
    "a second view after it": JPEG + saved(255 - PICTURE // 9, "jpeg"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_jpeg_quirk_changes_nothing_but_does_not_hide_truncation(tmp_path, quirk):
    assert QUIRKS[quirk] != JPEG
    result = scored(tmp_path, QUIRKS[quirk])
    assert (result.status, result.frames) == ("ok", 1)
    assert result["vividness"].mean == pytest.approx(
        chen(Image.open(io.BytesIO(JPEG))).mean(), abs=1e-5
    )
    with pytest.raises(gv.MediaError, match="truncated"):
        scored(tmp_path, QUIRKS[quirk][: len(JPEG) // 2])


def test_bytes_after_the_end_or_a_missing_end_cost_nothing(tmp_path):
    gif = saved(PICTURE, "gif", save_all=True, append_images=[Image.fromarray(PICTURE[::-1])])
    for data in (gif + b"<!-- a server's note -->", png(PICTURE) + b"junk", png(PICTURE)[:-12]):
        result = scored(tmp_path, data)
        assert (result.status, result.overall) == ("ok", pytest.approx(TRUTH, abs=0.005))


@pytest.mark.parametrize(
    "edit",
    [
        (b"-Y 192 +X 256", b"-Y      192 +X      256"),
        (b"FORMAT", b"PRIMARIES=0 0 0 0 0 0 0 0\nFORMAT"),
    ],
)
def test_radiance_headers(tmp_path, edit):
    WRITERS["plain.hdr"](tmp_path / "a")
    result = scored(tmp_path, (tmp_path / "a").read_bytes().replace(*edit))
    assert result.overall == pytest.approx(TRUTH, abs=0.005) and "primaries" in result.assumed


def test_a_glow_keeps_its_colour(tmp_path):
    import OpenEXR

    pixels = np.full((4, 4, 4), (4, 0, 0, 1e-7), np.float16)
    OpenEXR.File({"type": OpenEXR.scanlineimage}, {"RGBA": pixels}).write(str(tmp_path / "a.exr"))
    assert gv.score_file(tmp_path / "a.exr").overall == 1


def test_an_avif_is_cropped_before_it_is_turned(cli, here):
    exif = Image.Exif()
    exif[0x0112] = 6
    filler = bytes(range(64, 92))  # a profile box as long as the crop that takes its place
    data = saved(PICTURE, "avif", quality=100, subsampling="4:4:4", exif=exif, icc_profile=filler)
    (here / "a").write_bytes(
        data.replace(
            b"colrprof" + filler, b"clap" + struct.pack(">8i", 100, 1, 60, 1, 20, 1, -30, 1)
        )
    )
    links = (here / "a").read_bytes()
    start = links.index(b"ipma") + 15
    essential = bytes(b | 128 for b in links[start : start + links[start - 1]])
    (here / "a").write_bytes(links[:start] + essential + links[start + len(essential) :])
    assert cli("map", "a", "a.npy")[0] == 0
    assert np.abs(np.load("a.npy") - np.rot90(chen(PICTURE)[36:96, 98:198], -1)).max() < 0.02


def test_limited_range_avif_keeps_its_blues(tmp_path):
    blue = np.full((64, 64, 3), (40, 40, 220), np.uint8)
    write_video(tmp_path / "a.avif", [frame_of(blue, "yuv420p", "bt2020")], "libsvtav1", "avif")
    assert gv.score_file(tmp_path / "a.avif").overall == pytest.approx(180 / 255, abs=0.008)


@pytest.mark.parametrize("name", ["plain.pfm", "plain.tga", "plain.psd", "plain.jp2"])
def test_rows_run_from_the_top(cli, here, name):
    WRITERS[name](here / name)
    assert (
        cli("map", name, "a.npy")[0] == 0 and np.abs(np.load("a.npy") - chen(PICTURE)).max() < 0.01
    )


def test_grey_and_bilevel_pnm(tmp_path):
    for data, lightness in (
        (b"P5 2 1 65535 \0\0\xff\xff", 50),
        (b"P1 4 1 0 0 0 1\n", 75),
        (b"Pf 1 1 1.0\n" + struct.pack(">f", 1), 100),
    ):
        (tmp_path / "a").write_bytes(data)
        assert gv.score_file(tmp_path / "a", "lightness").overall == pytest.approx(
            lightness, abs=1e-3
        )


def test_animations_at_16_bits_and_in_jpeg_xl(tmp_path):
    frames = 30000 + noise(3, 20, 20, 3, dtype=np.uint16) // 400
    for data in (
        imagecodecs.apng_encode(frames, delay=200),
        jxl(frames, lossless=True, ticks=[200] * 3),
    ):
        result = scored(tmp_path, data)
        assert result["vividness"].mean == pytest.approx(chen(frames).mean(), rel=1e-4)
        assert result.times == pytest.approx([0, 0.2, 0.4])


def test_jpeg_xl_orientation(tmp_path):
    result = scored(tmp_path, jxl([PICTURE], orientation=6))
    assert (result.width, result.height) == (192, 256)


def test_a_folder_scan_names_pictures_that_are_not_read(here):
    for kind in ("ico", "pcx", "sgi", "dds"):
        Image.fromarray(PICTURE).save(f"{kind}-picture", kind)
    (here / "drawing").write_text('<?xml version="1.0"?>\n<svg/>')
    rows = gv.score_dataset(".").table.to_pylist()
    assert [(r["status"], "which is not read" in r["message"]) for r in rows] == [
        ("error", True)
    ] * 5


@given(
    st.binary(max_size=200), st.sampled_from([b"II*\0\x08\0\0\0", b"MM\0*\0\0\0\x08\0\1\x87\x69"])
)
def test_any_exif_gives_an_orientation_and_tags(body, start):
    assert 1 <= exif_orientation(start + body) <= 8 and exif_tags(start + body) in (
        Tags(),
        ADOBE_RGB,
    )
