"""What `enhance` writes: every container and codec, and nothing lost in silence."""

import re
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pillow_heif
import pytest
from PIL import Image, IptcImagePlugin, JpegImagePlugin, PngImagePlugin

import gpuvivid as gv
from gpuvivid.media.opening import open_media
from gpuvivid.media.source import LocalFile
from gpuvivid.media.video.encoders import ENCODERS, MUXERS
from tests.support.images import noise, photo
from tests.support.stills import WRITERS
from tests.support.videos import blocky, frame_of, write_video

pytestmark = pytest.mark.usefixtures("here")
PICTURE = blocky(photo()[::2, ::2])
HDR = {"matrix": "bt2020", "primaries": "bt2020", "transfer": "pq"}


def clip(name, pixel_format="yuv420p", tags=None, **options):
    frames = [frame_of(np.roll(PICTURE, 2 * n, 0), pixel_format, **tags or {}) for n in range(6)]
    return write_video(name, frames, **options)


def enhance(cli, source, output, *flags):
    """Follows the advice of any refusal, which must work. Gives the output and what was said."""
    status, _, said = cli("enhance", source, output, "--vibrancy", 0, *flags)
    if status:
        assert not Path(output).exists()
        suffix = re.search(r"name a (\.\w+) output", said)
        output = Path(output).with_suffix(suffix[1]) if suffix else output
        flags = () if "leave out --codec" in said else flags
        assert cli("enhance", source, output, "--vibrancy", 0, *flags)[0] == 0, said
    before, after = gv.score_file(source), gv.score_file(output)
    assert after.overall == pytest.approx(before.overall, abs=0.006)
    np.testing.assert_allclose(after.times, before.times, atol=0.002)
    return after, status, said


FITS = {
    "h264": "mp4 mov matroska avi mpegts vob h264 nut flv",
    "hevc": "mp4 mov matroska mpegts hevc nut flv",
    "vp9": "mp4 matroska webm ivf flv",
    "av1": "mp4 matroska webm ivf flv avif",
    "prores": "mov matroska",
    "mpeg2video": "mp4 mov matroska avi mpegts vob nut",
    "ffv1": "mp4 matroska",
    "mjpeg": "mp4 mov matroska avi nut",
}


@pytest.mark.parametrize("codec", [None, *ENCODERS])
@pytest.mark.parametrize("suffix", MUXERS)
def test_every_container_and_codec(cli, suffix, codec):
    after, status, said = enhance(
        cli, clip("a.mkv"), f"b{suffix}", *["--codec", codec] * bool(codec)
    )
    if codec is None:
        assert status == 0 and ("it is written as" in said) == (after.codec != "h264")
    elif MUXERS[suffix] in FITS[codec].split():
        assert (status, after.codec) == (0, codec), said


@pytest.mark.parametrize(
    ("source", "output", "flags", "loss"),
    [
        (lambda: clip("a.mkv", "yuv420p10le", HDR), "b.avi", ["--codec", "ffv1"], "colour"),
        (
            lambda: clip("a.mp4", prepare=lambda s: s.set_display_rotation(90)),
            "b.avi",
            [],
            "rotation",
        ),
        (lambda: clip("a.mp4", times=[0, 40, 80, 120, 500, 540]), "b.h264", [], "timing"),
        (lambda: clip("a.mp4", audio=True), "b.webm", [], "audio"),
        (lambda: clip("a.mp4", prepare=anamorphic), "b.ivf", [], "pixel aspect"),
    ],
)
def test_a_loss_that_would_show_is_refused_with_advice_that_works(cli, source, output, flags, loss):
    _, status, said = enhance(cli, source(), output, *flags)
    assert status == 1 and loss in said


def anamorphic(stream):
    stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
    stream.metadata["title"] = "wide"


