"""A call's keywords as JSON text, which a compiled, traced or exported graph can hold."""

import json
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import fields
from functools import lru_cache
from typing import Any, NamedTuple

from gpuvivid.arrays.buffers import refuse_traced_setting
from gpuvivid.arrays.interpretation import InputOptions
from gpuvivid.arrays.requests import make_request
from gpuvivid.color.constants import Weight
from gpuvivid.color.viewing import Viewing
from gpuvivid.engine.program import Request

OPTION_NAMES = tuple(field.name for field in fields(InputOptions) if field.name != "mask")


class Settings(NamedTuple):
    """Everything that an operator needs beside its tensors."""

    request: Request
    options: InputOptions
    """Without the mask, which is a tensor."""
    backend: str | None
    threads: int | None
    source: str
    target: str
    """The spaces of a conversion."""


def encode(
    measures: str | Sequence[str],
    weight: Weight | None,
    viewing: Sequence[Any] | None,
    keywords: dict[str, Any],
) -> str:
    """Check the measures, and return them as text with the other keywords."""
    conditions = None if viewing is None else Viewing(*viewing)
    request = make_request(measures, bins=None, weight=weight, viewing=conditions)
    entries = {name: value for name, value in keywords.items() if value is not None}
    entries["measures"] = request.measures
    if request.weight:
        entries["weight"] = b64encode(request.weight).decode()
    if request.viewing:
        entries["viewing"] = request.viewing
    return json.dumps(entries, default=_as_list)


def _as_list(value: Any) -> object:
    """Return an array or a NumPy number as Python's own values."""
    refuse_traced_setting("a keyword", value)
    if not hasattr(value, "tolist"):
        raise TypeError(f"{value!r} is neither a number, a name nor a list of those")
    return value.tolist()


@lru_cache(maxsize=256)
def decode(text: str) -> Settings:
    """Return the settings that `encode` wrote."""
    entries = json.loads(text)
    viewing = Viewing(*entries["viewing"]) if "viewing" in entries else None
    request = make_request(
        entries["measures"], bins=entries.get("bins"), limits=entries.get("limits"), viewing=viewing
    )
    return Settings(
        request=request._replace(weight=b64decode(entries.get("weight", ""))),
        options=InputOptions(**{name: entries[name] for name in OPTION_NAMES if name in entries}),
        backend=entries.get("backend"),
        threads=entries.get("threads"),
        source=entries.get("source", "srgb"),
        target=entries.get("target", "srgb"),
    )


def with_channels_last(text: str) -> str:
    """Return the same settings for a tensor whose channels have been moved to the last axis."""
    return json.dumps({**json.loads(text), "channel_axis": -1})
