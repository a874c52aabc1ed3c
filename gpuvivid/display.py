"""Lets a result show itself in Jupyter without importing the views above it."""

from collections.abc import Callable

renderers: list[Callable[[object], str]] = []
"""Holds the function that turns a result into HTML. The package's `__init__` adds it."""


class Displayed:
    """A base for results that a notebook shows as HTML."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return renderers[0](self)