@pytest.mark.parametrize("output", ["b.webm", "b.mkv", "b.mov", "b.ts"])
def test_pixel_aspect_is_kept(cli, output):
    assert enhance(cli, clip("a.mkv", prepare=anamorphic), output)[1] == 0
    with av.open(output) as container:
        stream = container.streams.video[0]
        assert stream.sample_aspect_ratio == Fraction(4, 3)
        assert output[2:] in ("mov", "ts") or stream.metadata["title"] == "wide"


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format"),
    [
        ("a.mov", "qtrle", "argb"),
        ("a.mov", "prores_ks", "yuva444p10le"),
        ("a.webm", "libvpx-vp9", "yuva420p"),
        ("a.avi", "mpeg4", "yuv420p"),
        ("a.mkv", "ffv1", "gray"),
    ],
)
def test_odd_sizes_and_formats_keep_their_codec_and_alpha(cli, name, codec, pixel_format):
    rgba = np.dstack([PICTURE, 255 * (noise(96, 128) > 99).astype(np.uint8)])[:95, :127]
    frames = [
        av.VideoFrame.from_ndarray(rgba, "rgba").reformat(format=pixel_format) for _ in range(4)
    ]
    before = gv.score_file(write_video(name, frames, codec))
    after, status, _ = enhance(cli, name, "out" + name)
    assert (status, after.codec, after["vividness"].pixels) == (
        0,
        before.codec,
        before["vividness"].pixels,
    )
    assert enhance(cli, name, "b.mp4")[0]["vividness"].pixels == before["vividness"].pixels


def tracks(path):
    with av.open(path) as container:
        streams = [
            (s.type, s.disposition, s.language, getattr(s, "data", None)) for s in container.streams
        ]
        packets = [bytes(p) for p in container.demux() if p.stream.index and p.size]
        return streams, sorted(packets), container.chapters(), container.metadata["title"]


def test_chapters_flags_attachments_and_a_second_video_are_kept_or_named(cli):
    with (
        av.open(clip("one.mkv", audio=True)) as source,
        av.open("a.mkv", "w", container_options={"default_mode": "passthrough"}) as output,
    ):
        copies = [
            output.add_stream_from_template(source.streams[i], opaque=True) for i in (0, 1, 1, 0)
        ]
        for copy, flags, language in zip(copies, (1, 0, 1 | 64, 0), ("eng", "fra", "deu", "eng")):
            copy.disposition, copy.metadata["language"] = flags, language
        output.add_attachment("font.ttf", "font/ttf", b"glyphs")
        output.metadata["title"] = "Film"
        chapter = {
            "id": 1,
            "start": 0,
            "end": 10**8,
            "time_base": Fraction(1, 10**9),
            "metadata": {"title": "One"},
        }
        output.set_chapters([chapter])
        for copy, index in zip(copies, (0, 1, 1, 0)):
            with av.open("one.mkv") as again:
                for packet in (p for p in again.demux(again.streams[index]) if p.size):
                    packet.stream = copy
                    output.mux(packet)
    assert enhance(cli, "a.mkv", "b.mkv")[1:] == (0, "") and tracks("b.mkv") == tracks("a.mkv")
    said = enhance(cli, "a.mkv", "b.ts")[2]
    assert "not kept" in said and "chapters" in said and "attachment" in said


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_field_order_is_kept(cli, codec):
    clip("a.ts", codec=codec, options={"flags": "+ildct+ilme"})
    assert enhance(cli, "a.ts", "b.ts")[1:] == (0, "")
    orders = [av.open(name).streams.video[0].codec_context.field_order for name in ("a.ts", "b.ts")]
    assert orders[0] == orders[1] > 1


def test_sound_stays_in_step_across_a_join(cli):
    frames = [frame_of(np.roll(PICTURE, n, 0)) for n in range(50)]
    Path("a.ts").write_bytes(2 * Path(write_video("one.ts", frames, audio=True)).read_bytes())
    assert enhance(cli, "a.ts", "b.mkv")[1] == 0
    with av.open("b.mkv") as container:
        assert max(
            float(p.pts * p.time_base) for p in container.demux(audio=0) if p.size
        ) == pytest.approx(4, abs=0.2)


XMP = b"<x:xmpmeta xmlns:x='adobe:ns:meta/'><!-- keywords --></x:xmpmeta>"


def noted(name, **options):
    exif = Image.Exif()
    exif[0x8298], exif[0x8769] = "Mine", {0x9003: "2020:01:02 03:04:05"}
    if name.endswith(".heic"):
        pillow_heif.from_pillow(Image.fromarray(PICTURE)).save(name, exif=exif.tobytes(), xmp=XMP)
    else:
        Image.fromarray(PICTURE).save(name, exif=exif.tobytes(), xmp=XMP, **options)
    return name


