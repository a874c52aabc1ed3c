import csv

import numpy as np
import pytest
from PIL import Image, ImageSequence

import gpuvivid as gv
from tests.support.images import MEDIA, needs_media

pytestmark = needs_media
ROWS = (
    list(csv.DictReader((MEDIA / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    if MEDIA.is_dir()
    else []
)


def mean_over_time(path):
    """Of an animation's vividness, by Pillow and Chen's equations 1 to 4."""
    scores, lengths = [], []
    with Image.open(path) as animation:
        for frame in ImageSequence.Iterator(animation):
            rgba = np.asarray(frame.convert("RGBA"))
            rgb = rgba[rgba[..., 3] > 0][:, :3] / 255
            distances = np.linalg.norm(rgb - rgb.mean(1, keepdims=True), axis=1) / np.sqrt(2 / 3)
            scores.append(np.maximum(np.ceil(1000 * distances - 1e-9), 1).mean() / 1000)
            lengths.append(frame.info["duration"] or 100)  # as browsers show no delay
    return np.average(scores, weights=lengths)


def test_a_gif_whose_first_frame_is_held():
    path = MEDIA / "pillow_iss634.gif"
    assert gv.score_file(path).overall == pytest.approx(mean_over_time(path), abs=1e-7)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_expected_scores(backend, row):
    result = gv.score_file(MEDIA / row["file"], backend=backend)
    assert (result.status, result.frames) == (row["status"], int(row["frames"] or 0))
    if row["vividness"]:
        assert result.overall == pytest.approx(float(row["vividness"]), abs=float(row["tolerance"]))
    assert (np.diff(result.times) > 0).all()


@pytest.mark.parametrize(
    "row", [row for row in ROWS if row["vividness"]], ids=lambda row: row["file"]
)
def test_cuda_agrees_on_a_frame_of_each(row):
    cuda, native = (
        gv.score_file(MEDIA / row["file"], end=0.01, backend=name) for name in ("cuda", "native")
    )
    assert cuda.overall == pytest.approx(native.overall, abs=1e-5)
    if (native.tags["transfer"], native.tags["primaries"]) == ("srgb", "bt709"):
        assert np.array_equal(cuda["vividness"].counts, native["vividness"].counts)


def test_the_command_gives_the_same(cli):
    rows = [row for row in ROWS if row["file"].startswith(("kodak", "media3_bt601", "tc_nasa"))]
    status, out, _ = cli("score", *(MEDIA / row["file"] for row in rows))
    found = [float(row["vividness"]) for row in csv.DictReader(out.splitlines())]
    assert status == 0 and found == pytest.approx(
        [float(row["vividness"]) for row in rows], abs=0.0005
    )
