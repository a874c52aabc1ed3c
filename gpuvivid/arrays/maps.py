"""A measure's value at each pixel."""

from typing import Any

from gpuvivid.arrays.buffers import is_tensor
from gpuvivid.arrays.interpretation import Clip, InputOptions, ValueRange, read_input
from gpuvivid.arrays.requests import check_mappable, make_request
from gpuvivid.arrays.returning import like_input
from gpuvivid.arrays.values import map_picture
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend, in_parts
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import public_traceable, untraced


@public_traceable
def pixel_map(
    image: object,
    measure: str = "vividness",
    *,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
    channel_order: str | None = None,
    channel_axis: int = -1,
    bit_depth: int | None = None,
    value_range: ValueRange = None,
    clip: Clip = False,
    space: str = "srgb",
    mask: object = None,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    backend: str | Backend | None = None,
    threads: int | None = None,
) -> Any:
    """Return a measure's value at each pixel.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    measure
        Any measure's name but `colorfulness`.
    weight
        Chen's increasing function, from the distance to grey to `vividness`.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    channel_order, channel_axis, bit_depth
        "rgb" or "bgr"; the axis that holds the colours; the bits that uint16 codes fill.
    value_range, clip
        The floats that stand for black and white, such as (-1, 1); whether to clip beyond them.
        With clip="straight_through", a clipped sample still gets a gradient.
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; booleans or weights, which are 0 for pixels to leave out.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    float32 (..., H, W), on the input's device and with its gradient. Pixels left out are NaN.

    Examples
    --------
    >>> pixel_map(np.array([[[1.0, 0.5, 0.5], [0.3, 0.3, 0.3]]])).tolist()
    [[0.5, 0.0]]
    """
    options = InputOptions(
        channel_order=channel_order,
        channel_axis=channel_axis,
        bit_depth=bit_depth,
        value_range=value_range,
        clip=clip,
        space=space,
        mask=mask,
        matrix=matrix,
        range=range,
        transfer=transfer,
        primaries=primaries,
    )
    if is_tensor(image):
        from gpuvivid.arrays.tensors.calls import map_tensor

        return map_tensor(image, measure, weight, viewing, options, backend, threads)
    return _map_array(image, measure, weight, viewing, options, backend, threads)


@untraced
def _map_array(
    image: object,
    measure: str,
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> Any:
    request = make_request(measure, bins=None, weight=weight, viewing=viewing)
    check_mappable(request)
    given = read_input(image, options, takes_weights=True)
    chosen = get_backend(backend, threads)
    (values,) = in_parts(lambda part: [map_picture(part, request, chosen)], given.picture)
    return like_input(values.reshape(*given.batch_shape, *given.picture.shape[1:]), given)
