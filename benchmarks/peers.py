"""The same jobs done with other tools, as their own users would write them."""

import cv2
import numba
import numpy as np
from scipy import ndimage

from gpuvivid.engine.cores import usable_cores

cv2.setNumThreads(usable_cores())


def plain_numpy(image, xp=np):
    r, g, b = (image[..., c].astype(np.float32) / 255 for c in range(3))
    vividness = xp.sqrt(xp.maximum(r * r + g * g + b * b - r * g - r * b - g * b, 0))
    counts = xp.bincount(
        xp.clip(xp.ceil(vividness * 1000), 1, 1000).astype(np.intp).ravel(), minlength=1001
    )
    return float(counts @ xp.arange(1001)) / 1000 / vividness.size


@numba.njit(parallel=True, fastmath=True)
def _numba_counts(pixels, threads):
    counts = np.zeros((threads, 1024), np.int64)
    size = len(pixels) // 3
    for thread in numba.prange(threads):
        own = counts[thread]
        for i in range(size * thread // threads, size * (thread + 1) // threads):
            at = np.uint64(3 * i)
            g = np.int32(pixels[at + np.uint64(1)])
            rg, bg = np.int32(pixels[at]) - g, np.int32(pixels[at + np.uint64(2)]) - g
            root = np.sqrt(np.float32(rg * rg - rg * bg + bg * bg))
            own[np.uint32(np.ceil(root * np.float32(1000 / 255)))] += 1
    return counts.sum(axis=0)


def numba_loop(image):
    counts = _numba_counts(image.reshape(-1), numba.get_num_threads())
    return counts @ np.maximum(np.arange(1024), 1) / 1000 / counts.sum()


def opencv_lab(floats):
    """The conversion alone, from floats that are ready."""
    return cv2.cvtColor(floats, cv2.COLOR_RGB2Lab)


def colour_li_vividness(image):
    import colour

    white = colour.xy_to_XYZ([0.3127, 0.3290]) * 100
    cam = colour.XYZ_to_CIECAM16(
        colour.sRGB_to_XYZ(image / 255) * 100, white, 40.6, 20, compute_H=False
    )
    J, M = 1.7 * cam.J / (1 + 0.007 * cam.J), np.log1p(0.0228 * cam.M) / 0.0228
    return np.mean(0.91 * np.sqrt(J**2 + 5.9 * M**2))


def scipy_words(image):
    """Each region's count, for luminance and for saturation."""
    r, g, b = (image[..., c] for c in range(3))
    high, low = np.maximum(np.maximum(r, g), b), np.minimum(np.minimum(r, g), b)
    counts = []
    for plane, half in ((high.astype(np.uint16) + low, 255), (high - low, 127.5)):
        most, least = (
            f(plane, 5)[2:-2, 2:-2] for f in (ndimage.maximum_filter, ndimage.minimum_filter)
        )
        regions = [most - least > int(half), most < int(half + 0.5), least > int(half)]
        counts.append([np.count_nonzero(region) for region in regions])
    return counts
