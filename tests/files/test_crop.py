import numpy as np
import pytest
from PIL import Image

import gpuvivid as gv
from tests.support.images import chen, noise, photo
from tests.support.videos import blocky, frame_of, write_video

SCENE = np.maximum(blocky(photo()), 24)


def clip(folder, pictures, pad):
    return write_video(
        folder / "a.mp4",
        [frame_of(np.pad(p.astype(np.uint8), [*pad, (0, 0)])) for p in pictures],
        options={"crf": "20"},
    )


@pytest.mark.parametrize(
    ("pad", "crop"),
    [
        (((34, 34), (0, 0)), "256x192+0+34"),
        (((0, 0), (70, 70)), "256x192+70+0"),
        (((20, 22), (40, 40)), "256x192+40+20"),
    ],
)
def test_bars_are_left_out_despite_a_fade_from_black(tmp_path, pad, crop):
    pictures = [SCENE * min(max(n - 8, 0) / 8, 1) for n in range(24)]
    path = clip(tmp_path, pictures, pad)
    result, truth = (
        gv.score_file(path, crop="auto"),
        np.mean([chen(p.astype(np.uint8)).mean() for p in pictures]),
    )
    assert result.crop == crop and result["vividness"].mean == pytest.approx(truth, abs=0.005)
    assert gv.score_file(path).crop == "" and gv.score_file(path).overall < 0.8 * truth


def test_a_subtitle_in_a_bar_and_a_dark_sky_do_not_matter(tmp_path):
    picture = np.pad(SCENE, [(40, 40), (0, 0), (0, 0)])
    picture[:90] = 0
    picture[244:254, 80:170:3] = 255
    Image.fromarray(picture).save(tmp_path / "a.png")
    assert gv.score_file(tmp_path / "a.png", crop="auto").crop == "256x192+0+40"


def test_dark_scenes_are_not_cropped(tmp_path):
    y, x = np.mgrid[-96:96, -128:128]
    moon = SCENE * (np.hypot(x, y) < 50)[..., None]
    vignette = SCENE * np.clip(1.3 - np.hypot(x / 100, y / 60), 0, 1)[..., None] ** 2
    night = SCENE * (y > 0)[..., None]
    for picture in (moon, vignette, night, SCENE // 16, 0 * SCENE, noise(192, 256, 3) // 40):
        assert (
            gv.score_file(clip(tmp_path, [picture] * 2, ((0, 0), (0, 0))), crop="auto").crop == ""
        )


@pytest.mark.parametrize("crop", ["50x40+7+9", "50:40:7:9", (7, 9, 50, 40)])
def test_an_explicit_crop(tmp_path, crop):
    Image.fromarray(SCENE).save(tmp_path / "a.png")
    assert (
        gv.score_file(tmp_path / "a.png", crop=crop).overall == gv.score(SCENE[9:49, 7:57]).overall
    )


@pytest.mark.parametrize(
    ("crop", "message"),
    [("900x40+0+0", "does not fit"), ("50x40", "WIDTHxHEIGHT"), ((0, 0, 0, 5), "WIDTHxHEIGHT")],
)
def test_a_bad_crop_is_refused(tmp_path, crop, message):
    Image.fromarray(SCENE).save(tmp_path / "a.png")
    with pytest.raises(ValueError, match=message):
        gv.score_file(tmp_path / "a.png", crop=crop)
