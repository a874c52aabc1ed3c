"""`measure`: exact means as arrays."""

from collections.abc import Sequence
from typing import Any

from gpuvivid.arrays.buffers import callers_stream, needs_gradient
from gpuvivid.arrays.interpretation import InputOptions, ValueRange, read_input
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import make_request
from gpuvivid.arrays.returning import like_input
from gpuvivid.arrays.values import picture_means
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import public


@public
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
    clip: bool = False,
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
    space, mask
        "srgb", "ycbcr", "hsv" or "hsl"; (H, W) booleans, true for the pixels to work on.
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
    request = make_request(measures, bins=None, weight=weight, viewing=viewing)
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
    chosen = get_backend(backend, threads)
    with callers_stream(image.y if isinstance(image, Planes) else image):
        given = read_input(image, options, keeps_gradient=True, may_wait=False)
        if needs_gradient(image):
            from gpuvivid.arrays.gradients import tracked_means

            means = tracked_means(given, request, chosen)
        else:
            means = [like_input(m, given) for m in picture_means(given.picture, request, chosen)]
    shaped = [mean.reshape(given.batch_shape) for mean in means]
    is_single_measure = isinstance(measures, str) and len(shaped) == 1
    return shaped[0] if is_single_measure else dict(zip(request.measures, shaped))
