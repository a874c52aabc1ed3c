import io
import struct
import zlib
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpuvivid as gv
from gpuvivid.color.encoding import Tags
from gpuvivid.media.source import LocalFile
from gpuvivid.media.stills import icc
from gpuvivid.media.stills.formats import read_still
from gpuvivid.media.video.damage import structural_damage
from tests.support.images import EXAMPLES, chen, noise
from tests.support.stills import PICTURE, WRITERS, png, profile


@pytest.mark.parametrize("name", WRITERS)
def test_one_picture_scores_the_same_however_it_is_stored(backend, tmp_path, name):
    WRITERS[name](tmp_path / name)
    result = gv.score_file((tmp_path / name).rename(tmp_path / "WRONG.MP4"), backend=backend)
    assert (result.status, result.frames, result.width, result.height) == ("ok", 1, 256, 192)
    assert result["vividness"].mean == pytest.approx(chen(PICTURE).mean(), abs=0.005)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_image_is_an_error(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.raises(gv.MediaError, match=r"truncated|damaged"):
        gv.score_file(path)


def test_16_bits_stay_16_bits(tmp_path):
    image = 30000 + noise(20, 20, 3, dtype=np.uint16) // 400
    (tmp_path / "a.png").write_bytes(png(image))
    tifffile.imwrite(tmp_path / "a.tif", image)
    for name in ("a.png", "a.tif"):
        assert gv.score_file(tmp_path / name)["vividness"].mean == pytest.approx(
            chen(image).mean(), rel=1e-5
        )


@pytest.mark.parametrize("kind", ["jpeg", "png", "webp", "tiff", "avif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_maps_sizes_and_crops_follow_orientation(cli, here, kind, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PICTURE).save(
        "a", kind, exif=exif, **({} if kind == "tiff" else {"quality": 98})
    )
    p = chen(PICTURE)  # EXIF's own table: where the stored first row and first column are shown
    shown = [p, p[:, ::-1], p[::-1, ::-1], p[::-1], p.T, p[::-1].T, p[::-1, ::-1].T, p.T[::-1]][
        orientation - 1
    ]
    assert cli("map", "a", "a.npy")[0] == 0
    assert np.abs(np.load("a.npy") - shown).mean() < 0.02
    result = gv.score_file("a", crop="60x40+10+20")
    assert (result.height, result.width) == shown.shape
    assert result["vividness"].mean == pytest.approx(
        np.load("a.npy")[20:60, 10:70].mean(), abs=1e-6
    )


@pytest.mark.parametrize("kind", ["png", "webp", "tiff", "gif", "keyed"])
def test_transparent_pixels_are_left_out(tmp_path, kind):
    rgba = np.full((8, 8, 4), (200, 100, 100, 255), np.uint8)
    rgba[:5] = (0, 255, 0, 0)
    if kind == "keyed":
        Image.fromarray(rgba[..., :3]).save(tmp_path / "a", "png", transparency=(0, 255, 0))
    else:
        Image.fromarray(rgba).save(tmp_path / "a", kind, lossless=True)
    score = gv.score_file(tmp_path / "a")["vividness"]
    assert (score.pixels, score.mean) == (24, pytest.approx(100 / 255))


def test_a_wholly_transparent_image_is_skipped(tmp_path):
    Image.new("RGBA", (4, 4)).save(tmp_path / "a.png")
    assert gv.score_file(tmp_path / "a.png").status == "skipped"


@pytest.mark.parametrize("kind", ["gif", "webp", "png", "avif"])
def test_animations_count_as_video(tmp_path, kind):
    first, *rest = (Image.new("RGB", (32, 32), (51 * n, 0, 0)) for n in (1, 2, 5))
    first.save(
        path := tmp_path / "a",
        kind,
        save_all=True,
        append_images=rest,
        duration=[100, 500, 200],
        lossless=True,
        quality=100,
    )
    result = gv.score_file(path)
    assert result["vividness"].per_frame == pytest.approx([0.2, 0.4, 1], abs=0.01)
    assert result.times == pytest.approx([0, 0.1, 0.6]) and gv.score_file(
        path, frames=1
    ).times == pytest.approx([0.1])


@pytest.mark.parametrize("kind", ["gif", "png"])
def test_a_truncated_animation_is_partial(tmp_path, kind):
    first, *rest = (Image.fromarray(noise(32, 32, 3, seed=n)) for n in range(6))
    first.save(path := tmp_path / "a", kind, save_all=True, append_images=rest)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    with pytest.warns(gv.GpuvividWarning, match="truncated"):
        assert 2 <= gv.score_file(path).frames < 6


def test_200_megapixels_pass(tmp_path):
    output = io.BytesIO()
    Image.new("L", (16320, 12240), 90).save(output, "jpeg")
    (tmp_path / "a.jpg").write_bytes(output.getvalue())
    assert gv.score_file(tmp_path / "a.jpg")["vividness"].pixels == 16320 * 12240


@pytest.mark.parametrize(
    "name",
    [
        "plain.jpg",
        "gamma22.png",
        "plain.bmp",
        "palette.gif",
        "plain.hdr",
        "plain.tga",
        "plain.qoi",
        "plain.psd",
        "deep.ppm",
        "plain.jp2",
    ],
)
def test_a_size_past_the_limit_is_refused_from_the_header(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    data = path.read_bytes()
    layouts = {"jpg": ">2H", "bmp": "<2I", "gif": "<2H", "tga": "<2H"}
    layout, size = (
        layouts.get(name[-3:], ">2I"),
        (192, 256) if name[-3:] in ("jpg", "psd") else (256, 192),
    )
    data = data.replace(struct.pack(layout, *size), struct.pack(layout, 60000, 60000), 1)
    data = data.replace(b"\n256 192\n", b"\n60000 60000\n")
    path.write_bytes(data.replace(b"-Y 192 +X 256", b"-Y 60000 +X 60000"))
    with pytest.raises(gv.MediaError, match="60000x60000; the limit"):
        gv.score_file(path)


def test_a_damaged_profile_is_an_error_unless_it_is_overridden(tmp_path):
    (path := tmp_path / "a.png").write_bytes(
        png(PICTURE, iCCP=b"x\0\0" + zlib.compress(profile("adobe_rgb", 2.2)[:200]))
    )
    with pytest.raises(gv.MediaError, match="damaged ICC profile"):
        gv.score_file(path)
    assert gv.score_file(path, transfer="srgb").overall == gv.score(PICTURE).overall


def test_matrix_profiles_agree_with_little_cms(tmp_path):
    source = profile("display_p3", 1.8)
    Image.fromarray(PICTURE // 2 + 40).save(tmp_path / "a.png", icc_profile=source)
    srgb = imagecodecs.cms_transform(
        (PICTURE // 2 + 40) / np.float32(255),
        source,
        imagecodecs.cms_profile("srgb"),
        colorspace="rgb",
        outcolorspace="rgb",
        intent=1,
    )
    assert gv.score_file(tmp_path / "a.png")["vividness"].mean == pytest.approx(
        chen(srgb.clip(0, 1)).mean(), abs=1e-4
    )


def mutated(data, changes):
    result = bytearray(data)
    for place, value in changes:
        result[place % len(result)] = value
    return bytes(result)


CHANGES = st.lists(st.tuples(st.integers(0, 700), st.integers(0, 255)), min_size=1, max_size=6)


@given(CHANGES)
def test_the_profile_parser_gives_tags_for_any_bytes(changes):
    tags = icc.profile_tags(mutated(profile("display_p3", 2.2), changes))
    assert tags is None or isinstance(tags, Tags)


@given(CHANGES, st.sampled_from(["jpeg", "png"]))
def test_header_parsers_give_an_image_or_a_media_error(changes, kind):
    data = (
        (EXAMPLES / "sepia.jpg").read_bytes()
        if kind == "jpeg"
        else png(PICTURE[:8, :8].copy(), gAMA=b"\0\0\xb1\x8f")
    )
    with suppress(gv.MediaError):
        assert read_still(kind, mutated(data, changes)).pixels.ndim == 3


@given(st.binary(max_size=60), st.sampled_from(["mov", "matroska", "avi", "mpegts"]))
def test_container_walks_end_on_any_bytes(tmp_path_factory, data, demuxer):
    (path := tmp_path_factory.getbasetemp() / "walk").write_bytes(data)
    file = LocalFile(str(path))
    assert structural_damage(file, demuxer, True).partition(":")[0][:24] in (
        "",
        "the file is truncated",
        "the container is damaged",
    )
    file.close()
