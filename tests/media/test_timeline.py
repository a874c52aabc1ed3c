"""Breaks, late starts, container quirks, and what a container says about its track."""

import struct

import av
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.media.video.decoding import Decoder
from tests.support.images import chen, photo
from tests.support.videos import blocky, frame_of, ramp, write_video

GOP = {"g": "25", "sc_threshold": "0"}


def part(folder, frames, name="a.ts", offset=0, codec="libx264", audio=False, times=None, **muxing):
    options = {"output_ts_offset": str(offset), **muxing}
    return write_video(
        folder / name, frames, codec, times=times, options=GOP, audio=audio, muxer_options=options
    ).read_bytes()


def levels_of(result):
    return (255 * result["vividness"].per_frame).tolist()


def near(numbers):
    return pytest.approx(list(numbers), abs=2.5)


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("a.ts", {"offset": 3600}),
        ("a.ts", {"offset": 3600, "audio": True}),
        ("a.ts", {}),
        ("a.ts", {"offset": 4, "mpegts_start_pid": "512"}),
        ("a.ts", {"mpegts_start_pid": "512"}),
        ("a.mpg", {"codec": "mpeg2video"}),
    ],
    ids=str,
)
def test_time_runs_on_across_a_break(tmp_path, name, second):
    frames, shared = ramp(200), {k: v for k, v in second.items() if k in ("codec", "audio")}
    first = part(tmp_path, frames[:100], name, **shared)
    (path := tmp_path / f"joined-{name}").write_bytes(
        first + part(tmp_path, frames[100:], name, **second)
    )
    every, some = gv.score_file(path), gv.score_file(path, frames=4)
    assert every.status == "ok" and every.times == pytest.approx(np.arange(200) / 25, abs=0.09)
    assert levels_of(every) == near(range(200)) and levels_of(some) == near([25, 75, 125, 175])
    assert levels_of(gv.score_file(path, start=6, end=6.2)) == near(range(150, 155))


@pytest.mark.parametrize("name", ["a.ts", "a.mp4", "a.mkv"])
def test_a_slide_show_has_no_breaks(tmp_path, name):
    times = [0, 30_000, 45_000, 120_000, 121_000]
    path = write_video(tmp_path / name, ramp(5), times=times, options={"bf": "0"})
    assert gv.score_file(path).times * 1000 == pytest.approx(times)
    result = gv.score_file(path, frames=4)
    assert (
        result.status == "ok" and result.frames < 4 and "4 frames were asked for" in result.message
    )


@pytest.mark.parametrize("codec", ["mpeg4", "libx264"])
def test_avi_with_b_frames_and_dropped_frames(tmp_path, codec):
    numbers = [*range(50), *range(50, 300, 25)]
    with av.open(tmp_path / "a.avi", "w") as output:
        stream = output.add_stream(codec, 25, options={"bf": "2", "qmax": "2"})
        stream.codec_context.width, stream.codec_context.height = 64, 48
        for frame, number in zip(ramp(60), numbers):
            frame.pts = number
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    assert gv.score_file(tmp_path / "a.avi").times == pytest.approx(np.array(numbers) / 25, abs=0.1)
    assert gv.score_file(tmp_path / "a.avi", frames=2).times == pytest.approx([2, 8], abs=0.1)


