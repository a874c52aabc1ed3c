"""Flags, drift and flicker, on photos that the rules were not fitted on."""

import io

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageEnhance, ImageOps
from skimage import data

import gpuvivid as gv
from gpuvivid.color.color_statistics import color_statistics
from gpuvivid.engine.native import ENGINES, NativeBackend
from tests.support.images import EXAMPLES, noise


def exposed(image, stops):
    return image.point(lambda code: min(255 * ((code / 255) ** 2.2 * 2**stops) ** (1 / 2.2), 255))


LOOKS = {
    "": lambda image: image,
    "grayscale": lambda image: image.convert("L").convert("RGB"),
    "single_tint": lambda image: ImageOps.colorize(
        image.convert("L"), "black", "white", (70, 130, 160)
    ),
    "washed_out": lambda image: image.point(lambda code: 100 + 0.4 * code),
    "oversaturated": lambda image: ImageEnhance.Color(image).enhance(3),
    "dark": lambda image: exposed(image, -3),
    "overexposed": lambda image: exposed(image, 2.5),
}


def judged(image, **options):
    image.save(file := io.BytesIO(), "JPEG", quality=90)
    return gv.score_file(file.getvalue(), **options)


@pytest.mark.parametrize("ground", [None, "white", "black"])
@pytest.mark.parametrize("flag", LOOKS)
def test_each_look_gets_its_flag_whatever_surrounds_it(flag, ground):
    for source in (data.astronaut, data.coffee):
        image = LOOKS[flag](Image.fromarray(source()))
        result = judged(ImageOps.expand(image, 200, ground) if ground else image)
        assert result.flags[flag] if flag else not any(result.flags.values())
        assert result.flags == {name: score >= 0.5 for name, score in result.flag_scores.items()}


def test_a_brown_cat_and_a_blue_sky_are_not_toned():
    for source in (data.chelsea, data.rocket):
        assert not any(judged(Image.fromarray(source())).flags.values())


def test_a_score_rises_with_the_fault():
    image = Image.fromarray(data.astronaut())
    scores = [judged(exposed(image, -stops)).flag_scores["dark"] for stops in (1, 1.5, 2, 2.5, 3)]
    assert scores == sorted(set(scores)) and scores[0] < 0.1 < 0.9 < scores[-1]


@given(st.integers(1, 30), st.integers(1, 30), st.integers(0, 99), st.sampled_from(ENGINES))
def test_the_twins_count_alike(rows, columns, seed, engine):
    grid = (1.6 * noise(3, rows, columns, dtype=np.float32, seed=seed) - 0.3).clip(0, 1)
    grid[:, : seed % 4], grid[:, :, : seed % 3], grid[:, seed % 40 :, 5:7] = 0, 1, -1
    found = NativeBackend(1, engine).color_statistics(grid)
    assert found == pytest.approx(color_statistics(grid), rel=1e-4)


def test_every_back_end_gives_the_same_flags(backend):
    found = gv.score_file(EXAMPLES / "flight_hdr.mp4", frames=2, backend=backend).flag_scores
    assert found == pytest.approx(
        gv.score_file(EXAMPLES / "flight_hdr.mp4", frames=2).flag_scores, abs=0.01
    )


def test_drift_is_the_fitted_change_and_flicker_the_rest(here, cli):
    levels = np.array([50 + 4 * n + 10 * (n in (1, 3, 5, 7)) for n in range(9)])
    with av.open("a.mkv", "w") as container:
        stream = container.add_stream("ffv1", 10, width=16, height=16, pix_fmt="bgr0")
        for level in levels:
            container.mux(
                stream.encode(
                    av.VideoFrame.from_ndarray(np.full((16, 16, 3), (level, 0, 0), np.uint8))
                )
            )
        container.mux(stream.encode())
    score = gv.score_file("a.mkv", bins=None)["vividness"]
    assert (score.drift, score.flicker) == pytest.approx((32 / 255, 10 / 255), abs=1e-6)
    assert cli("score", "a.mkv", "--fail-if", "vividness_drift > 0.1")[0] == 1
    assert cli("score", "a.mkv", "--fail-if", "vividness_flicker > 0.05")[0] == 0
    assert gv.score_file(EXAMPLES / "grey.jpg")["vividness"].drift is None
