"""Pooling of clips with transparent or skipped frames."""

import numpy as np
import pytest
from PIL import Image

import gpuvivid as gv
from tests.support.images import noise
from tests.support.videos import ramp, write_video


def animation(path, alphas, milliseconds):
    pictures = [
        Image.fromarray(np.dstack([noise(8, 8, 3, seed=seed), np.full((8, 8), alpha, np.uint8)]))
        for seed, alpha in enumerate(alphas)
    ]
    pictures[0].save(path, save_all=True, append_images=pictures[1:], duration=milliseconds)
    return path


@pytest.mark.parametrize("milliseconds", [[100, 100, 100], [100, 700, 300]])
def test_a_transparent_frame_counts_for_nothing(tmp_path, milliseconds):
    result = gv.score_file(animation(tmp_path / "a.png", [255, 0, 255], milliseconds))
    alone = []
    for seed in (0, 2):
        Image.fromarray(noise(8, 8, 3, seed=seed)).save(tmp_path / "b.png")
        alone.append(gv.score_file(tmp_path / "b.png")["vividness"].overall)
    score = result["vividness"]
    assert score.per_frame == pytest.approx(alone)
    assert score.overall == pytest.approx(np.average(alone, weights=milliseconds[::2]))


def test_held_frames_that_are_all_transparent_are_skipped(tmp_path):
    assert gv.score_file(animation(tmp_path / "a.png", [0, 0], [100, 700])).status == "skipped"


def test_frames_that_a_fast_score_skips_are_interpolated(tmp_path):
    path = tmp_path / "a.mp4"
    write_video(path, ramp(120), options={"qp": "4", "x264-params": "bframes=3:b-adapt=0"})
    whole = gv.score_file(path)["vividness"]
    fast = gv.score_file(path, fast=True)["vividness"]
    is_scored = np.isclose(fast.per_frame, whole.per_frame)
    assert 30 <= is_scored.sum() < 120
    numbers = np.arange(120)
    expected = np.interp(numbers, numbers[is_scored], whole.per_frame[is_scored])
    assert fast.per_frame == pytest.approx(expected)