def test_time_starts_at_the_first_frame_shown(tmp_path):
    data = part(tmp_path, ramp(100))
    (path := tmp_path / "cut.ts").write_bytes(data[: 188 * 3] + data[len(data) // 188 // 3 * 188 :])
    every, some = gv.score_file(path), gv.score_file(path, frames=5)
    assert (every.status, every.times[0], every.frames) == ("ok", 0, 50)
    assert levels_of(some) == near(range(55, 100, 10))


def test_a_track_that_starts_midway_is_no_damage(tmp_path):
    data = part(tmp_path, ramp(200) * 2) + part(
        tmp_path, ramp(50), offset=16, audio=True, tables_version="1"
    )
    (tmp_path / "a.ts").write_bytes(data)
    result = gv.score_file(tmp_path / "a.ts")
    assert (result.status, result.frames) == ("ok", 450)


@pytest.mark.parametrize(
    ("name", "codec", "muxing"),
    [
        ("a.webm", "libvpx-vp9", {"live": "1"}),
        ("a.mkv", "libx264", {}),
        ("a.ts", "libx264", {}),
        ("a.mp4", "libx264", {}),
        ("a.flv", "libx264", {}),
        ("a.ivf", "libvpx-vp9", {}),
        ("a.avi", "mpeg4", {}),
    ],
)
def test_padding_after_the_end_is_no_damage(tmp_path, name, codec, muxing):
    (tmp_path / name).write_bytes(
        part(tmp_path, ramp(30), name, codec=codec, **muxing) + bytes(5000)
    )
    result = gv.score_file(tmp_path / name)
    assert (result.status, result.frames) == ("ok", 30)


def test_intra_refresh(tmp_path):
    frames = [frame_of(np.roll(blocky(photo()), 2 * n, 1)) for n in range(100)]
    path = write_video(tmp_path / "a.mp4", frames, options={**GOP, "intra-refresh": "1"})
    every = gv.score_file(path)["vividness"].per_frame
    for options in ({"keyframes": True}, {"frames": 3}):
        result = gv.score_file(path, **options)
        assert result.status == "ok" and result.frames > 2
        assert np.array_equal(
            result["vividness"].per_frame, every[np.rint(25 * result.times).astype(int)]
        )


def test_interlaced_video_is_sampled_by_whole_groups(tmp_path, monkeypatch):
    path = write_video(
        tmp_path / "a.ts", ramp(200), options={**GOP, "x264-params": "tff=1:open-gop=1"}
    )
    every, calls, decode = gv.score_file(path)["vividness"].per_frame, [], Decoder._decode
    monkeypatch.setattr(Decoder, "_decode", lambda *a: calls.append(1) or decode(*a))
    assert (
        np.array_equal(gv.score_file(path, frames=1)["vividness"].per_frame, every[[100]])
        and len(calls) < 90
    )
    for count in (3, 8, 50):
        numbers = ((np.arange(count) + 0.5) * 200 / count + 1e-6).astype(int)
        assert np.array_equal(
            gv.score_file(path, frames=count)["vividness"].per_frame, every[numbers]
        )


def test_a_keyframe_that_an_edit_list_cuts_off(tmp_path):
    part(tmp_path, ramp(20), "a.mp4", offset=-0.4)
    result = gv.score_file(tmp_path / "a.mp4", keyframes=True)
    assert (result.status, result.times.tolist()) == ("ok", [0]) and levels_of(result) == near([10])


def test_a_containers_crop(tmp_path):
    picture = np.pad(blocky(photo()), [(20, 20), (0, 0), (0, 0)])
    data = part(tmp_path, [frame_of(picture)], "a.mp4")
    end = data.index(b"stts") - 4
    grown = bytearray(
        data[:end] + struct.pack(">I4s8i", 40, b"clap", 256, 1, 192, 1, 0, 1, 0, 1) + data[end:]
    )
    for name in b"moov trak mdia minf stbl stsd avc1".split():
        at = data.rindex(name) - 4
        grown[at : at + 4] = (int.from_bytes(data[at : at + 4]) + 40).to_bytes(4)
    (tmp_path / "a.mp4").write_bytes(grown)
    data = part(tmp_path, [frame_of(picture)], "a.mkv")
    at = data.index(b"\x55\xb0")
    size = 3 + (data[at + 2] & 127)
    crop = b"\x54\xbb\x81\x14\x54\xaa\x81\x14\xec" + bytes([128 + size - 10]) + bytes(size - 10)
    (tmp_path / "a.mkv").write_bytes(data[:at] + crop + data[at + size :])
    for name in ("a.mp4", "a.mkv"):
        result = gv.score_file(tmp_path / name)
        assert (result.height, result.overall) == (
            192,
            pytest.approx(chen(photo()).mean(), abs=0.005),
        )


def test_encrypted_files_and_lone_segments_say_what_they_are(tmp_path):
    secret = {
        "encryption_scheme": "cenc-aes-ctr",
        "encryption_key": "11" * 16,
        "encryption_kid": "22" * 16,
    }
    whole = part(tmp_path, ramp(5), "a.mp4", movflags="frag_keyframe+empty_moov")
    start = whole.index(b"moof") - 4
    for data, words in (
        (part(tmp_path, ramp(5), "a.mp4", **secret), "encrypted"),
        (whole[start:], "one segment of a DASH"),
        (whole[:start], "is the initialisation segment"),
    ):
        (tmp_path / "b").write_bytes(data)
        with pytest.raises(gv.MediaError, match=words):
            gv.score_file(tmp_path / "b")
