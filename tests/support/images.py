"""Arrays for tests, and Chen's measure written independently of the package."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from skimage import data

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
MEDIA = Path(os.environ.get("GPUVIVID_MEDIA", ROOT.parent / "shared" / "media"))
needs_media = pytest.mark.skipif(
    not MEDIA.is_dir(), reason="set GPUVIVID_MEDIA to the public media's folder"
)


@cache
def cube():
    """Each of the 2^24 colours once."""
    return np.arange(1 << 24, dtype="<u4").view(np.uint8).reshape(4096, 4096, 4)[..., :3].copy()


def lattice(step=5):
    """The sRGB cube at this spacing, with the codes near black, where curves change."""
    codes = np.union1d(np.r_[0:255:step, 255], [1, 2, 3, 11]).astype(np.uint8)
    return np.stack(np.meshgrid(codes, codes, codes), axis=-1).reshape(len(codes), -1, 3)


def noise(*shape, dtype=np.uint8, seed=0):
    random = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return random.random(shape).astype(dtype)
    return random.integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@cache
def photo():
    """96 by 128."""
    from skimage.transform import resize

    image = np.rint(255 * resize(data.astronaut()[:384], (96, 128))).astype(np.uint8)
    image.flags.writeable = False
    return image


def chen(rgb):
    """sqrt(6) / 2 times each colour's distance from the grey axis."""
    rgb = np.asarray(rgb)
    rgb = rgb / np.iinfo(rgb.dtype).max if rgb.dtype.kind == "u" else rgb.astype(np.float64)
    return np.sqrt(6) / 2 * np.linalg.norm(rgb - rgb.mean(axis=-1, keepdims=True), axis=-1)


def engines():
    """Every back end, instruction set and a few thread counts."""
    from gpuvivid.engine.native import ENGINES, NativeBackend

    return ["cuda", "numpy", *(NativeBackend(n, engine) for engine in ENGINES for n in (1, 3))]
