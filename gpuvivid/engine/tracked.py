"""Runs the NumPy steps on PyTorch tensors, so that autograd can follow them.

Roots, powers and angles get the slope 0 where theirs is infinite or undefined, as on grey.
"""

import operator
from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor as Tensor

import gpuvivid.engine.reference  # noqa: F401 (it registers the steps)
from gpuvivid.color.constants import Constants
from gpuvivid.color.step import Array, Chain, run_step

_TINY = 1e-30


def _power(x: Tensor, exponent: float) -> Tensor:
    if exponent % 1 == 0 or exponent > 1:
        return x**exponent
    # The inner `where` keeps the infinite slope at 0 from becoming NaN in the backward pass.
    is_positive = x > _TINY
    return torch.where(is_positive, torch.where(is_positive, x, 1) ** exponent, 0)


def root(x: Tensor) -> Tensor:
    """Return the square root, with the slope 0 at 0."""
    return _power(x, 0.5)


def _arctan2(y: Tensor, x: Tensor) -> Tensor:
    is_origin = x * x + y * y <= _TINY
    return torch.where(is_origin, 0, torch.atan2(y, torch.where(is_origin, 1, x)))


def _bound(pair: Callable[..., Tensor], side: str) -> Callable[[Tensor, Tensor | float], Tensor]:
    """Return `torch.maximum` or `torch.minimum`, changed to clamp when the bound is a number.

    Clamping passes the whole gradient at the bound, such as black, where those two would halve it.
    """
    return lambda a, b: pair(a, b) if torch.is_tensor(b) else a.clamp(**{side: b})


def _clip_straight_through(x: Tensor, low: float, high: float) -> Tensor:
    """Clip the values, and pass the gradient on as if nothing were clipped."""
    return x.detach().clip(low, high) + (x - x.detach())


def _interp(x: Tensor, knots: Array, values: Array) -> Tensor:
    """Interpolate linearly, as `np.interp` does."""
    xs = torch.tensor(knots, dtype=x.dtype, device=x.device)
    ys = torch.tensor(values, dtype=x.dtype, device=x.device)
    i = torch.searchsorted(xs, x.detach().contiguous(), right=True).clamp(1, len(xs) - 1)
    share = (x.clamp(xs[0], xs[-1]) - xs[i - 1]) / (xs[i] - xs[i - 1])
    return torch.lerp(ys[i - 1], ys[i], share)


# The PyTorch stand-in for each NumPy function that a step may call, by NumPy's name.
_FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "remainder": operator.mod,
    "negative": operator.neg,
    "absolute": operator.abs,
    "equal": operator.eq,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "invert": operator.invert,
    "clip": torch.clip,
    "copysign": torch.copysign,
    "cos": torch.cos,
    "exp": torch.exp,
    "expm1": torch.expm1,
    "floor": torch.floor,
    "log1p": torch.log1p,
    "sin": torch.sin,
    "where": torch.where,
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


def _unwrap(value: object) -> object:
    """Return the tensor or Python number that PyTorch needs in place of `value`."""
    if isinstance(value, Tracked):
        return value.tensor
    return value.item() if isinstance(value, np.generic) else value


class Tracked(np.lib.mixins.NDArrayOperatorsMixin):
    """A tensor that steps can treat as an array: NumPy's functions on it run in PyTorch.

    It keeps its own precision, so `astype` does nothing.
    """

    dtype = None
    functions: ClassVar = _FUNCTIONS

    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor

    def __array_ufunc__(
        self, function: Callable[..., object], _method: str, *arguments: object, **_: object
    ) -> "Tracked":
        return type(self)(self.functions[function.__name__](*map(_unwrap, arguments)))

    def __array_function__(
        self,
        function: Callable[..., object],
        _types: object,
        arguments: Iterable[object],
        _: object,
    ) -> "Tracked":
        return self.__array_ufunc__(function, "__call__", *arguments)

    def astype(self, _dtype: object, copy: bool = True) -> "Tracked":
        return self


class _StraightThrough(Tracked):
    """A tensor whose gradient passes through `np.clip`."""

    functions: ClassVar = {**_FUNCTIONS, "clip": _clip_straight_through}


class Steps:
    """Runs chains on one set of colours. Chains share the results of their common beginnings.

    With `straight_through`, the first step, which clips the samples, passes on their gradient.
    """

    def __init__(
        self,
        channels: tuple[Tensor, ...],
        constants: Constants,
        guide: Tensor | None = None,
        straight_through: bool = False,
    ) -> None:
        self._constants = constants
        self._guide = Tracked(guide)
        samples = tuple(map(_StraightThrough if straight_through else Tracked, channels))
        self._results: dict[Chain, object] = {(): samples}

    def _result(self, chain: Chain) -> object:
        if chain not in self._results:
            before = self._result(chain[:-1])
            result: object = run_step(chain[-1], before, self._constants, self._guide)
            if len(chain) == 1 and isinstance(result, tuple):
                result = tuple(Tracked(channel.tensor) for channel in result)
            self._results[chain] = result
        return self._results[chain]

    def __call__(self, chain: Chain) -> tuple[Tensor, ...]:
        """Return the chain's result: three tensors, or one."""
        if chain[:1] == ("codes_to_light",):  # its table lies on the host
            chain = ("codes_to_signal", "signal_to_light", *chain[1:])
        result = self._result(chain)
        channels = result if isinstance(result, tuple) else (result,)
        return tuple(map(_unwrap, channels))
