import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.colors import hsv_to_rgb, rgb_to_hsv
from scipy import stats

import gpuvivid as gv
from gpuvivid.arrays import characterization
from gpuvivid.arrays.characterization import word_of
from gpuvivid.color.windows import NO_VALUE, WINDOW_COUNTS
from gpuvivid.engine.choice import get_backend
from tests.support.images import engines, noise, photo

# Restrepo and Junco's Tables 1 and 2: the shares of A, B, C and D, and the word.
TABLES = """3.58 59.11 22.11 15.17 BCDA; 1.68 30.24 27.57 40.48 DBCA; 3.08 77.52 14.14 5.24 BCDA;
3.10 48.03 18.11 30.75 BDCA; 0.06 45.87 29.75 24.31 BCDA; 17.78 65.11 14.67 2.42 BACD;
0.83 66.92 18.60 13.64 BCDA; 7.28 86.12 2.89 3.68 BADC; 0.03 96.25 3.39 0.30 BCDA;
0 99.98 0.01 0 BCD'A'; 0.61 97.00 2.16 0.20 BCAD; 0 100 0 0 BC'D'A'; 0 99.68 0.31 0 BCD'A';
1.59 87.53 9.99 0.87 BCAD; 0.03 82.01 9.96 7.98 BCDA; 0 99.29 0.70 0 BCD'A'"""
IMAGES = arrays(
    np.uint8,
    st.tuples(st.integers(5, 8), st.integers(5, 40), st.just(3)),
    elements=st.integers(0, 255) | st.sampled_from([0, 127, 128, 255]),
)


@pytest.mark.parametrize("row", TABLES.split(";"))
def test_the_papers_shares_give_its_words(row):
    *shares, word = row.split()
    assert word_of(dict(zip("ABCD", map(float, shares)))) == word


def windows_of(plane, window):
    return np.lib.stride_tricks.sliding_window_view(plane, (window, window)).reshape(
        -1, window * window
    )


def shares_of(low, high, letters):
    """Both are on a scale where 255 is a half."""
    regions = [
        3 if b - a > 255 else 0 if b < 255 else 1 if a > 255 else 2
        for a, b in zip(low.tolist(), high.tolist())
    ]
    return dict(zip(letters, np.bincount(regions, minlength=4) / len(regions)))


