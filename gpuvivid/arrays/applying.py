"""How a back end applies an edit to a picture."""

import math
from functools import lru_cache

import numpy as np

from gpuvivid.arrays.operations import (
    METHODS,
    SCALES,
    Operation,
    adjustment,
    chain_of,
    check_encoding,
    dims_highlights,
    into_cube,
)
from gpuvivid.color.constants import Constants, Edit, constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array, Chain
from gpuvivid.color.windows import NO_VALUE
from gpuvivid.engine.backend import Backend, Outputs
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import ABSENT, Buffer, Layout, Picture, packed_layout, to_host
from gpuvivid.engine.validity import invalid_samples


def suited_to_edit(
    picture: Picture, operation: Operation, backend: Backend, repeats: int = 1
) -> Backend:
    steps = 3 if operation.name in METHODS else 20  # the others search the gamut, or turn angles
    return backend.suited_to(picture, steps, repeats, 3 * picture.arrays[0].itemsize)


def apply(picture: Picture, operation: Operation, backend: Backend) -> Picture:
    """The edited picture, in the back end's memory. A plane that does not change is shared."""
    check_encoding(operation, picture.encoding)
    backend = suited_to_edit(picture, operation, backend)
    with backend.device_of(picture):
        source = as_color(backend.adopt(picture))
        e, k = source.encoding, constants_for(source.encoding, edit=operation.edit)
        if operation.name.startswith("yuv") and e.model == "ycbcr" and e.depth:
            edited = _edit_chroma(source, f"vibrancy_{operation.name}_codes", k, backend)
        else:
            edited = _edit_pixels(source, operation, k, backend)
        if operation.edit == Edit():  # after the edit all the same, which checks the samples
            return source._replace(arrays=tuple(array.copy() for array in source.arrays))
        return edited if source.mask is None else _within_mask(edited, source, backend)


def as_color(picture: Picture) -> Picture:
    """A grey picture with three channels, since some edits give it colour."""
    if picture.layout.places[0] != picture.layout.places[1]:
        return picture
    channels = [c for c in map(picture.channel, range(4)) if c is not None]
    layout = packed_layout(len(channels), checked=picture.layout.checked)
    return picture._replace(arrays=(np.stack(channels, axis=-1),), layout=layout)


def _run(
    picture: Picture,
    chain: Chain,
    k: Constants,
    outputs: Outputs,
    backend: Backend,
    guide: Buffer | None = None,
) -> None:
    if not backend.transform(picture, chain, k, outputs, guide):
        raise invalid_samples(picture, skip_left_out=False)


@lru_cache(maxsize=4)
def chroma_table(step: str, k: Constants) -> Array:
    """(2, 65536): the edited Cb and Cr of each 8-bit pair, at 256 Cb + Cr."""
    pairs = np.stack(np.divmod(np.arange(1 << 16), 256), axis=-1).astype(np.uint8)[None, None]
    picture = Picture((pairs,), Layout(((0, 0), (0, 0), (0, 1), ABSENT)), k.encoding)
    table = np.empty((2, 1, 1, 1 << 16), np.uint8)
    _run(picture, (step,), k, (None, *table), get_backend("numpy"))
    return table.reshape(2, -1)


def _edit_chroma(picture: Picture, step: str, k: Constants, backend: Backend) -> Picture:
    luma, cb, cr, alpha = picture.layout.places
    arrays = list(picture.arrays)
    for index in {cb[0], cr[0]}:
        whole = index in (luma[0], alpha[0])
        arrays[index] = arrays[index].copy() if whole else backend.xp.empty_like(arrays[index])
    edited = picture._replace(arrays=tuple(arrays))
    chroma = Picture(
        picture.arrays, Layout((cb, cb, cr, ABSENT), checked=picture.layout.checked), k.encoding
    )
    outputs = None, edited.channel(1), edited.channel(2)
    # The table beats the formula only in NumPy: a vectorised formula is faster than a gather.
    if backend.name == "numpy" and k.encoding.dtype == "u1" and math.prod(chroma.shape) > 1 << 17:
        pairs = np.asarray(chroma.channel(1), np.uint16) << 8 | np.asarray(chroma.channel(2))
        for table, output in zip(chroma_table(step, k), outputs[1:]):
            np.take(table, pairs, out=output, mode="clip")
    else:
        _run(chroma, (step,), k, outputs, backend)
    return edited


def _edit_pixels(picture: Picture, operation: Operation, k: Constants, backend: Backend) -> Picture:
    e, guide = picture.encoding, None
    if operation.edit.hue_contrast:
        guide = _local_hues(picture, into_cube(e), operation, k, backend)
    edited = _transformed(picture, chain_of(operation, e), k, backend, guide)
    if not dims_highlights(operation, e):
        return edited
    levels = backend.xp.empty(picture.shape, np.float32)
    _run(picture, ("highlight_level",), k, (levels, None, None), backend)
    return _transformed(edited, ("restore_highlight",), k, backend, levels)


