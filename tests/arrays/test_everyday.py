"""Batches, ranges, greys, and other libraries' images."""

import io
import json
from fractions import Fraction
from types import SimpleNamespace

import av
import cupy
import cv2
import numpy as np
import pytest
import torch

import gpuvivid as gv
from gpuvivid.arrays.buffers import as_buffer, as_tensor, callers_stream
from tests.conftest import needs_emulator
from tests.cuda_emulator import log, state
from tests.support.images import EXAMPLES, chen, noise, photo

VIDEOS = noise(2, 5, 3, 12, 16, dtype=np.float32)
LAST = np.moveaxis(VIDEOS, 2, -1)
CALLS = {
    "measure": lambda x, **k: gv.measure(x, "chroma", **k),
    "map": lambda x, **k: gv.pixel_map(x, "lightness", **k),
    "vibrancy": lambda x, **k: gv.vibrancy(x, 0.5, **k),
    "adjust": lambda x, **k: gv.adjust(x, "berns_depth", 5, **k),
    "runge": lambda x, **k: gv.runge_edit(x, hue_contrast=1, **k),
    "convert": lambda x, **k: gv.convert(x, "srgb", "lab", **k),
}


@pytest.mark.parametrize("axis", [2, -3])
@pytest.mark.parametrize("name", CALLS)
def test_a_batch_of_videos_gives_what_each_frame_does(name, axis):
    found = CALLS[name](VIDEOS, channel_axis=axis)
    for place in np.ndindex(2, 5):
        assert np.array_equal(found[place], CALLS[name](VIDEOS[place], channel_axis=0))


def test_measure_gives_exact_means_in_the_input_s_library(backend):
    for wrap, kind in (
        (np.asarray, np.ndarray),
        (cupy.asarray, cupy.ndarray),
        (torch.tensor, torch.Tensor),
    ):
        found = gv.measure(wrap(VIDEOS), channel_axis=2, backend=backend)
        assert isinstance(found, kind) and tuple(found.shape) == (2, 5)
        np.testing.assert_allclose(found.tolist(), chen(LAST).mean(axis=(2, 3)), atol=1e-6)
    both = gv.measure(cupy.asarray(photo()), "colorfulness,chroma", backend=backend)
    assert {name: float(mean) for name, mean in both.items()} == pytest.approx(
        {name: gv.score(photo(), name).mean for name in ("colorfulness", "chroma")}, rel=1e-5
    )


def test_scores_follow_the_leading_axes_and_words_pool_them():
    scores = gv.score_batch(VIDEOS, channel_axis=2)
    means = [[score.mean for score in video] for video in scores]
    np.testing.assert_allclose(means, chen(LAST).mean(axis=(2, 3)), atol=1e-6)
    pooled = sum(gv.characterize(frame).hue_counts for frame in LAST[0])
    assert np.array_equal(gv.characterize(LAST[0]).hue_counts, pooled)
    match = gv.match_vividness(LAST, 0.3)
    assert chen(match.image).mean() == pytest.approx(0.3, abs=0.002)


def test_a_mask_may_spread_over_leading_axes():
    mask = noise(2, 1, 12, 16) > 99
    expected = (chen(LAST) * mask).sum(axis=(2, 3)) / mask.sum(axis=(2, 3))
    np.testing.assert_allclose(gv.measure(LAST, mask=mask), expected, atol=1e-6)


@pytest.mark.parametrize("call", [gv.score_batch, gv.measure, gv.pixel_map])
def test_a_batch_is_never_taken_for_the_colours(call):
    with pytest.raises(ValueError, match="pass channel_axis=1"):
        call(noise(4, 3, 8, 8), channel_axis=0)
    assert len(call(noise(3, 5, 8, 8), channel_axis=0)) == 5


