"""Draws docs/images/overview.png. Run it from the project's root."""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import gpuvivid as gv

faded = np.asarray(Image.open("examples/faded.jpg"))
match = gv.match_vividness(faded, 0.30)
figure, rows = plt.subplots(2, 3, figsize=(10.5, 4.6), layout="constrained")
for (left, middle, right), image, title in zip(
    rows, (faded, match.image), ("faded.jpg", "match_vividness(image, 0.30)")
):
    left.imshow(image)
    left.set_title(title, fontsize=10)
    left.set_axis_off()
    gv.plot_map(gv.pixel_map(image), ax=middle)
    gv.plot_histogram(gv.score(image), ax=right)
figure.savefig("docs/images/overview.png", dpi=100)
