import shutil

import av
import numpy as np
import pytest
from PIL import Image

import gpuvivid as gv
from gpuvivid.media.opening import open_media
from gpuvivid.media.source import LocalFile
from gpuvivid.media.stills import saving
from tests.support.images import EXAMPLES, noise
from tests.support.stills import PICTURE, READ_ONLY, WRITERS
from tests.support.videos import frame_of, write_video


def still_of(path):
    return open_media(LocalFile(str(path))).still


@pytest.mark.parametrize(
    "name", [n for n in WRITERS if n not in ("cmyk.tif", "table.tif", *READ_ONLY)]
)
def test_images_keep_their_depth_and_colour(cli, here, name):
    WRITERS[name](here / name)
    output, original = (
        "out." + ("png" if name.endswith("heic") or "12-bit" in name else name.split(".")[1]),
        (here / name).read_bytes(),
    )
    status, out, err = cli("enhance", name, output, "--target", 0.25)
    before, after = gv.score_file(name), gv.score_file(output)
    assert status == 0, err
    assert f"{before.overall:.4f} -> {after.overall:.4f}" in out and after.overall == pytest.approx(
        0.25, abs=0.005
    )
    assert after.tags == before.tags and (here / name).read_bytes() == original
    source, result = still_of(name), still_of(output)
    assert (result.pixels.shape, result.profile) == (source.pixels.shape, source.profile)
    assert result.pixels.dtype == source.pixels.dtype


@pytest.mark.parametrize("kind", ["png", "tiff", "webp"])
def test_alpha_and_orientation_are_kept_and_amount_0_is_exact(cli, here, kind):
    exif, rgba = Image.Exif(), noise(20, 30, 4)
    exif[0x0112] = 6
    Image.fromarray(rgba).save(f"a.{kind}", exif=exif, lossless=True, exact=True)
    assert cli("enhance", f"a.{kind}", f"b.{kind}", "--vibrancy", 0)[0] == 0
    assert (
        np.array_equal(still_of(f"b.{kind}").pixels, rgba)
        and still_of(f"b.{kind}").orientation == 6
    )


@pytest.mark.parametrize(
    ("name", "output", "message"),
    [
        ("pq.png", "b.jpg", "16-bit samples; name a .png"),
        ("pq.png", "b.tif", "colour; name a .png"),
        ("adobe.heic", "b.heic", "not written"),
    ],
)
def test_a_format_that_would_lose_something_is_refused(cli, here, name, output, message):
    WRITERS[name](here / name)
    status, _, err = cli("enhance", name, output, "--vibrancy", 1)
    assert status == 1 and message in err and [p.name for p in here.iterdir()] == [name]


def describe(path):
    with av.open(str(path)) as container:
        stream = container.streams.video[0]
        frames = list(container.decode(stream))
    with av.open(str(path)) as container:
        audio = [bytes(p) for p in container.demux() if p.stream.type == "audio" and p.size]
    first = frames[0]
    tags = first.colorspace, first.color_range, first.color_trc, first.color_primaries
    return (
        stream.codec_context.codec.canonical_name,
        first.format.name,
        first.width,
        first.rotation,
        tags,
        [round(f.time, 3) for f in frames],
        audio,
    )


HDR = {"matrix": "bt2020", "primaries": "bt2020", "transfer": "pq"}


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "tags"),
    [
        ("a.mp4", "libx264", "yuv420p", {"full": True}),
        ("a.mov", "libx265", "yuv420p10le", HDR),
        ("a.mkv", "libvpx-vp9", "yuva420p", {}),
        ("a.mov", "prores_ks", "yuv422p10le", {}),
        ("a.mp4", "libsvtav1", "yuv420p10le", HDR),
    ],
)
def test_video_keeps_its_format_tags_timing_and_audio(cli, here, name, codec, pixel_format, tags):
    rgba = np.dstack([PICTURE, np.pad(np.full((192, 128), 255, np.uint8), [(0, 0), (128, 0)])])
    frames = [frame_of(np.roll(rgba, 2 * n, 0), pixel_format, **tags) for n in range(5)]
    write_video(
        here / name,
        frames,
        codec,
        times=[0, 40, 100, 500, 540],
        audio=True,
        prepare=lambda s: s.set_display_rotation(90),
    )
    status, _, err = cli("enhance", name, "out" + name, "--target", 0.22)
    assert status == 0, err
    assert describe("out" + name) == describe(name)
    before, after = (gv.score_file(n)["vividness"] for n in (name, "out" + name))
    assert after.overall == pytest.approx(0.22, abs=0.003) and after.pixels == pytest.approx(
        before.pixels, rel=0.05
    )


@pytest.mark.parametrize("frames", [1, 2])
def test_the_shortest_hevc_clips_keep_their_times(cli, here, frames):
    write_video(here / "a.mp4", [frame_of(PICTURE, "yuv420p") for _ in range(frames)], "libx265")
    assert cli("enhance", "a.mp4", "b.mp4", "--adjust", "cho_vividness=5")[0] == 0
    with av.open("b.mp4") as container:
        packets = [p for p in container.demux(video=0) if p.size]
        assert [p.dts for p in packets] == [p.pts for p in packets]
        assert [float(p.pts * p.time_base) for p in packets] == [0, 0.04][:frames]


