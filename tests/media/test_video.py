import os
import socket

import av
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.arrays.matching import mean_vividness
from gpuvivid.color.encoding import Tags
from gpuvivid.engine.choice import get_backend
from gpuvivid.media.video import frame_planes
from tests.support.images import EXAMPLES, chen, noise, photo
from tests.support.videos import blocky, frame_of, ramp, write_video

PICTURE = blocky(photo())
TRUTH = chen(PICTURE).mean()


@pytest.mark.parametrize(
    ("codec", "name", "pixel_format", "tags"),
    [
        *(
            ("ffv1", "a.mkv", "yuv420p", {"matrix": m, "full": f})
            for m in ("bt601", "bt709", "bt2020", "smpte240m")
            for f in (False, True)
        ),
        *(("ffv1", "a.mkv", f"yuv{s}p{d}le", {}) for s in (420, 422, 444) for d in (10, 12, 16)),
        *(
            ("ffv1", "a.mkv", "yuv444p12le", {"primaries": p, "transfer": t})
            for p in ("display_p3", "bt2020")
            for t in ("srgb", "linear", "pq", "hlg")
        ),
        ("libx264", "a.mp4", "yuv420p", {"matrix": "bt601"}),
        ("libx264", "a.ts", "yuv422p10le", {"full": True}),
        (
            "libx265",
            "a.mov",
            "yuv420p10le",
            {"matrix": "bt2020", "primaries": "bt2020", "transfer": "pq"},
        ),
        ("libvpx-vp9", "a.webm", "yuv420p", {"matrix": "bt2020", "primaries": "bt2020"}),
        ("libsvtav1", "a.mp4", "yuv420p10le", {"primaries": "display_p3"}),
        ("prores_ks", "a.mov", "yuv422p10le", {}),
        ("mpeg2video", "a.mpg", "yuv420p", {}),
        ("mjpeg", "a.avi", "yuvj420p", {"matrix": "bt601", "full": True}),
        ("mjpeg", "a.mjpeg", "yuvj444p", {"matrix": "bt601", "full": True}),
    ],
    ids=str,
)
def test_one_picture_scores_the_same_however_it_is_stored(
    backend, tmp_path, codec, name, pixel_format, tags
):
    path = write_video(
        tmp_path / name, [frame_of(PICTURE, pixel_format, **tags) for _ in range(3)], codec
    )
    result = gv.score_file(path, backend=backend)
    assert (result.status, result.frames, result.width, result.height) == ("ok", 3, 256, 192)
    assert result["vividness"].mean == pytest.approx(TRUTH, abs=0.005)
    assert result.tags["transfer"] == tags.get("transfer", "srgb")


@pytest.mark.parametrize(
    "pixel_format",
    [
        "nv12",
        "nv21",
        "yuyv422",
        "uyvy422",
        "yuv411p",
        "yuv420p10be",
        "rgb24",
        "bgr0",
        "argb",
        "rgb48be",
        "gbrp",
        "gbrp12le",
    ],
)
def test_pixel_formats(tmp_path, pixel_format):
    picture = PICTURE.repeat(2, 1)
    is_rgb = av.VideoFormat(pixel_format).is_rgb
    source = (
        av.VideoFrame.from_ndarray(picture)
        if is_rgb
        else frame_of(picture, "yuv444p", "bt601", tagged=False)
    )
    path = write_video(
        tmp_path / "a.nut",
        [source.reformat(format=pixel_format, interpolation="POINT")],
        "rawvideo",
    )
    result = gv.score_file(path, ["vividness", "lightness"])
    assert result["vividness"].mean == pytest.approx(TRUTH, abs=0.005)
    assert result["lightness"].mean == pytest.approx(gv.score(picture, "lightness").mean, abs=0.5)


def test_p010_frames():
    planar = frame_of(PICTURE, "yuv420p10le")
    frame = planar.reformat(format="p010le")
    encoding, _ = frame_planes.encoding_of("p010le", Tags("bt709"), Tags(), 256, 192)
    picture = frame_planes.picture_of(frame, frame_planes.pixel_format("p010le"), encoding)
    assert mean_vividness([picture], get_backend()) == pytest.approx(TRUTH, abs=0.002)


def test_bottom_up_avi(tmp_path):
    path = write_video(
        tmp_path / "a.avi",
        [av.VideoFrame.from_ndarray(PICTURE).reformat(format="bgr24")],
        "rawvideo",
        muxer_options={"flipped_raw_rgb": "1"},
    )
    assert gv.score_file(path)["vividness"].mean == pytest.approx(TRUTH, abs=1e-6)


def test_grey_video(tmp_path):
    frame = av.VideoFrame.from_ndarray(np.full((32, 32), 235, np.uint8), "gray")
    result = gv.score_file(
        write_video(tmp_path / "a.nut", [frame], "rawvideo"), ["vividness", "lightness"]
    )
    assert (result.overall, result["lightness"].mean) == pytest.approx((0.001, 100))


