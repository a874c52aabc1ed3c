"""The quick ways through a clip give what the plain way does."""

import av
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.engine import native
from tests.support.images import EXAMPLES


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """A pan across a photo, with B-frames and bars."""
    from skimage import data

    path = tmp_path_factory.mktemp("pan") / "pan.mp4"
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, width=322, height=240)
        for n in range(40):
            view = np.pad(
                data.astronaut()[2 * n :, 3 * n :][:180, :322], [(30, 30), (0, 0), (0, 0)]
            )
            container.mux(stream.encode(av.VideoFrame.from_ndarray(view)))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize("crop", [None, "301x171+3+31"])
def test_counting_colours_first_changes_no_count(clip, crop, monkeypatch):
    drained, drain = [], native._VideoSeries._drain
    monkeypatch.setattr(
        native._VideoSeries, "_drain", lambda self: drained.append(self._counted) or drain(self)
    )
    found = gv.score_file(clip, "all", crop=crop, threads=1)
    assert any(drained)
    monkeypatch.setattr(native, "_suits_palette", lambda _: False)
    for name, expected in gv.score_file(clip, "all", crop=crop, threads=1).scores.items():
        assert np.array_equal(found[name].counts, expected.counts), name
        np.testing.assert_allclose(found[name].per_frame, expected.per_frame, rtol=1e-5)


def test_fast_is_within_its_stated_error_and_says_so(clip):
    for path in (clip, EXAMPLES / "balloons.jpg"):
        exact, fast = (gv.score_file(path, "all", fast=fast) for fast in (False, True))
        assert fast.fast and fast["chroma"].pixels < exact["chroma"].pixels
        assert fast.overall == pytest.approx(exact.overall, abs=0.002)
        for name, row in gv.MEASURES.items():
            assert fast[name].overall == pytest.approx(
                exact[name].overall, abs=0.005 * (row.high - row.low)
            )
    assert '"fast":true' in gv.score_dataset(clip, fast=True).table["settings"][0].as_py()


def test_bars_found_while_sampling_are_those_of_a_search_beforehand(clip):
    sampled, box = gv.score_file(clip, frames=8, crop="auto"), gv.score_file(clip, crop="auto").crop
    assert sampled.crop == box == "322x180+0+30"
    assert sampled.overall == gv.score_file(clip, frames=8, crop=box).overall
