"""What the emulator's log shows of launches, copies, loads and atomics."""

import cupy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuvivid as gv
from gpuvivid.engine.cuda import score_launch
from tests.conftest import needs_emulator
from tests.cuda_emulator import log
from tests.support.images import EXAMPLES, noise

pytestmark = needs_emulator
IMAGE = noise(256, 256, 3)


def events(call, *arguments, **options):
    call(*arguments, backend="cuda", **options)  # compiles, and uploads tables
    log.clear()
    call(*arguments, backend="cuda", **options)
    return list(log)


def launch_of(*arguments, **options):
    (launch,) = (e for e in events(*arguments, **options) if e.kind == "launch")
    return launch


def test_users_reach_all_three_kinds_of_kernel():
    names = [
        launch_of(gv.score, IMAGE).name,
        launch_of(gv.score, IMAGE, bins=None).name,
        launch_of(gv.pixel_map, IMAGE).name,
    ]
    assert names == ["gv_histograms", "gv_moments", "gv_transform"]


@pytest.mark.parametrize("bins", [1000, None])
def test_launches_and_waits_do_not_grow_with_the_batch(bins):
    few, many = (
        [e.kind for e in events(gv.score_batch, noise(n, 16, 16, 3), bins=bins)] for n in (2, 50)
    )
    assert few == many and many.count("launch") == many.count("wait") == 1


@pytest.mark.parametrize("options", [{}, {"bins": None}, {"measures": "all"}])
def test_each_pixel_is_read_once_by_wide_coalesced_loads(options):
    counters = launch_of(gv.score, IMAGE, **options).counters
    assert IMAGE.size <= counters.loaded_bytes <= 1.001 * IMAGE.size
    assert counters.loaded_bytes == 4 * counters.loads
    assert set(np.diff(counters.first_loads)) == {12}  # a warp's lanes read adjacent pixels


def test_planes_are_read_by_wide_coalesced_loads():
    chroma = noise(128, 128, 2)
    for planes in (
        gv.Planes(noise(256, 256), chroma),
        gv.Planes(noise(256, 256), *np.moveaxis(chroma, -1, 0)),
    ):
        counters = launch_of(gv.score, planes).counters
        # A row of chroma is loaded for each of its two rows of luma, by the same block.
        assert 1 <= counters.loaded_bytes / (2 * 256**2) <= 1.001
        assert counters.loads <= 0.76 * 256**2 and set(np.diff(counters.first_loads)) == {4}


def test_a_flat_image_does_not_queue_on_one_atomic(monkeypatch):
    monkeypatch.setattr(score_launch, "block_groups", lambda *_: 4096)  # as on a large picture
    monkeypatch.setattr(score_launch, "_launches", {})
    flat, varied = (
        launch_of(gv.score, image).counters.atomics
        for image in (np.full_like(IMAGE, (9, 80, 200)), IMAGE)
    )
    assert flat < 256**2 / 25 and varied > 256**2


def test_device_arrays_stay_there_and_work_is_on_the_callers_stream():
    image = cupy.asarray(IMAGE)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        seen = events(gv.score, image) + (
            unwaited := events(gv.pixel_map, image) + events(gv.vibrancy, image, 0.5)
        )
    assert {e.stream for e in seen if e.kind != "wait"} == {stream.ptr}
    assert max(e.size for e in seen if e.kind.endswith("load")) < 10_000
    assert "wait" not in [e.kind for e in unwaited]


def test_video_uploads_planes_through_pinned_memory_beside_the_kernels():
    seen = events(gv.score_file, EXAMPLES / "flight.mp4")
    uploads = [e for e in seen if e.kind == "upload" and e.size > 10_000]
    assert sum(e.size for e in uploads) == 36 * 384 * 216 * 1.5 and all(e.pinned for e in uploads)
    assert not {e.stream for e in uploads} & {e.stream for e in seen if e.kind == "launch"}
    order = [e.kind for e in seen if e.kind == "wait" or getattr(e, "size", 0) == 384 * 216]
    assert order[:5] == ["upload", "upload", "wait", "upload", "wait"]  # a frame ahead


def test_all_measures_are_counted_in_shared_memory():
    counters = launch_of(gv.score, IMAGE, "all").counters
    blocks = counters.grid[0]
    assert counters.global_atomics <= blocks * (34 * 1002 + 3 * 36) < 256**2 * 3


def test_720p_fills_a_large_device(monkeypatch):
    monkeypatch.setattr(score_launch, "_limits", lambda device: (82, 99 * 1024))  # an RTX 3090
    groups = 1280 * 720 // 4
    assert 320 <= -(-groups // score_launch.block_groups(0, 1, groups)) <= 328


@given(st.integers(1, 3000), st.integers(1, 2**29), st.sampled_from([256, 1024]))
def test_a_block_never_has_more_pixels_than_a_packed_count_holds(images, groups, threads):
    assert 4 * score_launch.block_groups(0, images, groups, threads) < 65536


def test_a_list_of_device_images_waits_once():
    images = [cupy.asarray(noise(8 + n, 9, 3)) for n in range(8)]
    assert [e.kind for e in events(gv.score_batch, images)].count("wait") == 1
    expected = [gv.score(image.get()).overall for image in images]
    assert [score.overall for score in gv.score_batch(images, backend="auto")] == expected