@pytest.mark.parametrize(
    ("codec", "name", "pixel_format"),
    [
        ("libvpx-vp9", "a.webm", "yuva420p"),
        ("prores_ks", "a.mov", "yuva444p10le"),
        ("ffv1", "a.mkv", "yuva420p"),
    ],
)
def test_transparent_pixels_are_left_out(tmp_path, codec, name, pixel_format):
    rgba = np.dstack([PICTURE, np.full(PICTURE.shape[:2], 255, np.uint8)])
    rgba[:, :128] = (0, 255, 0, 0)
    result = gv.score_file(write_video(tmp_path / name, [frame_of(rgba, pixel_format)], codec))
    assert result["vividness"].mean == pytest.approx(chen(PICTURE[:, 128:]).mean(), abs=0.005)
    assert result.tags["matrix"] == "bt709"


@pytest.mark.parametrize(
    ("size", "matrix"), [((576, 720), "bt601"), ((578, 720), "bt709"), ((16, 1280), "bt709")]
)
def test_missing_tags_are_assumed_and_reported(tmp_path, size, matrix):
    image = np.full((*size, 3), (40, 200, 60), np.uint8)
    result = gv.score_file(
        write_video(tmp_path / "a.mp4", [frame_of(image, matrix=matrix, tagged=False)])
    )
    assert result.overall == pytest.approx(chen(image).mean(), abs=0.005)
    assert result.tags["matrix"] == matrix and result.assumed == (
        "matrix",
        "range",
        "transfer",
        "primaries",
    )


def test_every_tag_can_be_overridden(tmp_path):
    tags = {"matrix": "bt2020", "primaries": "display_p3", "transfer": "pq"}
    path = write_video(
        tmp_path / "a.mkv",
        [frame_of(PICTURE, "yuv420p10le", full=True, tagged=False, **tags)],
        "ffv1",
    )
    result = gv.score_file(path, range="full", **tags)
    assert result["vividness"].mean == pytest.approx(TRUTH, abs=0.002) and not result.assumed


def test_what_cannot_be_read_rightly_is_an_error(tmp_path):
    frame = frame_of(PICTURE, "yuv420p10le")
    frame.colorspace = 14
    with pytest.raises(gv.MediaError, match="ICtCp"):
        gv.score_file(write_video(tmp_path / "a.mkv", [frame], "ffv1"))

    def dolby(tagged):
        path = write_video(
            tmp_path / "dolby.mp4",
            [frame_of(PICTURE, "yuv420p10le", "bt2020", False, "bt2020", "pq", tagged)],
            "libx265",
        )
        path.write_bytes(path.read_bytes().replace(b"hev1", b"dvhe"))
        return path

    with pytest.raises(gv.MediaError, match="Dolby Vision profile 5"):
        gv.score_file(dolby(tagged=False))
    assert gv.score_file(dolby(tagged=True))["vividness"].mean == pytest.approx(TRUTH, abs=0.005)


def test_size_and_tags_may_change_midway(tmp_path):
    small = np.full((48, 64, 3), (40, 200, 60), np.uint8)
    parts = [frame_of(PICTURE)], [frame_of(small, matrix="bt601", full=True)]
    path = tmp_path / "joined.h264"
    path.write_bytes(
        b"".join(write_video(tmp_path / "part.h264", frames).read_bytes() for frames in parts)
    )
    result = gv.score_file(path)
    assert result["vividness"].per_frame == pytest.approx([TRUTH, chen(small).mean()], abs=0.005)
    assert result.overall == pytest.approx(result["vividness"].per_frame.mean())
    assert result.times.tolist() == pytest.approx([0, 0.04])
    values = np.repeat(np.arange(1, 1001) / 1000, result["vividness"].counts)
    assert result["vividness"].variance == pytest.approx(values.var())


def test_variable_frame_rate_gives_true_times(tmp_path):
    times = [0, 40, 50, 700, 720, 3000]
    path = write_video(tmp_path / "a.mkv", ramp(6), times=times)
    assert gv.score_file(path).times * 1000 == pytest.approx(times)
    assert gv.score_file(path, fps=2).times * 1000 == pytest.approx([0, 50, 720, 3000])


def test_a_wrong_frame_count_is_ignored(tmp_path):
    path = write_video(tmp_path / "a.ivf", ramp(20), "libvpx-vp9")
    for claimed in (3, 9999):
        path.write_bytes(
            path.read_bytes()[:24] + claimed.to_bytes(4, "little") + path.read_bytes()[28:]
        )
        assert gv.score_file(path).frames == 20
        assert gv.score_file(path, frames=4).times == pytest.approx([0.08, 0.28, 0.48, 0.68])


