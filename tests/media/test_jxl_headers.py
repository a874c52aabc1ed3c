"""JPEG XL's headers, which gpuvivid reads itself."""

import io
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpuvivid as gv
from gpuvivid.media.stills.formats import read_still
from gpuvivid.media.stills.jxl import frames
from tests.support.images import noise
from tests.support.jxl import jxl
from tests.support.stills import profile

SMALL = noise(16, 16, 3)
ADOBE = profile("adobe_rgb", 2.2)


def recompressed_jpeg(icc):
    """Return a file whose profile libjxl itself has compressed."""
    output = io.BytesIO()
    Image.fromarray(SMALL).save(output, "jpeg", icc_profile=icc)
    return bytes(imagecodecs.jpegxl_encode_jpeg(output.getvalue()))


def test_a_profile_comes_back_byte_for_byte():
    for icc in (ADOBE, bytes(imagecodecs.cms_profile("srgb"))):
        assert read_still("jxl", recompressed_jpeg(icc)).profile == icc


def test_a_lossy_file_with_a_profile_keeps_colours_outside_srgb():
    green = np.full((16, 16, 3), (-0.2, 0.8, 0.05), np.float32)
    assert read_still("jxl", jxl([green], profile=ADOBE)).pixels == pytest.approx(green, abs=0.02)


@pytest.mark.parametrize("lossless", [False, True])
def test_every_frame_of_a_libjxl_animation_is_found(lossless):
    levels = np.array([40, 120, 200], np.uint8)
    stack = np.broadcast_to(levels[:, None, None, None], (3, 20, 600, 4)).copy()
    data = imagecodecs.jpegxl_encode(stack, lossless=lossless, distance=0 if lossless else 1)
    means = [still.pixels.mean() for still, _ in frames(bytes(data))]
    assert means == pytest.approx(levels, abs=2)


def test_durations_follow_a_profile_and_skip_layers():
    data = jxl([SMALL] * 3, profile=ADOBE, lossless=True, ticks=[40, 0, 70000])
    assert [seconds for _, seconds in frames(data)] == pytest.approx([0.04, 70])


def test_a_truncated_animation_keeps_its_whole_frames():
    data = jxl([SMALL] * 3, lossless=True, ticks=[40] * 3)
    with pytest.warns(gv.GpuvividWarning, match="truncated"):
        assert gv.score_file(data[:-50]).frames == 2


@given(st.integers(0, 1200), st.integers(0, 255))
def test_a_changed_byte_gives_an_image_or_a_media_error(place, value):
    data = bytearray(recompressed_jpeg(ADOBE))
    data[place % len(data)] = value
    with suppress(gv.MediaError):
        assert read_still("jxl", bytes(data)).pixels.ndim == 3
