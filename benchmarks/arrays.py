"""Scoring, characterising and editing arrays."""

import itertools
import json
from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np

import gpuvivid as gv
from benchmarks import peers
from benchmarks.decoders import filter_graph
from benchmarks.harness import PEAK, Row, Work, faster, median_times, python, within
from benchmarks.material import made, photo
from gpuvivid.measures.table import MEASURES


def scoring(
    image: object, measures: object = "vividness", backend: str = "native", **options: object
) -> Work:
    return lambda: gv.score(image, measures, backend=backend, **options).overall


def vividness() -> Iterator[Row]:
    image, name = photo(), "4K vividness, 1000 bins"
    works = (
        scoring(image),
        lambda: peers.plain_numpy(image),
        lambda: peers.numba_loop(image),
        scoring(image, backend="numpy"),
    )
    assert np.ptp([work() for work in works]) < 1e-5, "the peers must do the same job"
    ours, plain, numba, tiled = median_times(*works)
    yield faster(name, ours, "plain NumPy", plain, 50)
    yield faster(name, ours, "parallel Numba", numba, 3)
    yield faster("The same on the `numpy` back end", tiled, "plain NumPy", plain, 3)

    flat, noise = (
        np.full_like(image, (200, 90, 40)),
        np.random.default_rng(0).integers(0, 256, image.shape, np.uint8),
    )
    batch = np.ascontiguousarray(
        np.resize(
            image[:2016, :3808].reshape(9, 224, 17, 224, 3).swapaxes(1, 2), (1024, 224, 224, 3)
        )
    )
    ours, on_flat, on_noise, no_bins, copy, batched, one, two = median_times(
        *(scoring(image), scoring(flat), scoring(noise), scoring(image, bins=None), image.copy),
        lambda: [score.overall for score in gv.score_batch(batch, backend="native")],
        *(scoring(image, threads=1), scoring(image, threads=2)),
    )
    yield within("The same on a flat image", on_flat, "the photo", ours, 1.5)
    yield within("The same on noise", on_noise, "the photo", ours, 1.5)
    yield within("The same with `bins=None`", no_bins, "copying the image", copy, 2)
    yield faster("The same on two threads", two, "one thread", one, 1.8)
    yield within(
        "1,024 images of 224×224",
        batched,
        "as many pixels at the 4K rate",
        ours * batch.size / image.size,
        1 / 0.7,
    )
    small = image[500:564, 900:964].copy()
    ours, plain = median_times(scoring(small), lambda: peers.plain_numpy(small))
    yield within("One call on 64×64", ours, "plain NumPy", plain, 0.5)


def measures() -> Iterator[Row]:
    image = photo()
    floats = image.astype(np.float32) / 255
    *ours, lab = median_times(
        scoring(image, "cho_saturation"),
        scoring(image, "berns_depth"),
        lambda: peers.opencv_lab(floats),
    )
    for name, seconds in zip(("cho_saturation", "berns_depth"), ours):
        yield faster(f"4K `{name}`", seconds, "OpenCV's float Lab conversion", lab, 4)
    assert (
        abs(peers.colour_li_vividness(image[::9, ::9]) - scoring(image[::9, ::9], "li_vividness")())
        < 0.05
    )
    ours, theirs = median_times(
        scoring(image, "li_vividness"),
        lambda: peers.colour_li_vividness(image),
        rounds=3,
        warm=False,
    )
    yield faster("4K `li_vividness`", ours, "colour-science", theirs, 120)
    every, *singles = median_times(
        lambda: gv.score(image, "all", backend="native"),
        *(scoring(image, m) for m in MEASURES),
        rounds=3,
    )
    dearest = list(MEASURES)[int(np.argmax(singles))]
    yield within(
        f"4K, all {len(MEASURES)} measures", every, f"the dearest one, `{dearest}`", max(singles), 3
    )


def characterization() -> Iterator[Row]:
    image = photo()
    words, scipy = median_times(
        lambda: gv.characterize(image, hue_location=None, backend="native"),
        lambda: peers.scipy_words(image),
        rounds=5,
    )
    yield faster("4K luminance and saturation words", words, "SciPy's filters", scipy, 10)
    whole, reference = median_times(
        *(lambda b=b: gv.characterize(image, backend=b) for b in ("native", "numpy")),
        rounds=3,
        warm=False,
    )
    yield faster("4K, the whole characterisation", whole, "the `numpy` back end", reference, 5)


def vibrancy() -> Iterator[Row]:
    image = photo()
    frame = av.VideoFrame.from_ndarray(image)
    planes = gv.Planes(
        *(
            np.frombuffer(p, np.uint8).reshape(p.height, -1)
            for p in frame.reformat(format="yuv420p").planes
        )
    )
    graph = filter_graph(
        "vibrance", "intensity=0.5", width=3840, height=2160, format="rgb24", time_base=Fraction(1)
    )
    on_planes, on_rgb, natural, ffmpeg = median_times(
        *(
            lambda source=source: gv.vibrancy(source, 0.5, backend="native")
            for source in (planes, image)
        ),
        lambda: gv.vibrancy(image, 0.5, "natural", backend="native"),
        lambda: (graph.push(frame), graph.pull()),
    )
    yield faster("Vibrancy on 4K 8-bit planes", on_planes, "FFmpeg's `vibrance`", ffmpeg, 3)
    yield faster("Vibrancy on 4K RGB", on_rgb, "FFmpeg's `vibrance`", ffmpeg, 1.5)
    yield faster("The same by `natural`", natural, "FFmpeg's `vibrance`", ffmpeg, 1.5)


def footprint() -> Iterator[Row]:
    ours, numpy = median_times(
        *(lambda c=c: python("-c", c) for c in ("import gpuvivid; gpuvivid.score", "import numpy")),
    )
    yield within("`import gpuvivid`, up to `gv.score`", ours, "`import numpy`", numpy, 1.5)
    path = made("photo.npy", lambda path: np.save(path, photo()))
    for backend, names in (("native", "vividness"), ("native", "all"), ("numpy", "all")):
        start = f"import numpy, gpuvivid as gv; image = numpy.load({str(path)!r}); before = {PEAK}"
        extra = float(
            python(
                "-c",
                f"{start}; gv.score(image, {names!r}, backend={backend!r}); print({PEAK} - before)",
            )
        )
        yield Row(
            f"Memory to score 4K, `{names}` on `{backend}`",
            f"{extra:.0f} MB",
            "beyond the image",
            "",
            "under 64 MB",
            extra < 64,
        )


def cuda() -> Iterator[Row]:
    """Nothing where there is no GPU."""
    try:
        gv.score(photo()[:8, :8], backend="cuda")
    except gv.BackendError:
        return
    import cupy

    image, resident = photo(), cupy.asarray(photo())
    ours, plain = median_times(
        scoring(resident, backend="cuda"), lambda: peers.plain_numpy(resident, cupy)
    )
    yield faster("CUDA: 4K vividness on the device", ours, "plain CuPy", plain, None)
    for name in ("vividness", "li_vividness"):
        ours, native = median_times(scoring(image, name, "cuda"), scoring(image, name))
        yield faster(f"CUDA: 4K `{name}`, with its upload", ours, "`native`", native, None)


def kernels() -> Iterator[Row]:
    """In a process of its own, since the emulator takes CuPy over."""
    return itertools.starmap(Row, json.loads(python("-m", "benchmarks.instructions")))
