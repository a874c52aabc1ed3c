"""Runs the NumPy steps on PyTorch tensors, so that autograd can follow them.

Roots, powers and angles get the slope 0 where theirs is infinite or undefined, as on grey.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import gpuvivid.engine.reference  # noqa: F401 (it registers the steps)
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Chain, run_step

Tensor = Any


def _power(x: Tensor, exponent: float) -> Tensor:
    if exponent % 1 == 0 or exponent > 1:
        return x**exponent
    is_positive = x > 1e-30
    return torch.where(is_positive, torch.where(is_positive, x, 1) ** exponent, 0)


def root(x: Tensor) -> Tensor:
    return _power(x, 0.5)


def _arctan2(y: Tensor, x: Tensor) -> Tensor:
    is_origin = x * x + y * y <= 1e-30
    return torch.where(is_origin, 0, torch.atan2(y, torch.where(is_origin, 1, x)))


def _bound(pair: Callable[..., Tensor], side: str) -> Callable[[Any, Any], Tensor]:
    """At a constant bound, such as black, the whole gradient passes."""
    return lambda a, b: pair(a, b) if torch.is_tensor(b) else a.clamp(**{side: b})


def _interp(x: Tensor, knots: Any, values: Any) -> Tensor:
    knots, values = (torch.tensor(a, dtype=x.dtype, device=x.device) for a in (knots, values))
    i = torch.searchsorted(knots, x.detach().contiguous(), right=True).clamp(1, len(knots) - 1)
    share = (x.clamp(knots[0], knots[-1]) - knots[i - 1]) / (knots[i] - knots[i - 1])
    return torch.lerp(values[i - 1], values[i], share)


_FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    **{
        name: getattr(operator, short)
        for name, short in (
            ("add", "add"),
            ("subtract", "sub"),
            ("multiply", "mul"),
            ("divide", "truediv"),
            ("remainder", "mod"),
            ("negative", "neg"),
            ("absolute", "abs"),
            ("equal", "eq"),
            ("less", "lt"),
            ("less_equal", "le"),
            ("greater", "gt"),
            ("greater_equal", "ge"),
            ("bitwise_and", "and_"),
            ("bitwise_or", "or_"),
            ("invert", "invert"),
        )
    },
    **{
        name: getattr(torch, name)
        for name in "clip copysign cos exp expm1 floor log1p sin where".split()
    },
    "arctan2": _arctan2,
    "cbrt": lambda x: torch.copysign(_power(x.abs(), 1 / 3), x),
    "hypot": lambda a, b: root(a * a + b * b),
    "interp": _interp,
    "maximum": _bound(torch.maximum, "min"),
    "minimum": _bound(torch.minimum, "max"),
    "power": _power,
    "radians": torch.deg2rad,
    "sqrt": root,
}


def _plain(value: Any) -> Any:
    if isinstance(value, Tracked):
        return value.tensor
    return value.item() if isinstance(value, np.generic) else value


class Tracked(np.lib.mixins.NDArrayOperatorsMixin):
    """A tensor that NumPy's functions hand back to PyTorch. It keeps its own precision."""

    dtype = None

    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor

    def __array_ufunc__(self, function: Any, _method: str, *arguments: Any, **_: Any) -> "Tracked":
        return Tracked(_FUNCTIONS[function.__name__](*map(_plain, arguments)))

    def __array_function__(self, function: Any, _types: Any, arguments: Any, _: Any) -> "Tracked":
        return self.__array_ufunc__(function, "__call__", *arguments)

    def astype(self, _dtype: Any, copy: bool = True) -> "Tracked":
        return self


class Steps:
    """Runs chains on one set of colours. Chains share the results of their common beginnings."""

    def __init__(
        self, channels: tuple[Tensor, ...], constants: Constants, guide: Tensor = None
    ) -> None:
        self._constants, self._guide = constants, Tracked(guide)
        self._results: dict[Chain, Any] = {(): tuple(map(Tracked, channels))}

    def _result(self, chain: Chain) -> Any:
        if chain not in self._results:
            before = self._result(chain[:-1])
            self._results[chain] = run_step(chain[-1], before, self._constants, self._guide)
        return self._results[chain]

    def __call__(self, chain: Chain) -> tuple[Tensor, ...]:
        result = self._result(chain)
        return tuple(x.tensor for x in (result if isinstance(result, tuple) else (result,)))