@pytest.mark.parametrize("bounds", [(-1, 1), (0, 255), (16, 235)])
@pytest.mark.parametrize("name", CALLS)
def test_a_value_range_is_only_a_change_of_units(name, bounds):
    (low, high) = bounds
    image = LAST[0, 0] * 1.2 - 0.1
    expected = CALLS[name](image.clip(0, 1))
    found = CALLS[name](low + image * (high - low), value_range=bounds, clip=True)
    is_edit = name in ("vibrancy", "adjust", "runge")
    np.testing.assert_allclose(
        (found - low) / (high - low) if is_edit else found, expected, atol=2e-3
    )


def test_every_back_end_takes_a_value_range(backend):
    image = LAST[0, 0] * 1.2 - 0.1
    found = gv.score(2 * image - 1, value_range=(-1, 1), clip=True, backend=backend)
    assert found.mean == pytest.approx(chen(image.clip(0, 1)).mean(), abs=1e-6)


@pytest.mark.parametrize("name", CALLS)
def test_grey_pictures(name):
    grey = noise(12, 16)
    found = CALLS[name](grey)
    expected = CALLS[name](np.dstack([grey] * 3))
    is_edit = name in ("vibrancy", "adjust", "runge")
    np.testing.assert_allclose(found, expected[..., 1] if is_edit else expected, atol=1e-4)


@needs_emulator
def test_measure_on_a_device_waits_for_nothing_and_marks_what_is_invalid():
    images = np.dstack([LAST[0].reshape(60, 16, 3), np.ones((60, 16, 1), np.float32)]).reshape(
        5, 12, 16, 4
    )
    images[1, 2, 3, 0] = np.nan
    images[2, 0, 0, 1] = 7
    images[3, 0, 0, 3] = np.nan
    with cupy.cuda.Stream(non_blocking=True) as stream:
        resident = cupy.asarray(images)
        gv.measure(resident, ["vividness", "chroma"], backend="auto")
        stream.synchronize()
        log.clear()
        found = gv.measure(resident, ["vividness", "chroma"], backend="auto")["vividness"]
        assert {e.kind for e in log} == {"launch"} and not stream.done
        assert np.isnan(found.get()).tolist() == [False, True, True, True, False]


@needs_emulator
def test_a_cuda_tensor_s_stream_becomes_cupy_s(monkeypatch):
    class OnGpu(torch.Tensor):
        is_cuda = True

        def get_device(self):
            return 1

    with cupy.cuda.Device(1):
        theirs = cupy.cuda.Stream(non_blocking=True)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda _: SimpleNamespace(cuda_stream=theirs.ptr)
    )
    with callers_stream(OnGpu()):
        assert (cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr) == (1, theirs.ptr)
    assert (cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr) == (0, 0)


@needs_emulator
def test_a_result_is_handed_to_torch_on_its_own_device(monkeypatch):
    monkeypatch.setattr(torch, "from_dlpack", lambda _: cupy.cuda.Device().id)
    with cupy.cuda.Device(1):
        result = cupy.zeros(3)
    assert (as_tensor(result), cupy.cuda.Device().id) == (1, 0)


@needs_emulator
@pytest.mark.parametrize("name", ["map", "vibrancy", "convert"])
def test_maps_and_edits_too_large_for_the_gpu_go_in_parts(monkeypatch, name):
    images = noise(8, 60, 60, 3)
    CALLS[name](images[:1], backend="cuda")
    cupy.get_default_memory_pool().free_all_blocks()
    free, total = cupy.cuda.Device().mem_info
    monkeypatch.setattr(state, "capacity", total - free + 120_000)
    np.testing.assert_allclose(CALLS[name](images, backend="cuda"), CALLS[name](images), atol=1e-3)


