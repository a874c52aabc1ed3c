"""Spans that are given as frame numbers, or that start past their clip."""

from types import SimpleNamespace

import pytest

import gpuvivid as gv
from gpuvivid.files.spans import explain_late_start, in_seconds
from gpuvivid.media.sampling import Sampling

STILL = SimpleNamespace(is_still=True)


@pytest.mark.parametrize("number", [-1, 2.5])
def test_a_frame_number_is_whole_and_not_negative(number):
    with pytest.raises(gv.MediaError, match="not a frame number"):
        in_seconds(STILL, Sampling(start=number))


def test_a_still_ignores_its_span():
    assert in_seconds(STILL, Sampling(start=3, end=9)) == (Sampling(), "")


def test_only_a_start_past_the_end_is_explained():
    assert not explain_late_start(Sampling(start=1), 2)
    assert not explain_late_start(Sampling(start=1), None)
    assert "the clip is 2 s long" in explain_late_start(Sampling(start=2), 2)
