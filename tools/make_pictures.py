"""Draws the README's pictures and stores the notebooks' outputs. Run it from the project's root."""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright
from skimage import data

import gpuvivid as gv
from gpuvivid.cli import main

IMAGES = Path("docs/images").absolute()


def overview() -> None:
    figure, rows = plt.subplots(2, 3, figsize=(11, 5), layout="constrained")
    photos = (data.rocket(), 1.35), (data.astronaut()[:342], 1.15)
    for (left, middle, right), (photo, gain) in zip(rows, photos):
        before = gv.score(photo).overall
        match = gv.match_vividness(photo, gain * before, "natural")
        for ax, image, title in (
            (left, photo, f"vividness {before:.3f}"),
            (right, match.image, f"natural vibrancy: {match.achieved:.3f}"),
        ):
            ax.imshow(image)
            ax.set_title(title, fontsize=11)
            ax.set_axis_off()
        gv.plot_map(gv.pixel_map(photo), ax=middle).set_title("at each pixel", fontsize=11)
    figure.savefig(IMAGES / "overview.jpg", dpi=110, pil_kwargs={"quality": 88, "subsampling": 0})


def report() -> None:
    """Of crops of four photos, each with some of its colour taken out."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("photos").mkdir()
        for name in ("astronaut", "chelsea", "coffee", "rocket"):
            photo = getattr(data, name)()
            for n in range(30):
                top, left = random.integers(0, np.subtract(photo.shape[:2], (270, 400)))
                crop = photo[top : top + 270, left : left + 400]
                grey = crop.mean(axis=2, keepdims=True)
                pixels = grey + (crop - grey) * min(random.uniform(-0.1, 1.3), 1) ** 2
                Image.fromarray(pixels.astype(np.uint8)).save(f"photos/{name}-{n}.jpg")
        gv.score_dataset("photos", output="scores.csv")
        assert not main(["report", "scores.csv"])
        with sync_playwright() as driver:
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"),
                args=["--host-resolver-rules=MAP * ~NOTFOUND"],
            )
            page = browser.new_page(viewport={"width": 1200, "height": 738})
            page.goto(Path("report.html").absolute().as_uri())
            page.locator("input[type=number]").first.fill("0.08")
            page.screenshot(path=IMAGES / "report.jpg", quality=85)


def store_outputs(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    NotebookClient(
        notebook,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
        extra_arguments=["--InlineBackend.figure_formats=jpeg"],  # photos are large as PNG
    ).execute()
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    overview()
    report()
    for path in sorted(Path("notebooks").glob("*.ipynb")):
        store_outputs(path)
