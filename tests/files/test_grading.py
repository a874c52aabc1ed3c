"""`enhance --steady` and `lut`."""

from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image
from skimage import data

import gpuvivid as gv
from tests.support.images import photo
from tests.support.videos import frame_of, write_video

pytestmark = pytest.mark.usefixtures("here")
SCENES = 0.15 + 0.6 * photo() / 255, 0.1 + 0.6 * data.rocket()[:384:4, :512:4] / 255
DRIFTS = {
    "vividness": lambda x, t: x + 0.6 * t * (x - x.mean(axis=-1, keepdims=True)),
    "lightness": lambda x, t: x * (1 + 0.25 * t),
    "cho_blackness": lambda x, t: x - 0.12 * t,
    "chroma": lambda x, t: x * [1 + 0.15 * t, 1, 1 - 0.15 * t],
}


def write(name, pictures):
    frames = [frame_of(255 * picture.clip(0, 1), "yuv444p10le") for picture in pictures]
    return write_video(name, frames, "ffv1")


@pytest.mark.parametrize("measure", DRIFTS)
def test_nine_tenths_of_a_drift_and_a_flicker_go(cli, measure):
    write(
        "a.mkv",
        [DRIFTS[measure](np.roll(SCENES[0], n, 1), n / 29 + 0.2 * (n % 2)) for n in range(30)],
    )
    assert cli("enhance", "a.mkv", "b.mkv", "--steady")[0] == 0
    before, after = (gv.score_file(name, measure)[measure] for name in ("a.mkv", "b.mkv"))
    assert abs(after.drift) < 0.1 * abs(before.drift) and after.flicker < 0.1 * before.flicker


def test_it_starts_again_at_a_cut_unless_there_is_a_reference(cli):
    write(
        "a.mkv",
        [DRIFTS["lightness"](scene, max(n - 4, 0) / 10) for scene in SCENES for n in range(15)],
    )
    Image.fromarray(np.rint(255 * SCENES[0]).astype(np.uint8)).save("look.png")
    cli("enhance", "a.mkv", "b.mkv", "--steady")
    cli("enhance", "a.mkv", "c.mkv", "--steady", "--reference", "look.png")
    source, held, matched = (
        gv.score_file(f"{n}.mkv", "lightness")["lightness"].per_frame for n in "abc"
    )
    assert abs(source[0] - source[15]) > 10
    np.testing.assert_allclose(held, source[[0, 15]].repeat(15), atol=0.5)
    np.testing.assert_allclose(matched, source[0], atol=0.5)


@pytest.mark.parametrize(
    ("flags", "share"),
    [
        ("--vibrancy 0.5 --method natural", 1),
        ("--vibrancy 0.8", 1),
        ("--adjust berns_depth=4 --hue-shift 15", 0.995),
        ("--adjust cho_vividness=5", 0.995),
    ],
)
def test_a_table_through_ffmpeg_matches_the_edit(cli, flags, share):
    """An adjustment turns a corner at the gamut's edge, which no table follows."""
    image = data.chelsea()
    Image.fromarray(image).save("a.png")
    assert (
        cli("lut", "a.cube", *flags.split())[0]
        == cli("enhance", "a.png", "b.png", *flags.split())[0]
        == 0
    )
    frame, graph = av.VideoFrame.from_ndarray(image), av.filter.Graph()
    source = graph.add_buffer(
        width=frame.width, height=frame.height, format="rgb24", time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add("lut3d", "file=a.cube"), graph.add("buffersink")).configure()
    graph.push(frame)
    errors = np.abs(graph.pull().to_ndarray().astype(int) - Image.open("b.png")).max(axis=2)
    assert (errors <= 2).mean() >= share


def test_a_table_cannot_hold_hue_contrast(cli, here):
    status, _, err = cli("lut", "a.cube", "--hue-contrast", 1)
    assert status == 2 and "neighbours" in err and not list(here.iterdir())
