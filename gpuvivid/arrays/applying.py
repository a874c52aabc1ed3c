"""How a back end applies an edit to a picture."""

import math
from functools import lru_cache

import numpy as np

from gpuvivid.arrays.operations import (
    METHODS,
    SCALES,
    Operation,
    adjustment_steps,
    check_encoding,
    dims_highlights,
    edit_chain,
    into_cube,
)
from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.constants import Constants, Edit, constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import NO_VALUE
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import ABSENT, Buffer, Layout, Picture, packed_layout, to_host

# Rough costs of an edit, in colour steps, for choosing a back end.
_VIBRANCY_STEPS = 3
_OTHER_EDIT_STEPS = 20  # these search the gamut, or use trigonometry

_CHROMA_PAIRS = 256 * 256
_MIN_PIXELS_FOR_TABLE = 2 * _CHROMA_PAIRS
_MAX_SAMPLED_IMAGES = 16


def suited_to_edit(
    picture: Picture, operation: Operation, backend: Backend, repeats: int = 1
) -> Backend:
    """Return the back end that should apply this edit `repeats` times."""
    steps = _VIBRANCY_STEPS if operation.name in METHODS else _OTHER_EDIT_STEPS
    return backend.suited_to(picture, steps, repeats, returned_bytes=3 * picture.arrays[0].itemsize)


def apply(picture: Picture, operation: Operation, backend: Backend) -> Picture:
    """Return the edited picture, in the back end's memory. Unchanged planes are not copied."""
    check_encoding(operation, picture.encoding)
    backend = suited_to_edit(picture, operation, backend)
    with backend.device_of(picture):
        source = as_color(backend.adopt(picture))
        encoding = source.encoding
        constants = constants_for(encoding, edit=operation.edit)
        if operation.name.startswith("yuv") and encoding.model == "ycbcr" and encoding.depth:
            edited = _edit_chroma(source, f"vibrancy_{operation.name}_codes", constants, backend)
        else:
            edited = _edit_pixels(source, operation, constants, backend)
        # An edit that changes nothing gives an exact copy. It ran above to check the samples.
        if operation.edit == Edit():
            return source._replace(arrays=tuple(array.copy() for array in source.arrays))
        if source.mask is None:
            return edited
        return _restore_outside_mask(edited, source, backend)


def as_color(picture: Picture) -> Picture:
    """Expand a grey picture to three channels, since some edits give it colour."""
    is_grey = picture.layout.places[0] == picture.layout.places[1]
    if not is_grey:
        return picture
    channels = [channel for channel in map(picture.channel, range(4)) if channel is not None]
    layout = packed_layout(len(channels), checked=picture.layout.checked)
    return picture._replace(arrays=(np.stack(channels, axis=-1),), layout=layout)


@lru_cache(maxsize=4)
def chroma_table(step: str, constants: Constants) -> Array:
    """Return a (2, 65536) table of the edited Cb and Cr of each 8-bit pair, at 256 Cb + Cr."""
    pairs = np.stack(np.divmod(np.arange(_CHROMA_PAIRS), 256), axis=-1).astype(np.uint8)
    layout = Layout(((0, 0), (0, 0), (0, 1), ABSENT))
    picture = Picture((pairs[None, None],), layout, constants.encoding)
    table = np.empty((2, 1, 1, _CHROMA_PAIRS), np.uint8)
    transform_or_raise(picture, (step,), constants, (None, *table), get_backend("numpy"))
    return table.reshape(2, -1)


def _edit_chroma(picture: Picture, step: str, constants: Constants, backend: Backend) -> Picture:
    """Edit the Cb and Cr codes at their own resolution, and leave luma and alpha alone."""
    _, cb, cr, _ = picture.layout.places
    luma_array, cb_array, cr_array, alpha_array = (index for index, _ in picture.layout.places)
    arrays = list(picture.arrays)
    for index in {cb_array, cr_array}:
        if index in (luma_array, alpha_array):
            arrays[index] = arrays[index].copy()
        else:
            arrays[index] = backend.xp.empty_like(arrays[index])
    edited = picture._replace(arrays=tuple(arrays))
    # Cb stands in for luma, which the step ignores, so that all channels have one size.
    layout = Layout((cb, cb, cr, ABSENT), checked=picture.layout.checked)
    chroma = Picture(picture.arrays, layout, constants.encoding)
    outputs = (edited.channel(1), edited.channel(2))
    # The table beats the formula only in NumPy: a vectorised formula is faster than a gather.
    if (
        backend.name == "numpy"
        and constants.encoding.dtype == "u1"
        and math.prod(chroma.shape) > _MIN_PIXELS_FOR_TABLE
    ):
        pairs = (np.asarray(chroma.channel(1), np.uint16) << 8) | np.asarray(chroma.channel(2))
        for table, output in zip(chroma_table(step, constants), outputs):
            np.take(table, pairs, out=output, mode="clip")
    else:
        transform_or_raise(chroma, (step,), constants, (None, *outputs), backend)
    return edited


def _edit_pixels(
    picture: Picture, operation: Operation, constants: Constants, backend: Backend
) -> Picture:
    """Run the operation's chain on every pixel, at full resolution."""
    local_hues = None
    if operation.edit.hue_contrast:
        local_hues = _local_hues(picture, operation, constants, backend)
    chain = edit_chain(operation, picture.encoding)
    edited = _transformed(picture, chain, constants, backend, guide=local_hues)
    if not dims_highlights(operation, picture.encoding):
        return edited
    levels = backend.xp.empty(picture.shape, np.float32)
    transform_or_raise(picture, ("highlight_level",), constants, (levels, None, None), backend)
    return _transformed(edited, ("restore_highlight",), constants, backend, guide=levels)


