"""`measure`: exact means as arrays."""

from collections.abc import Sequence
from typing import Any

from gpuvivid.arrays.buffers import callers_stream, is_tensor
from gpuvivid.arrays.interpretation import Clip, InputOptions, ValueRange, read_input
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import make_request
from gpuvivid.arrays.returning import like_input
from gpuvivid.arrays.values import picture_means
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import public_traceable, untraced


@public_traceable
def measure(
    image: object,
    measures: str | Sequence[str] = "vividness",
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
    """Return each image's exact mean of a measure, as an array: a loss, a reward or a metric.

    On a GPU it runs on the caller's stream and waits for nothing, and an invalid image gives NaN.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    measures
        A name, a list of names, "a,b" or "all".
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
        "srgb", "ycbcr", "hsv" or "hsl"; booleans for the pixels to work on, or float weights.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.

    Returns
    -------
    An array of the input's library, device and leading shape, with its gradient; for several
    measures, a dict of them. It is float32, or float64 for float64.

    Examples
    --------
    >>> measure(np.array([[[[1.0, -1, -1]]], [[[0.5, 0.5, 0.5]]]]), value_range=(-1, 1)).tolist()
    [1.0, 0.0]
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
        from gpuvivid.arrays.tensors.calls import measure_tensor

        means = measure_tensor(image, measures, weight, viewing, options, backend, threads)
    else:
        means = _measure_array(image, measures, weight, viewing, options, backend, threads)
    is_single_measure = isinstance(measures, str) and len(means) == 1
    return next(iter(means.values())) if is_single_measure else means


@untraced
def _measure_array(
    image: object,
    measures: str | Sequence[str],
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> dict[str, Any]:
    request = make_request(measures, bins=None, weight=weight, viewing=viewing)
    chosen = get_backend(backend, threads)
    with callers_stream(image.y if isinstance(image, Planes) else image):
        given = read_input(image, options, may_wait=False, takes_weights=True)
        means = picture_means(given.picture, request, chosen, given.weights)
        shaped = [like_input(mean, given).reshape(given.batch_shape) for mean in means]
    return dict(zip(request.measures, shaped))
