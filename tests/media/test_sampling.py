import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvivid as gv
from gpuvivid.media.sampling import parse_time
from gpuvivid.media.video.decoding import Decoder
from tests.support.videos import ramp, write_video


@pytest.fixture(
    scope="module", params=["a.mp4", "a.mkv", "a.ts", "a.avi", "a.h264", "open-gop.mp4", "a.webm"]
)
def clip(request, tmp_path_factory):
    """Sixteen seconds, with a keyframe every two, and every frame's score."""
    codec = "libvpx-vp9" if "webm" in request.param else "libx264"
    options = {
        "g": "50",
        "keyint_min": "50",
        "sc_threshold": "0",
        **({"x264-params": "open-gop=1"} if "open" in request.param else {}),
    }
    path = write_video(
        tmp_path_factory.mktemp("clip") / request.param,
        ramp(200) + ramp(200)[::-1],
        codec,
        options=options,
    )
    return path, gv.score_file(path)["vividness"].per_frame


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ({"frames": 4}, [50, 150, 250, 350]),
        ({"frames": 3}, [66, 200, 333]),
        ({"frames": 1}, [200]),
        ({"frames": 5000}, range(400)),
        ({"fps": 0.4}, [0, 62, 125, 187, 250, 312, 375]),
        ({"keyframes": True}, range(0, 400, 50)),
        ({"keyframes": True, "start": 5, "end": 12}, [150, 200, 250]),
        ({"start": 13.01, "end": 14}, range(326, 350)),
        ({"start": 11.92, "end": 12.1}, range(298, 303)),
        ({"frames": 2, "start": 12, "end": 99}, [325, 375]),
    ],
    ids=str,
)
def test_the_right_frames_are_taken(clip, options, numbers):
    path, every = clip
    result = gv.score_file(path, **options)
    assert result.status == "ok" and result.times == pytest.approx(np.array(numbers) / 25)
    assert np.array_equal(result["vividness"].per_frame, every[list(numbers)])


def test_sparse_frames_are_reached_by_seeking(tmp_path, monkeypatch):
    path = write_video(tmp_path / "a.mp4", ramp(200) * 5, options={"g": "10"})
    decode, calls = Decoder._decode, []
    monkeypatch.setattr(Decoder, "_decode", lambda *a, **k: calls.append(1) or decode(*a, **k))
    assert gv.score_file(path, frames=4, threads=1).frames == 4 and len(calls) < 100


def test_a_segment_past_the_end_is_an_error(clip):
    for options in ({}, {"frames": 2}):
        with pytest.raises(gv.MediaError, match="none lies between start and end"):
            gv.score_file(clip[0], start=20, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"frames": 0},
        {"fps": -1},
        {"frames": 2, "fps": 1},
        {"start": 3, "end": 2},
        {"start": float("nan")},
    ],
)
def test_bad_sampling_is_refused_before_the_file_is_opened(options):
    with pytest.raises(ValueError, match=r"frames|fps|start"):
        gv.score_file("missing.mp4", **options)


@given(st.integers(0, 99), st.integers(0, 59), st.integers(0, 59_999))
def test_times_parse(hours, minutes, milliseconds):
    assert parse_time(f"{hours}:{minutes:02}:{milliseconds / 1000:06.3f}") == pytest.approx(
        3600 * hours + 60 * minutes + milliseconds / 1000
    )


@given(st.text("0123456789:.-einfa ", max_size=10))
def test_any_other_text_is_a_time_or_an_error(text):
    try:
        assert 0 <= parse_time(text) < float("inf")
    except ValueError as error:
        assert "is not a time" in str(error)