def _local_hues(
    picture: Picture, into: Chain, operation: Operation, k: Constants, backend: Backend
) -> Buffer:
    """The hue of the window around each pixel. At the border the window is cut short."""
    xp, margin, (images, rows, columns) = backend.xp, operation.window // 2, picture.shape
    hues = xp.full((images, rows + 2 * margin, columns + 2 * margin), NO_VALUE, np.uint16)
    inside = hues[:, margin:-margin, margin:-margin], None, None
    backend.transform(
        picture._replace(mask=None), (*into, "runge_hue_code"), k, inside, fill=NO_VALUE
    )
    located = [backend.locate_hues(h, operation.window, operation.hue_location) for h in hues]
    return xp.stack(located).astype(np.float32)


def _transformed(
    picture: Picture, chain: Chain, k: Constants, backend: Backend, guide: Buffer | None = None
) -> Picture:
    """The chain's result, stored as the picture is."""
    xp, e, stored = backend.xp, picture.encoding, picture.arrays[0].dtype
    dtype = stored if e.depth else np.dtype(np.float32)
    arrays = (
        xp.empty((*picture.shape, array.shape[3]), dtype)
        if picture.is_subsampled(i)
        else xp.empty_like(array, dtype)
        for i, array in enumerate(picture.arrays)
    )
    full = picture._replace(arrays=tuple(arrays))
    _run(picture, chain, k, [full.channel(c) for c in range(3)], backend, guide)
    if (alpha := full.channel(3)) is not None:
        alpha[...] = 0  # the casts below must not meet unwritten memory
    edited = [
        _subsample(array, picture, backend) if picture.is_subsampled(i) else array
        for i, array in enumerate(full.arrays)
    ]
    if e.shift:
        top, half = int(k.coding.top), 1 << e.shift - 1
        edited = [(xp.minimum(array, top) + half) >> e.shift << e.shift for array in edited]
    result = picture._replace(arrays=tuple(array.astype(stored, copy=False) for array in edited))
    if (alpha := result.channel(3)) is not None:
        alpha[...] = picture.channel(3)
    return result


def _subsample(array: Buffer, picture: Picture, backend: Backend) -> Buffer:
    """The mean of each block of chroma. An odd edge repeats its last sample."""
    across, down = (1 << shift for shift in picture.layout.shifts)
    _, rows, columns = picture.shape
    if rows % down or columns % across:
        array = backend.xp.pad(
            array, [(0, 0), (0, -rows % down), (0, -columns % across), (0, 0)], "edge"
        )
    total = array[:, ::down, ::across].astype(np.float32)
    for offset in range(1, across * down):
        total += array[:, offset // across :: down, offset % across :: across]
    total /= across * down
    return backend.xp.rint(total).astype(array.dtype) if picture.encoding.depth else total


def _within_mask(edited: Picture, source: Picture, backend: Backend) -> Picture:
    assert source.mask is not None
    across, down = source.layout.shifts
    masks = source.mask[..., None], source.mask[:, :: 1 << down, :: 1 << across, None]
    pairs = enumerate(zip(edited.arrays, source.arrays))
    arrays = (backend.xp.where(masks[source.is_subsampled(i)], *pair) for i, pair in pairs)
    return edited._replace(arrays=tuple(arrays))


def sampled(
    picture: Picture, chain: Chain, k: Constants, backend: Backend, pixels: int = 4096
) -> Array:
    """(3, pixels): the chain's results on a sparse grid, without the pixels that are left out."""
    sparse = picture.images(np.s_[:: -(-picture.shape[0] // 16)]).thinned(pixels)
    backend = backend.suited_to(sparse, len(chain))
    with backend.device_of(sparse):
        values = backend.xp.zeros((3, *sparse.shape), np.float32)
        if not backend.transform(backend.adopt(sparse), chain, k, tuple(values), fill=np.nan):
            raise invalid_samples(picture)
    found = to_host(values).reshape(3, -1)
    return np.asarray(found[:, ~np.isnan(found[0])], np.float64)


def describe_shortfall(picture: Picture, operation: Operation, backend: Backend) -> str:
    """A warning, if the gamut takes back over half of what an adjustment moves its scale by."""
    if operation.name not in SCALES:
        return ""
    (name, edit), e = operation[:2], picture.encoding
    start, k = to_space(e, "lab"), constants_for(e, edit=edit)
    before, wanted, fitted = (
        sampled(picture, (*start, *steps, name), k, backend)[0]
        for steps in ((), adjustment(operation)[:1], adjustment(operation))
    )
    if not len(before) or abs(wanted.mean() - before.mean()) < max(abs(edit.amount) / 10, 1e-3):
        return ""
    moved = fitted.mean() - before.mean()
    if moved / (wanted.mean() - before.mean()) > 0.5:
        return ""
    return f"the gamut lets {name} move by only {moved:+.3g} on average, not {edit.amount:+g}"
