"""What torch.compile works out once, as it traces a call. Importing this loads the compiler."""

from typing import Any

import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from gpuvivid.arrays.binning import binning_of
from gpuvivid.arrays.tensors import call_settings


def fixed(value: Any) -> Any:
    """Return the value with its numbers made constants of the graph, which may treat them as
    variables. A call with other numbers is then compiled anew."""
    if isinstance(value, dict):
        return {name: fixed(item) for name, item in value.items()}
    if isinstance(value, (tuple, list)):
        return tuple([fixed(item) for item in value])
    if isinstance(value, (int, float)):
        return guard_scalar(value)
    return value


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