def test_hdr10_metadata_is_kept(cli, here):
    parameters = (
        "log-level=none:"
        "master-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(10000000,50):max-cll=900,300"
    )
    write_video(
        here / "a.mp4",
        [frame_of(PICTURE, "yuv420p10le", **HDR)],
        "libx265",
        options={"x265-params": parameters},
    )
    assert cli("enhance", "a.mp4", "b.mp4", "--adjust", "cho_vividness=5")[0] == 0
    sides = []
    for name in ("a.mp4", "b.mp4"):
        with av.open(name) as container:
            sides.append(
                {
                    k.name: bytes(v)
                    for k, v in next(container.decode(video=0)).side_data.items()
                    if "SEI" not in k.name
                }
            )
    assert len(sides[0]) == 2 and sides[0] == sides[1]
    status, _, err = cli("enhance", "a.mp4", "c.mp4", "--hue-shift", 10)
    assert status == 1 and "cannot keep PQ HDR" in err


def test_yuv_vibrancy_changes_only_chroma(cli, here):
    write_video(here / "a.mkv", [frame_of(np.roll(PICTURE, n, 0)) for n in range(3)], "ffv1")
    assert cli("enhance", "a.mkv", "b.mkv", "--vibrancy", 0.7)[0] == 0
    before, after = (
        np.array([f.to_ndarray() for f in av.open(name).decode(video=0)])
        for name in ("a.mkv", "b.mkv")
    )
    assert (
        np.array_equal(before[:, :192], after[:, :192])
        and (before[:, 192:] != after[:, 192:]).mean() > 0.5
    )


def test_a_smoothed_amount_follows_scenes_without_flicker(cli, here):
    colors = [(128 + step, 128, 128) for step in [30, 40] * 25 + [90, 100] * 25]
    write_video(
        here / "a.mkv",
        [frame_of(np.full((16, 16, 3), c, np.uint8), "yuv444p12le") for c in colors],
        "ffv1",
    )
    assert (
        cli("enhance", "a.mkv", "one.mkv", "--target", 0.25)[0]
        == cli("enhance", "a.mkv", "b.mkv", "--target", 0.25, "--smooth", 0.5)[0]
        == 0
    )
    source, one, smooth = (
        gv.score_file(name)["vividness"].per_frame for name in ("a.mkv", "one.mkv", "b.mkv")
    )
    assert np.ptp(one[:50:2]) == 0 and one.mean() == pytest.approx(0.25, abs=0.002)
    assert (smooth[:20].mean(), smooth[-20:].mean()) == pytest.approx((0.25, 0.25), abs=0.01)
    assert np.abs(np.diff(smooth / source)).max() < 0.12  # a frame's own amount would swing by 0.5


@pytest.mark.parametrize("kind", ["gif", "webp", "png"])
def test_animations_keep_their_frames(cli, here, kind):
    first, *rest = (Image.new("RGB", (16, 16), (100 + 20 * n, 90, 90)) for n in range(3))
    first.save(
        f"a.{kind}", save_all=True, append_images=rest, duration=[100, 500, 200], lossless=True
    )
    assert cli("enhance", f"a.{kind}", f"b.{kind}", "--vibrancy", 1)[0] == 0
    before, after = (gv.score_file(f"{n}.{kind}") for n in "ab")
    assert (
        np.array_equal(before.times, after.times)
        and (after["vividness"].per_frame > 1.5 * before["vividness"].per_frame).all()
    )


def test_a_folder_and_a_reference(cli, here):
    (here / "in/deep").mkdir(parents=True)
    shutil.copy(EXAMPLES / "faded.jpg", "in/deep")
    (here / "in/notes.txt").write_text("not media")
    (here / "in/broken.jpg").write_bytes(b"")
    status, _, err = cli("enhance", "in", "out", "--reference", EXAMPLES / "balloons.jpg")
    assert status == 1 and "error: in/broken.jpg" in err and "skipped: in/notes.txt" in err
    assert gv.score_file("out/deep/faded.jpg").overall == pytest.approx(
        gv.score_file(EXAMPLES / "balloons.jpg").overall, abs=0.002
    )
    assert cli("enhance", "in", "in/out", "--vibrancy", 1)[0] == 2


def test_outputs_are_protected_and_atomic(cli, here, monkeypatch):
    shutil.copy(EXAMPLES / "faded.jpg", "a.jpg")
    (here / "b.jpg").write_text("precious")
    (here / "link.jpg").symlink_to("a.jpg")
    assert "--overwrite" in cli("enhance", "a.jpg", "b.jpg", "--vibrancy", 1)[2]
    assert "never changed" in cli("enhance", "a.jpg", "link.jpg", "--vibrancy", 1, "--overwrite")[2]
    with monkeypatch.context() as patch:
        patch.setattr(saving, "write_still", lambda *_: b"\xff\xd8\xff half a file")
        assert cli("enhance", "a.jpg", "b.jpg", "--vibrancy", 1, "--overwrite")[0] == 1
    assert (here / "b.jpg").read_text() == "precious" and len(list(here.iterdir())) == 3
    assert "the nearest is" in cli("enhance", "a.jpg", "b.jpg", "--target", 0.99, "--overwrite")[2]
    assert gv.score_file("b.jpg").overall > 0.3