@pytest.mark.parametrize("name", ["flight.mp4", "flight_hdr.mp4"])
def test_a_video_frame_brings_its_tags(name):
    with av.open(EXAMPLES / name) as container:
        frame = next(container.decode(video=0))
    expected = gv.score_file(EXAMPLES / name)["vividness"].per_frame[0]
    edited = gv.vibrancy(frame, 0.5)
    assert gv.score(frame).overall == expected < gv.score(edited).overall
    assert (edited.format.name, edited.color_trc, edited.pts) == (
        frame.format.name,
        frame.color_trc,
        frame.pts,
    )
    assert gv.score(gv.vibrancy(frame, 0)).overall == expected


def test_opencv_images_are_bgr():
    bgr = photo()[..., ::-1].copy()
    expected = gv.score(photo(), "lightness").mean
    assert gv.score(cv2.UMat(bgr), "lightness").mean == expected
    assert gv.score(cv2.UMat(photo().copy()), "lightness", channel_order="rgb").mean == expected
    edited = gv.vibrancy(cv2.UMat(bgr), 0.5).get()
    assert np.array_equal(edited[..., ::-1], gv.vibrancy(photo(), 0.5))
    pitched = cupy.asarray(np.pad(bgr, [(0, 0), (0, 32), (0, 0)]))
    mat = cv2.cuda.createGpuMatFromCudaMemory(96, 128, cv2.CV_8UC3, pitched.data.ptr, 480)
    assert gv.score(mat, "lightness", backend="auto").mean == pytest.approx(expected)
    assert as_buffer(mat).data.ptr == pitched.data.ptr


@pytest.mark.parametrize("name", ["balloons.jpg", "flight.mp4"])
def test_score_file_takes_bytes_and_file_objects(name):
    data = (EXAMPLES / name).read_bytes()
    expected = gv.score_file(EXAMPLES / name).overall
    pipe = SimpleNamespace(read=io.BytesIO(data).read)
    with open(EXAMPLES / name, "rb") as file:
        for given in (data, bytearray(data), io.BytesIO(data), pipe, file, bytes(EXAMPLES / name)):
            assert gv.score_file(given).overall == expected
        assert not file.closed
    with pytest.raises(gv.MediaError, match=r"^<bytes>: .{,300}$"):
        gv.score_file(bytes(10**6))
    with pytest.raises(TypeError, match=r"score\(\) takes pixels"):
        gv.score_file(photo())


def test_a_capture_gives_the_frames_that_opencv_decodes():
    path = str(EXAMPLES / "flight.mp4")
    capture = cv2.VideoCapture(path)
    means = []
    while (frame := capture.read()[1]) is not None:
        means.append(chen(frame).mean())
    every = gv.score_file(cv2.VideoCapture(path), bins=None)
    np.testing.assert_allclose(every["vividness"].per_frame, means, atol=1e-6)
    for options in ({"frames": 4}, {"fps": 2, "start": 0.5}, {"crop": "auto", "end": 1}):
        found = gv.score_file(cv2.VideoCapture(path), **options).times
        np.testing.assert_allclose(found, gv.score_file(path, **options).times, atol=1e-3)


def test_a_live_capture_needs_an_end(tmp_path):
    """A stream that does not state its length stands for a camera."""
    with av.open(tmp_path / "live.mjpeg", "w") as container:
        stream = container.add_stream(
            "mjpeg", Fraction(25), width=128, height=96, pix_fmt="yuvj420p"
        )
        for _ in range(40):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(photo())))
    capture = cv2.VideoCapture(str(tmp_path / "live.mjpeg"), cv2.CAP_FFMPEG)
    with pytest.raises(gv.MediaError, match="pass end"):
        gv.score_file(capture)
    assert gv.score_file(capture, end=1).frames == 25 and capture.isOpened()


def test_a_score_is_a_number_and_a_record():
    for score in (
        gv.score(photo()),
        gv.score(photo(), "colorfulness"),
        gv.score_file(EXAMPLES / "flight.mp4")["vividness"],
    ):
        assert json.loads(json.dumps(score.to_dict()))["overall"] == float(score) == score.overall
    assert len(gv.MEASURES) == 35 and gv.MEASURES["lightness"].range == (0, 100)
