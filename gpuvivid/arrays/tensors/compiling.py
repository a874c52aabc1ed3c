"""What torch.compile works out once, as it traces a call. Importing this loads the compiler."""

from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from gpuvivid.arrays.binning import binning_of
from gpuvivid.arrays.tensors import call_settings

_PROBED_DISTANCES = (0.0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


def fixed(value: Any) -> Any:
    """Return the value with its numbers made constants of the graph.

    The compiler may be treating them as variables. A call with other numbers now compiles anew.
    """
    if isinstance(value, dict):
        return {name: fixed(item) for name, item in value.items()}
    if isinstance(value, (tuple, list)):
        return tuple([fixed(item) for item in value])
    if isinstance(value, (int, float)):
        return guard_scalar(value)
    return value


def can_be_fixed(weight: Any) -> bool:
    """Return whether a weight function's table may be a constant of the graph.

    It may if the compiler can work out the function's values, and so notices when they change.
    """
    if weight is None or isinstance(weight, np.ufunc):
        return True
    try:
        values = [weight(distance) for distance in _PROBED_DISTANCES]
    except (AttributeError, TypeError):  # a function of arrays
        return False
    return all(type(value) in (int, float) for value in fixed(values))


encode_between_graphs = torch.compiler.disable(
    call_settings.encode,
    reason="gpuvivid compiles weight= only if it is plain arithmetic, such as lambda d: d**2",
)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def encode(*arguments: Any) -> str:
    """Call `call_settings.encode` without tracing into it."""
    return call_settings.encode(*arguments)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def joined_measures(text: str) -> str:
    """Return the names of the measures in these settings, with commas between them."""
    return ",".join(call_settings.decode(text).request.measures)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def binning_fields(text: str) -> tuple[float, ...]:
    """Return the fields of the `Binning` in these settings."""
    return tuple(binning_of(call_settings.decode(text).request))