@settings(max_examples=20)
@given(image=IMAGES, window=st.integers(2, 5))
def test_regions_equal_brute_force(image, window):
    high = image.max(axis=-1).astype(int)
    low = image.min(axis=-1).astype(int)
    mu = windows_of(high + low, window)
    rho = windows_of(2 * (high - low), window)
    for engine in engines():
        c = gv.characterize(image, window, backend=engine)
        assert c.luminance_shares == pytest.approx(
            shares_of(mu.min(axis=1), mu.max(axis=1), "BCDA")
        )
        assert c.saturation_shares == pytest.approx(
            shares_of(rho.min(axis=1), rho.max(axis=1), "BCDA")
        )
        assert c.triangle_shares == pytest.approx(
            shares_of(2 * low.ravel(), 2 * high.ravel(), "λΛσΣ")
        )
        assert c.luminance_plot.sum() == len(mu)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    spread=st.sampled_from([500, 20000, 65535]),
    location=st.sampled_from(["mean", "median"]),
)
def test_hue_windows_equal_brute_force_across_zero(seed, spread, location):
    random = np.random.default_rng(seed)
    hues = (random.integers(-spread // 2, spread // 2, (6, 40)) % 65535).astype(np.uint16)
    hues[random.random(hues.shape) < 0.2] = NO_VALUE
    members = [w[w != NO_VALUE] for w in windows_of(hues, 3)]
    expected = np.array([getattr(gv, f"circular_{location}")(w, 65536) for w in members])
    ranges = np.bincount([round(gv.circular_range(w, 65536)) >> 10 for w in members], minlength=64)
    for engine in map(get_backend, engines()):
        found = engine.locate_hues(engine.xp.asarray(hues), 3, location).ravel().tolist()
        assert np.abs((found - expected + 32768) % 65536 - 32768).max() <= 2
        codes = engine.xp.asarray(np.stack([0 * hues, 0 * hues, hues]))
        counts = np.zeros(WINDOW_COUNTS, np.int64)
        engine.count_windows(codes, 6, 3, location, True, counts)
        plot = gv.Characterization(counts, 3).hue_plot
        assert np.array_equal(plot.sum(axis=1), ranges)


@pytest.mark.parametrize(
    "image", [np.tile(photo(), (2, 5, 1)), noise(70, 600, 4) & 0xF1], ids=["photo", "noise"]
)
def test_counts_are_identical_on_every_engine(image, monkeypatch):
    expected = gv.characterize(image, backend="numpy")
    monkeypatch.setattr(characterization, "_BAND_PIXELS", 1)  # bands of 32 rows
    for engine in engines():
        c = gv.characterize(image, backend=engine)
        assert c.to_dict() == expected.to_dict()
        for name in ("luminance_plot", "saturation_plot", "triangle_plot"):
            assert np.array_equal(getattr(c, name), getattr(expected, name))
        assert np.abs(c.hue_plot - expected.hue_plot).sum() / 2 <= 0.001 * expected.hue_plot.sum()


def test_hue_groups_and_entropy(backend):
    image = noise(60, 60, 3) // 16 * 17
    hue, saturation, _ = np.moveaxis(rgb_to_hsv(image / 255), -1, 0)
    counts = np.histogram(
        360 * hue[saturation > 0] + 1e-6, [0, 30, 60, 90, 120, 180, 240, 300, 360]
    )[0]
    c = gv.characterize(image, backend=backend)
    assert c.hue_counts.tolist() == counts.tolist()
    assert c.hue_entropy == pytest.approx(stats.entropy(counts, base=8))


@pytest.mark.parametrize(
    ("degrees", "dominant", "monochromatic"),
    [
        ([10, 40, 200], ("warm", "cool"), False),
        ([100], ("sour",), True),
        ([10, 70, 150, 310], (), False),
    ],
)
def test_dominant_chromaticities(degrees, dominant, monochromatic):
    c = gv.characterize(np.tile(hsv_to_rgb([[[d / 360, 1, 1] for d in degrees]]), (6, 6, 1)))
    assert (c.dominant, c.monochromatic) == (dominant, monochromatic)


def test_a_grey_image_has_a_defined_result(backend):
    c = gv.characterize(np.full((9, 9, 3), 40, np.uint8), backend=backend)
    assert (c.luminance_word, c.triangle_word, c.hue_entropy, c.dominant) == (
        "BC'D'A'",
        "λσ'Λ'Σ'",
        0,
        (),
    )
    assert not c.hue_plot.any()


def test_an_image_smaller_than_the_window_is_refused(backend):
    with pytest.raises(ValueError, match="no whole 5x5 window"):
        gv.characterize(noise(4, 30, 3), backend=backend)
    with pytest.raises(ValueError, match="window is 99"):
        gv.characterize(photo(), 99, backend=backend)


@given(st.lists(st.integers(-720, 720), min_size=1, max_size=12))
def test_circular_statistics(angles):
    def arcs(center):
        return sum(abs((a - center + 180) % 360 - 180) for a in angles)

    assert arcs(gv.circular_median(angles)) == pytest.approx(min(map(arcs, angles)), abs=1e-6)
    assert gv.circular_range(angles) == pytest.approx(
        min(max((b - a) % 360 for b in angles) for a in angles), abs=1e-6
    )
    if stats.circvar(angles, 360) < 0.999:
        difference = gv.circular_mean([*angles, np.nan]) - stats.circmean(angles, 360)
        assert (difference + 180) % 360 == pytest.approx(180)
