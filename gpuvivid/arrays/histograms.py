"""`histogram`: each image's distribution of a measure, as an array."""

from typing import Any

from gpuvivid.arrays.buffers import callers_stream, is_tensor
from gpuvivid.arrays.interpretation import Clip, InputOptions, ValueRange, read_input
from gpuvivid.arrays.picture_histograms import picture_counts, picture_shares
from gpuvivid.arrays.planes import Planes
from gpuvivid.arrays.requests import LimitsArgument, make_request
from gpuvivid.arrays.returning import like_input
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.choice import get_backend
from gpuvivid.errors import public_traceable, untraced


@public_traceable
def histogram(
    image: object,
    measure: str = "vividness",
    *,
    bins: int = 64,
    limits: LimitsArgument = None,
    soft: bool = False,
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
    """Return each image's histogram of a measure, as an array on the image's device.

    On a GPU it runs on the caller's stream and waits for nothing. An invalid image there gives -1
    in every bin, or NaN if the result is floats.

    Parameters
    ----------
    image
        An array or tensor of uint8, uint16 or floats; `Planes`; or a Pillow, PyAV or OpenCV image.
    measure
        Any measure's name but `colorfulness`.
    bins, limits
        How many bins of equal width; their (low, high), which is the measure's range by default.
        Hard counts leave out values beyond the limits, as `Score.counts` does.
    soft
        Whether to share each pixel between the two nearest bin centres, which gives a gradient.
        A value beyond the first or last centre goes wholly to that bin, so no pixel is lost.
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
    (..., bins), in the input's library. Hard counts are int64. With `soft` or a float mask the
    result is float32, or float64 for float64.

    Examples
    --------
    >>> image = np.array([[[1.0, 0, 0], [1.0, 0.5, 0.5], [0.3, 0.3, 0.3]]])  # 1, 0.5 and 0
    >>> histogram(image, bins=2).tolist()
    [2, 1]
    >>> histogram(image, bins=2, soft=True).tolist()
    [1.5, 1.5]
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
        from gpuvivid.arrays.tensors.calls import settings_text
        from gpuvivid.arrays.tensors.histogram_call import histogram_tensor

        text = settings_text(
            measure, weight, viewing, options, backend, threads, bins=bins, limits=limits
        )
        return histogram_tensor(image, text, options, soft)
    return _histogram_array(
        image, measure, bins, limits, soft, weight, viewing, options, backend, threads
    )


@untraced
def _histogram_array(
    image: object,
    measure: str,
    bins: int,
    limits: LimitsArgument,
    soft: bool,
    weight: Weight | None,
    viewing: Viewing | None,
    options: InputOptions,
    backend: str | Backend | None,
    threads: int | None,
) -> Any:
    request = make_request(measure, bins=bins, limits=limits, weight=weight, viewing=viewing)
    chosen = get_backend(backend, threads)
    with callers_stream(image.y if isinstance(image, Planes) else image):
        given = read_input(image, options, may_wait=False, takes_weights=True)
        if soft or given.weights is not None:
            result = picture_shares(given.picture, request, chosen, given.weights, soft)
        else:
            result = picture_counts(given.picture, request, chosen)
        return like_input(result.reshape(*given.batch_shape, request.bins), given)
