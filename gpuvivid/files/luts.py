"""Per-pixel edits as .cube files."""

from collections.abc import Sequence

import numpy as np

from gpuvivid.arrays.applying import apply
from gpuvivid.arrays.operations import Operation
from gpuvivid.color.encoding import Encoding, Tags, apply_tags
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, packed_layout, to_host


def cube_text(operations: Sequence[Operation], size: int, tags: Tags, backend: Backend) -> str:
    """Return a .cube file's text: a 3D table of `operations`, with `size` points a side.

    The table spans the signal from 0 to 1, and red varies fastest.
    """
    if not 2 <= size <= 129:
        raise ValueError(f"size is {size}; it must lie from 2 to 129")
    if any(operation.edit.hue_contrast for operation in operations):
        raise ValueError("hue contrast depends on a pixel's neighbours, which a table cannot hold")
    blue, green, red = np.indices((size, size, size), np.float32) / np.float32(size - 1)
    grid = np.stack([red, green, blue]).reshape(3, 1, size, size * size)
    encoding, _ = apply_tags(Encoding("f4", 0, clips=True), tags, 0, 0, "full")
    picture = Picture((np.moveaxis(grid, 0, -1),), packed_layout(3), encoding)
    for operation in operations:
        picture = apply(picture, operation, backend)
    rows = to_host(picture.arrays[0]).reshape(-1, 3).clip(0, 1).tolist()
    lines = (f"{r:.6f} {g:.6f} {b:.6f}\n" for r, g, b in rows)
    return f'TITLE "gpuvivid"\nLUT_3D_SIZE {size}\n' + "".join(lines)
