"""Lets a result show itself in Jupyter without importing the views above it."""

from collections.abc import Callable
from typing import Any

renderers: list[Callable[[Any], str]] = []
"""The package's `__init__` supplies one."""


class Displayed:
    __slots__ = ()

    def _repr_html_(self) -> str:
        return renderers[0](self)
