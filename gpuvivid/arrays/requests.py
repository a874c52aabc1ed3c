"""The scoring keywords as one checked value."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from gpuvivid.color.constants import Weight, tabulate_weight
from gpuvivid.color.viewing import Viewing, check_viewing
from gpuvivid.engine.program import Limits, Request, check_bins, check_limits
from gpuvivid.measures.table import select_measures

LimitsArgument = Limits | Mapping[str, Limits] | None


@lru_cache(maxsize=256, typed=True)
def _plain_request(measures: str | tuple[str, ...], bins: int | None) -> Request:
    return Request(select_measures(measures), check_bins(bins))


def make_request(
    measures: str | Sequence[str],
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    weight: Weight | None = None,
    viewing: Viewing | None = None,
) -> Request:
    """Check the scoring keywords, and return them as a hashable `Request`."""
    request = _plain_request(measures if isinstance(measures, str) else tuple(measures), bins)
    if limits is not None:
        named = limits if isinstance(limits, Mapping) else dict.fromkeys(request.measures, limits)
        if unscored := set(named) - set(request.measures):
            raise ValueError(f"limits names {sorted(unscored)}, which is not being scored")
        request = request._replace(limits=tuple((n, check_limits(n, named[n])) for n in named))
    if weight is not None:
        if "vividness" not in request.measures:
            raise ValueError("weight applies only to the measure vividness")
        request = request._replace(weight=tabulate_weight(weight))
    return request if viewing is None else request._replace(viewing=frozen_viewing(viewing))


def frozen_viewing(viewing: Viewing) -> Viewing:
    """Check viewing conditions, and turn their lists into tuples so that they can key a cache."""
    frozen = Viewing._make(tuple(v) if isinstance(v, list | np.ndarray) else v for v in viewing)
    check_viewing(frozen)
    return frozen


def check_mappable(request: Request) -> None:
    """Refuse a request that does not give exactly one value for each pixel."""
    if len(request.measures) > 1:
        raise ValueError("a map shows one measure, but several were named")
    if request.measures == ("colorfulness",):
        raise ValueError("colorfulness is a figure for a whole image, and has no map. Try chroma.")
