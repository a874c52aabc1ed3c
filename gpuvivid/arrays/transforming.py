"""Runs a chain of colour steps on a back end, and turns invalid samples into an error."""

from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Chain
from gpuvivid.engine.backend import Backend, Outputs
from gpuvivid.engine.picture import Buffer, Picture
from gpuvivid.engine.validity import invalid_samples_error


def transform_or_raise(
    picture: Picture,
    chain: Chain,
    constants: Constants,
    outputs: Outputs,
    backend: Backend,
    *,
    guide: Buffer | None = None,
    fill: float | None = None,
    original: Picture | None = None,
) -> None:
    """Run `backend.transform`, and raise a ValueError that describes any invalid samples.

    `picture` must be in the back end's memory. With `fill`, the pixels that the mask or alpha
    leave out get that value and are not checked. If `picture` is a crop or a sample of an
    `original`, the error describes the values of the original.
    """
    if not backend.transform(picture, chain, constants, outputs, guide, fill):
        described = picture if original is None else original
        raise invalid_samples_error(described, skip_left_out=fill is not None)