@pytest.mark.parametrize("output", ["jpg", "png", "tif", "webp", "avif"])
@pytest.mark.parametrize("source", ["jpg", "heic", "avif", "webp"])
def test_exif_and_xmp_go_from_any_format_to_any(cli, source, output):
    assert enhance(cli, noted(f"a.{source}"), f"b.{output}")[1:] == (0, "")
    assert enhance(cli, f"b.{output}", "c.jpg")[1:] == (0, "")
    with Image.open("c.jpg") as image:
        exif = image.getexif()
        assert (exif[0x8298], exif.get_ifd(0x8769)[0x9003], image.info["xmp"]) == (
            "Mine",
            "2020:01:02 03:04:05",
            XMP,
        )


@pytest.mark.parametrize("by_way_of", ["jpg", "png", "tif"])
@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_iptc_resolution_and_subsampling(cli, by_way_of, subsampling):
    record = b"\x1c\2\x19\0\5coast"
    body = b"Photoshop 3.0\0008BIM\4\4\0\0" + len(record).to_bytes(4) + record
    noted(
        "a.jpg",
        dpi=(300, 300),
        subsampling=subsampling,
        extra=b"\xff\xed" + (len(body) + 2).to_bytes(2) + body,
    )
    after, *rest = enhance(cli, "a.jpg", f"b.{by_way_of}")
    assert rest == [0, ""] and after.overall == pytest.approx(
        gv.score_file("a.jpg").overall, abs=5e-4
    )
    enhance(cli, f"b.{by_way_of}", "c.jpg")
    with Image.open("c.jpg") as image:
        assert (IptcImagePlugin.getiptcinfo(image), image.info["dpi"]) == (
            {(2, 25): b"coast"},
            (300, 300),
        )
        assert JpegImagePlugin.get_sampling(image) == subsampling * (by_way_of == "jpg")
    assert "not kept: IPTC, resolution" in enhance(cli, "a.jpg", "b.webp")[2]


def test_png_text(cli):
    text = PngImagePlugin.PngInfo()
    text.add_text("parameters", "a cat", zip=True)
    text.add_text("Title", "猫")
    Image.fromarray(PICTURE).save("a.png", pnginfo=text)
    assert enhance(cli, "a.png", "b.png")[2] == "" and Image.open("b.png").text == {
        "parameters": "a cat",
        "Title": "猫",
    }
    assert "the text 'parameters'" in enhance(cli, "a.png", "b.jpg")[2]


@pytest.mark.parametrize("name", ["cmyk.tif", "table.tif"])
def test_a_neutral_edit_changes_no_ink_and_no_colour(cli, here, name):
    WRITERS[name](here / name)
    said = enhance(cli, name, "b.tif")[2]
    before, after = (open_media(LocalFile(n)).still for n in (name, "b.tif"))
    assert np.array_equal(after.pixels, before.pixels) or "not kept: ICC profile" in said
    Image.new("CMYK", (16, 16), (100, 100, 100, 50)).save("k.tif")
    enhance(cli, "k.tif", "l.tif")
    assert Image.open("l.tif").getpixel((0, 0)) == (100, 100, 100, 50)


def test_a_folder_gives_what_cannot_be_written_another_format(cli):
    Path("in").mkdir()
    Path(noted("a.heic")).rename("in/a.HIF")
    first, *rest = (Image.fromarray(np.roll(PICTURE, n, 0)) for n in range(4))
    first.save("in/moving.avif", save_all=True, append_images=rest, duration=100)
    first.save("in/b.ppm")
    status, _, said = cli("enhance", "in", "out", "--vibrancy", 0.5)
    assert status == 0 and "so it is written as .png" in said, said
    assert sorted(p.name for p in Path("out").iterdir()) == [
        "a.HIF.png",
        "b.ppm.png",
        "moving.avif",
    ]
    assert Image.open("out/moving.avif").n_frames == 4


def test_sound_that_is_stored_after_the_first_frames_is_kept(cli):
    frames = [frame_of(np.roll(PICTURE, n, 0)) for n in range(50)]
    with (
        av.open(write_video("one.mp4", frames, audio=True)) as source,
        av.open("a.mp4", "w") as late,
    ):
        copies = [late.add_stream_from_template(s, opaque=True) for s in source.streams]
        for packet in (p for p in source.demux() if p.size):
            if packet.stream.type == "audio":
                packet.pts = packet.dts = packet.dts + round(1.5 / packet.time_base)
            packet.stream = copies[packet.stream_index]
            late.mux(packet)
    assert enhance(cli, "a.mp4", "b.mp4")[1:] == (0, "")
    sound = [[bytes(p) for p in av.open(name).demux(audio=0)] for name in ("a.mp4", "b.mp4")]
    assert sound[0] == sound[1] != []
