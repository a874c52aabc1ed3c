"""The exceptions and the warning that callers can catch, and errors for mistyped names."""

import sys
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from inspect import unwrap
from typing import Any, TypeVar, cast


class GpuvividWarning(UserWarning):
    """Work went on, but not as asked: a fall-back, a partial file or a missed target."""


class BackendError(RuntimeError):
    """A back end that was asked for cannot run."""


class MediaError(ValueError):
    """A file cannot be read, or cannot be written, rightly."""


class NothingToScoreError(ValueError):
    """The mask and alpha leave no pixel."""


def _suggestion(name: object, known: list[str]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or "" if none is near."""
    from difflib import get_close_matches

    nearest = get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def unknown(kind: str, name: object, choices: Iterable[str], hint: str = "") -> ValueError:
    """Return an error for an unknown name, which suggests the nearest choice.

    It lists all the choices too, unless a `hint` takes their place.
    """
    known = list(choices)
    listing = hint or f"Choose from: {', '.join(known)}."
    return ValueError(f"unknown {kind} {name!r}.{_suggestion(name, known)} {listing}")


_Function = TypeVar("_Function", bound=Callable[..., object])


def untraced(function: _Function) -> _Function:
    """Decorate a function, so that torch.compile runs it as it is and does not trace into it."""

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        if "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_compiling():
            return sys.modules["torch"].compiler.disable(function)(*arguments, **keywords)
        return function(*arguments, **keywords)

    return cast(_Function, call)


def public_traceable(function: _Function) -> _Function:
    """Decorate a public function, so that a mistyped keyword's error suggests the nearest one."""
    code = unwrap(function).__code__
    known = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        for name in keywords:
            if name not in known:
                suggestion = _suggestion(name, list(known))
                raise TypeError(f"{function.__name__}() has no keyword {name!r}.{suggestion}")
        return function(*arguments, **keywords)

    return cast(_Function, call)


def public(function: _Function) -> _Function:
    """Decorate a public function as `public_traceable` does, and keep torch.compile out of it."""
    return public_traceable(untraced(function))


def warn(message: str) -> None:
    """Issue a `GpuvividWarning`, attributed to the first caller outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gpuvivid."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, GpuvividWarning, stacklevel=level)


def optional(module: str, user: str, extra: str, error: type[Exception] = ImportError) -> Any:
    """Import an optional module, or raise an error that says `user` needs the `extra`."""
    try:
        return import_module(module)
    except ImportError as cause:
        raise error(f"{user} needs {module}: install gpuvivid with the {extra} extra") from cause
