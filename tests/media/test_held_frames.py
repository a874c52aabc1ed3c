"""A file whose writer merged equal frames scores as one that kept them all."""

from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpuvivid as gv
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import score_source
from gpuvivid.media.pacing import is_constant_rate
from gpuvivid.media.source import LocalFile
from tests.support.jxl import jxl
from tests.support.videos import frame_of, ramp, write_video

REPEATS = [1, 1, 24, 1, 2, 1, 1, 9, 1, 1]
SAMPLINGS = [
    {},
    {"frames": 6},
    {"frames": 500},
    {"fps": 5},
    {"fps": 60},
    {"start": 0.5},
    {"start": 0.3, "end": 1.37},
    {"start": 0.2, "end": 0.6},
    {"start": 0.4, "frames": 5},
    {"fast": True},
]


def pictures(repeats=REPEATS, side=32):
    """Blocks of a few colours. The picture that is held longest is grey."""
    rng = np.random.default_rng(1)
    found = []
    for count in repeats:
        blocks = rng.integers(40, 220, (4, 4, 1 if count == max(repeats) else 3), np.uint8)
        picture = np.broadcast_to(blocks, (4, 4, 3)).repeat(side // 4, 0).repeat(side // 4, 1)
        found += [picture] * count
    return found


def write_frames(path, images, codec, pixel_format, decimate=False, options=None):
    graph = av.filter.Graph()
    height, width, _ = images[0].shape
    source = graph.add_buffer(
        width=width, height=height, format=pixel_format, time_base=Fraction(1, 25)
    )
    # PyAV's wheels lack mpdecimate. This drops the same frames: those that equal the one before.
    keep = graph.add("select", "not(n)+gt(scene,0)" if decimate else "1")
    graph.link_nodes(source, keep, graph.add("buffersink"))
    graph.configure()
    for number, image in enumerate(images):
        frame = av.VideoFrame.from_ndarray(image, "rgb24").reformat(format=pixel_format)
        frame.pts, frame.time_base = number, Fraction(1, 25)
        graph.push(frame)
    graph.push(None)
    with av.open(str(path), "w") as output:
        stream = output.add_stream(codec, 25, options=options)
        stream.width, stream.height, stream.pix_fmt = width, height, pixel_format
        while True:
            try:
                output.mux(stream.encode(graph.pull()))
            except av.error.EOFError:
                break
        output.mux(stream.encode(None))
    return path


def write_animation(path, images):
    first, *rest = map(Image.fromarray, images)
    first.save(path, save_all=True, append_images=rest, duration=40, lossless=True)
    return path


@pytest.fixture(scope="module", params=["gif", "webp", "png", "mp4", "mkv", "ts", "nut"])
def pair(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("held")
    merged = folder / f"merged.{request.param}"
    if request.param in ("gif", "webp", "png"):
        write_animation(merged, pictures())
        return merged, write_frames(folder / "whole.mov", pictures(), "png", "rgb24")
    how = {"codec": "libx264", "pixel_format": "yuv420p", "options": {"qp": "0", "g": "3"}}
    write_frames(merged, pictures(), decimate=True, **how)
    return merged, write_frames(folder / f"whole.{request.param}", pictures(), **how)


def figures(result):
    found = dict(result.flag_scores)
    for name, score in result.scores.items():
        own = {"overall": score.overall, "mean": score.mean, "variance": score.variance}
        own |= score.spread | {"median": score.quantile(0.5), "top": score.quantile(1)}
        found |= {f"{name} {figure}": value for figure, value in own.items()}
    return found | result.characterization.triangle_shares


@pytest.mark.parametrize("sampling", SAMPLINGS, ids=str)
def test_merged_frames_score_as_unmerged_ones(pair, sampling):
    exact = {name: value for name, value in sampling.items() if name != "fast"}
    merged = gv.score_file(pair[0], "vividness,chroma", characterize=True, **sampling)
    whole = gv.score_file(pair[1], "vividness,chroma", characterize=True, **exact)
    assert merged.frames < whole.frames and merged.status == "ok"
    expected, found = figures(whole), figures(merged)
    for flag in set(whole.flags) - {"grayscale"}:  # the whole clip's are judged on every eighth
        del expected[flag], found[flag]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)
    ours, theirs = merged["vividness"], whole["vividness"]
    assert ours.counts.sum() == ours.pixels
    assert ours.counts / ours.pixels == pytest.approx(theirs.counts / theirs.pixels, abs=1e-3)
    if not {"frames", "fps"} & set(sampling):
        expected = [theirs.drift, theirs.flicker]
        assert [ours.drift or 0, ours.flicker or 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.flv"])
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("held", [7, 36, 37, 38])
def test_a_held_frame_among_b_frames(tmp_path, name, fast, held):
    lengths = np.where(np.arange(40) == held, 2000, 40)
    times = (np.cumsum(lengths) - lengths).tolist()
    options = {"x264-params": "bframes=3:b-adapt=0:scenecut=0"}
    path = write_video(tmp_path / name, ramp(40), times=times, options=options)
    expected = np.average(gv.score_file(path)["vividness"].per_frame, weights=lengths)
    assert gv.score_file(path, fast=fast).overall == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("backend", ["native", "numpy", "cuda"])
def test_every_back_end_weights_its_histogram(tmp_path, backend):
    images = pictures([1, 1, 5, 1], 208)  # large enough to be counted by colour
    merged = write_frames(tmp_path / "a.mkv", images, "ffv1", "yuv420p", decimate=True)
    whole = write_frames(tmp_path / "b.mkv", images, "ffv1", "yuv420p")
    found = gv.score_file(merged, "chroma", backend=backend, threads=1)["chroma"]
    assert found.variance == pytest.approx(gv.score_file(whole, "chroma")["chroma"].variance, 1e-4)


@pytest.mark.parametrize("kind", ["gif", "webp", "png", "avif"])
@pytest.mark.parametrize("sampling", [{}, {"keyframes": True}], ids=str)
def test_a_held_last_frame_counts_and_sets_the_flags(tmp_path, kind, sampling):
    *rest, grey = map(Image.fromarray, pictures([1, 1, 2])[:3])
    path = tmp_path / f"a.{kind}"
    lengths = [40, 40, 4000]
    options = {"lossless": True, "quality": 100}
    rest[0].save(path, save_all=True, append_images=[rest[1], grey], duration=lengths, **options)
    result = gv.score_file(path, **sampling)
    scores = result["vividness"].per_frame
    assert result.overall == pytest.approx(np.average(scores, weights=lengths[: len(scores)]))
    assert result.flags["grayscale"] or (kind == "avif" and sampling)


def test_a_held_frame_in_jpeg_xl():
    images = pictures([1, 1, 3])
    merged = gv.score_file(jxl(images[:3], lossless=True, ticks=[40, 40, 120]))
    whole = gv.score_file(jxl(images, lossless=True, ticks=[40] * 5))
    assert merged.overall == pytest.approx(whole.overall, abs=1e-9)


@given(st.fractions(5, 100), st.sampled_from([100, 1000]), st.integers(2, 300), st.fractions(0, 1))
def test_rounded_timestamps_are_a_constant_rate(rate, ticks, count, phase):
    stamps = [int(number * ticks / rate + phase) for number in range(count + 1)]
    assert is_constant_rate(np.diff(stamps) / ticks)


@pytest.mark.parametrize("lengths", [[30] * 9 + [40] * 9, [100, 150], [17, 17, 33, 17]])
def test_a_change_of_rate_is_no_rounding(lengths):
    assert not is_constant_rate(np.array(lengths) / 1000)


@pytest.mark.parametrize(("name", "leap"), [("a.mkv", 3600), ("a.mp4", 3600), ("a.ts", 100)])
def test_a_leap_in_the_timestamps_is_no_held_frame(tmp_path, name, leap):
    times = [40 * n + (1000 * leap if n > 20 else 0) for n in range(90)]
    path = write_video(tmp_path / name, ramp(90), times=times, options={"bf": "0"})
    score = gv.score_file(path)["vividness"]
    assert score.overall == pytest.approx(score.per_frame.mean(), abs=1e-9)


def test_frames_lost_to_damage_leave_no_held_frame(tmp_path):
    data = write_video(tmp_path / "a.ts", ramp(200), options={"g": "10"}).read_bytes()
    packets = len(data) // 188
    with pytest.warns(gv.GpuvividWarning):
        result = gv.score_file(data[: packets // 10 * 188] + data[packets * 8 // 10 * 188 :])
    assert np.diff(result.times).max() > 4
    assert result.overall == pytest.approx(result["vividness"].per_frame.mean(), abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*damaged")
@pytest.mark.parametrize("name", ["a.mkv", "a.ts"])
def test_the_gap_between_joined_files_is_no_held_frame(tmp_path, name):
    parts = [
        write_video(tmp_path / name, ramp(30), times=range(start, start + 1200, 40)).read_bytes()
        for start in (0, 5000)
    ]
    result = gv.score_file(b"".join(parts))
    assert np.diff(result.times).max() > 3
    assert result.overall == pytest.approx(result["vividness"].per_frame.mean(), abs=1e-9)


def score_frames(path, start, end):
    options = FileOptions().for_segment(start, end, in_frames=True)
    return score_source(LocalFile(str(path)), options, get_backend("native"))


@pytest.mark.parametrize("span", [(0, 1), (2, 3), (3, 8), (None, 4), (7, None), (8, 10)], ids=str)
def test_a_span_in_frames_is_exact_and_is_given_back_in_seconds(pair, span):
    every, result = gv.score_file(pair[0]), score_frames(pair[0], *span)
    start, end = result._span_seconds
    again = gv.score_file(pair[0], start=start, end=end)
    assert list(result.times) == list(every.times[slice(*span)]) == list(again.times)
    assert (result.overall, result.message) == (again.overall, "")


def test_a_span_past_the_end_doubts_its_unit(pair):
    with pytest.raises(gv.MediaError, match=r"clip is 1\.68 s long.*seconds.*--time-unit"):
        gv.score_file(pair[0], start=30, end=40)
    with pytest.raises(gv.MediaError, match="has 10 frames"):
        score_frames(pair[0], 10, 12)
    late = gv.score_file(pair[0], end=40)
    assert late.status == "ok" and "1.68 s long" in late.message
    assert gv.score_file(pair[0], end=2.5).message == ""
    assert "has 10" in score_frames(pair[0], 0, 400).message


@pytest.mark.parametrize(
    ("size", "matrix"), [((832, 480), "bt601"), ((1280, 64), "bt709"), ((578, 578), "bt709")]
)
def test_an_untagged_matrix_does_not_depend_on_which_way_is_up(tmp_path, size, matrix):
    for shape in (size, size[::-1]):
        frame = frame_of(np.full((*shape, 3), (200, 90, 40), np.uint8), matrix=matrix, tagged=False)
        result = gv.score_file(write_video(tmp_path / "a.mkv", [frame], "ffv1"))
        assert result.tags["matrix"] == matrix
        assert gv.score(frame).overall == pytest.approx(result.overall)