def _local_hues(
    picture: Picture, operation: Operation, constants: Constants, backend: Backend
) -> Buffer:
    """Return the mean or median hue of the window around each pixel, cut short at the border."""
    xp = backend.xp
    margin = operation.window // 2
    images, rows, columns = picture.shape
    padded = xp.full((images, rows + 2 * margin, columns + 2 * margin), NO_VALUE, np.uint16)
    outputs = (padded[:, margin:-margin, margin:-margin], None, None)
    chain = (*into_cube(picture.encoding), "runge_hue_code")
    # The edit that follows checks the samples.
    backend.transform(picture._replace(mask=None), chain, constants, outputs, fill=NO_VALUE)
    hues = [
        backend.locate_hues(image, operation.window, operation.hue_location) for image in padded
    ]
    return xp.stack(hues).astype(np.float32)


def _transformed(
    picture: Picture, chain: Chain, constants: Constants, backend: Backend, guide: Buffer | None
) -> Picture:
    """Return the chain's result with the picture's own dtype, subsampling and alpha."""
    xp = backend.xp
    stored_dtype = picture.arrays[0].dtype
    dtype = stored_dtype if picture.encoding.depth else np.dtype(np.float32)
    arrays = []
    for index, array in enumerate(picture.arrays):
        if picture.is_subsampled(index):
            arrays.append(xp.empty((*picture.shape, array.shape[3]), dtype))
        else:
            arrays.append(xp.empty_like(array, dtype))
    full_size = picture._replace(arrays=tuple(arrays))
    outputs = [full_size.channel(index) for index in range(3)]
    transform_or_raise(picture, chain, constants, outputs, backend, guide=guide)
    if (alpha := full_size.channel(3)) is not None:
        alpha[...] = 0  # the casts below must not meet unwritten memory
    for index, array in enumerate(arrays):
        if picture.is_subsampled(index):
            arrays[index] = _subsample(array, picture, backend)
    if shift := picture.encoding.shift:  # codes sit in the high bits: round the low ones away
        top = int(constants.coding.top)
        half = 1 << (shift - 1)
        arrays = [((xp.minimum(array, top) + half) >> shift) << shift for array in arrays]
    stored = tuple(array.astype(stored_dtype, copy=False) for array in arrays)
    result = picture._replace(arrays=stored)
    if (alpha := result.channel(3)) is not None:
        alpha[...] = picture.channel(3)
    return result


def _subsample(array: Buffer, picture: Picture, backend: Backend) -> Buffer:
    """Return the mean of each block of chroma. An odd edge repeats its last sample."""
    across, down = (1 << shift for shift in picture.layout.shifts)
    _, rows, columns = picture.shape
    if rows % down or columns % across:
        padding = [(0, 0), (0, -rows % down), (0, -columns % across), (0, 0)]
        array = backend.xp.pad(array, padding, "edge")
    total = array[:, ::down, ::across].astype(np.float32)
    for offset in range(1, across * down):
        row, column = divmod(offset, across)
        total += array[:, row::down, column::across]
    total /= across * down
    return backend.xp.rint(total).astype(array.dtype) if picture.encoding.depth else total


def _restore_outside_mask(edited: Picture, source: Picture, backend: Backend) -> Picture:
    assert source.mask is not None
    across, down = (1 << shift for shift in source.layout.shifts)
    arrays = []
    for index, (new, old) in enumerate(zip(edited.arrays, source.arrays)):
        mask = source.mask[:, ::down, ::across] if source.is_subsampled(index) else source.mask
        arrays.append(backend.xp.where(mask[..., None], new, old))
    return edited._replace(arrays=tuple(arrays))


def sampled(
    picture: Picture, chain: Chain, constants: Constants, backend: Backend, pixels: int = 4096
) -> Array:
    """Return the chain's (3, n) results on a sparse grid, without masked or transparent pixels."""
    stride = math.ceil(picture.shape[0] / _MAX_SAMPLED_IMAGES)
    sparse = picture.images(np.s_[::stride]).thinned(pixels)
    backend = backend.suited_to(sparse, len(chain))
    with backend.device_of(sparse):
        values = backend.xp.zeros((3, *sparse.shape), np.float32)
        sparse = backend.adopt(sparse)
        transform_or_raise(
            sparse, chain, constants, tuple(values), backend, fill=np.nan, original=picture
        )
    results = to_host(values).reshape(3, -1)
    return np.asarray(results[:, ~np.isnan(results[0])], np.float64)


def describe_shortfall(picture: Picture, operation: Operation, backend: Backend) -> str:
    """Return a warning if the gamut undoes over half of an adjustment, and otherwise ""."""
    if operation.name not in SCALES:
        return ""
    scale = operation.name
    amount = operation.edit.amount
    to_lab = to_space(picture.encoding, "lab")
    constants = constants_for(picture.encoding, edit=operation.edit)
    move, fit_gamut = adjustment_steps(operation)

    def scale_after(*steps: str) -> Array:
        values: Array = sampled(picture, (*to_lab, *steps, scale), constants, backend)[0]
        return values

    before = scale_after()
    if not len(before):
        return ""
    wanted = scale_after(move).mean() - before.mean()
    is_negligible = abs(wanted) < max(abs(amount) / 10, 1e-3)
    if is_negligible:
        return ""
    moved = scale_after(move, fit_gamut).mean() - before.mean()
    if moved / wanted > 0.5:
        return ""
    return f"the gamut lets {scale} move by only {moved:+.3g} on average, not {amount:+g}"
