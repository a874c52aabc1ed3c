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


def test_frames_keep_their_order_when_the_colours_overflow_and_then_stop_paying(tmp_path):
    random, path, side = np.random.default_rng(0), tmp_path / "blocks.y4m", 480
    # Each frame of blocks brings 14,400 new colours, and a frame of noise has too many.
    frames = [
        [
            random.integers(0, 256, (side // block,) * 2, np.uint8)
            .repeat(block // n, 0)
            .repeat(block // n, 1)
            for n in (1, 2, 2)
        ]
        for block in [4] * 21 + [2, 4]
    ]
    path.write_bytes(
        f"YUV4MPEG2 W{side} H{side} F25:1 C420\n".encode()
        + b"".join(b"FRAME\n" + b"".join(map(bytes, planes)) for planes in frames)
    )
    found = gv.score_file(path, "all", threads=1)
    tags = {name: found.tags[name] for name in ("matrix", "range", "transfer", "primaries")}
    alone = [gv.score(gv.Planes(*planes), "all", **tags) for planes in frames]
    for name, score in found.scores.items():
        if name != "colorfulness":
            assert np.array_equal(score.counts, sum(frame[name].counts for frame in alone)), name
        np.testing.assert_allclose(score.per_frame, [f[name].overall for f in alone], rtol=1e-5)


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


@pytest.mark.parametrize(("width", "height", "scale"), [(1999, 1101, 2), (3501, 2403, 4)])
def test_a_large_jpeg_is_reduced_only_for_fast_vividness(
    tmp_path, monkeypatch, width, height, scale
):
    import simplejpeg
    from PIL import Image
    from skimage import data

    exif, path, shapes, decode = Image.Exif(), tmp_path / "large.jpg", [], simplejpeg.decode_jpeg
    exif[274] = 6
    Image.fromarray(data.coffee()).resize((width, height)).save(path, quality=90, exif=exif)

    def noting(*args, **options):
        shapes.append((pixels := decode(*args, **options)).shape[:2])
        return pixels

    monkeypatch.setattr(simplejpeg, "decode_jpeg", noting)
    fast, exact = gv.score_file(path, fast=True), gv.score_file(path)
    gv.score_file(path, "vividness,hsl_saturation", fast=True)
    gv.score_file(path, fast=True, crop="600x600+500+1300")
    assert shapes == [(-(-height // scale), -(-width // scale)), *[(height, width)] * 3]
    assert (fast.width, fast.height) == (exact.width, exact.height) == (height, width)
    assert fast.overall == pytest.approx(exact.overall, abs=0.002)


def test_fast_vividness_of_a_small_photo_is_exact(tmp_path):
    from PIL import Image
    from skimage import data

    Image.fromarray(data.coffee()).save(small := tmp_path / "small.jpg")
    Image.fromarray(data.coffee()).resize((1200, 800)).save(larger := tmp_path / "larger.jpg")
    assert gv.score_file(small, fast=True).overall == gv.score_file(small).overall
    assert gv.score_file(larger, fast=True)["vividness"].pixels < 1200 * 800 / 10