@pytest.mark.parametrize(
    ("degrees", "flip"), [(90, False), (180, False), (270, False), (0, True), (90, True)]
)
def test_maps_and_crops_follow_rotation(cli, here, degrees, flip):
    write_video(
        here / "a.mp4",
        [frame_of(PICTURE)],
        prepare=lambda s: s.set_display_rotation(degrees, hflip=flip),
    )
    shown = np.rot90(chen(PICTURE), degrees // 90)[:, :: -1 if flip else 1]
    assert cli("map", "a.mp4", "a.npy")[0] == 0
    assert np.abs(np.load("a.npy") - shown).mean() < 0.01
    result = gv.score_file("a.mp4", crop="61x40+11+20")
    assert (result.height, result.width) == shown.shape
    assert result["vividness"].mean == pytest.approx(
        np.load("a.npy")[20:60, 11:72].mean(), abs=1e-6
    )


@pytest.mark.parametrize(
    "name",
    [
        "A.MP4",
        "photo.jpg",
        "été 日本.mp4",
        "http:%d.mp4",
        "concat:a|b",
        "pipe:0",
        os.fsdecode(b"\xe9.mp4"),
    ],
)
def test_any_name_works(here, name):
    (here / name).write_bytes((EXAMPLES / "flight.mp4").read_bytes())
    assert gv.score_file(name).frames == 36


def test_a_title_that_is_not_utf_8(cli, here):
    path = write_video(
        here / "a.mkv", ramp(2), prepare=lambda stream: stream.metadata.update(title="cafe")
    )
    path.write_bytes(path.read_bytes().replace(b"cafe", b"caf\xe9"))
    assert (
        gv.score_file(path).frames == 2 and cli("enhance", path, "b.mkv", "--vibrancy", 1)[0] == 0
    )


CONTAINERS = [
    ("a.mp4", "libx264", {"movflags": "faststart"}),
    ("a.mp4", "libx264", {"movflags": "frag_keyframe+empty_moov"}),
    ("a.mkv", "libx264", None),
    ("a.webm", "libvpx-vp9", None),
    ("a.ts", "libx264", None),
    ("a.avi", "mjpeg", None),
    ("a.ivf", "libvpx-vp9", None),
    ("a.flv", "libx264", None),
    ("a.y4m", "rawvideo", None),
    ("a.h264", "libx264", None),
]


def busy_clip(path, codec, muxer_options=None):
    frames = [
        frame_of(
            np.roll(PICTURE, 7 * n, 1) ^ noise(192, 256, 1, seed=n) // 16,
            "yuvj420p" if codec == "mjpeg" else "yuv420p",
            full=codec == "mjpeg",
        )
        for n in range(20)
    ]
    return write_video(path, frames, codec, options={"g": "5"}, muxer_options=muxer_options)


@pytest.mark.parametrize(("name", "codec", "muxer_options"), CONTAINERS)
def test_a_truncated_video_is_partial(tmp_path, name, codec, muxer_options):
    path = busy_clip(tmp_path / name, codec, muxer_options)
    assert gv.score_file(path).status == "ok"
    os.truncate(path, int(0.61 * path.stat().st_size))
    with pytest.warns(gv.GpuvividWarning, match="truncated|damaged|failed"):
        result = gv.score_file(path)
    assert result.status == "partial" and 5 < result.frames < 20


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "libx264"),
        ("a.mp4", "libx265"),
        ("a.mkv", "libx264"),
        ("a.ts", "mpeg2video"),
        ("a.webm", "libvpx-vp9"),
        ("a.mkv", "ffv1"),
    ],
)
def test_a_damaged_video_is_partial(tmp_path, name, codec, threads):
    path = busy_clip(tmp_path / name, codec)
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) * 6 // 10] = bytes(len(data) * 6 // 10 - len(data) // 2)
    path.write_bytes(data)
    with pytest.warns(gv.GpuvividWarning):
        assert gv.score_file(path, threads=threads).status == "partial"


@pytest.mark.parametrize(("size", "message"), [(0, "empty"), (3000, "damaged or cut off")])
def test_a_useless_file_is_an_error(tmp_path, size, message):
    os.truncate(path := busy_clip(tmp_path / "a.mp4", "libx264"), size)
    with pytest.raises(gv.MediaError, match=message):
        gv.score_file(path)


def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    with pytest.raises(gv.MediaError, match="not a regular file"):
        gv.score_file(tmp_path / "a.mp4")


def test_playlists_open_nothing(here):
    write_video(here / "part.ts", ramp(5))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        for target in ("part.ts", f"http://127.0.0.1:{server.getsockname()[1]}/part.ts"):
            lists = {
                "a.m3u8": (
                    f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{target}\n#EXT-X-ENDLIST\n"
                ),
                "a.mp4": f"ffconcat version 1.0\nfile '{target}'\n",
            }
            for name, text in lists.items():
                (here / name).write_text(text)
                with pytest.raises(gv.MediaError, match="playlists never are"):
                    gv.score_file(name)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_8k_passes_and_a_larger_claim_is_refused(tmp_path):
    path = tmp_path / "a.y4m"
    path.write_bytes(
        b"YUV4MPEG2 W7680 H4320 F25:1 C420\nFRAME\n" + b"\x80" * (7680 * 4320 * 3 // 2)
    )
    assert gv.score_file(path).overall == 0.001
    path.write_bytes(b"YUV4MPEG2 W15000 H15000 F25:1 C420\nFRAME\n" + b"\x80" * 100)
    with pytest.raises(gv.MediaError, match="limit is 141 megapixels"):
        gv.score_file(path)
