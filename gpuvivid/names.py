"""Errors for names that are not among the choices."""

from collections.abc import Iterable


def unknown(kind: str, name: object, choices: Iterable[str], hint: str = "") -> ValueError:
    """An error that suggests the nearest choice, and lists them all unless there is a hint."""
    from difflib import get_close_matches

    known = list(choices)
    nearest = get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = hint or f"Choose from: {', '.join(known)}."
    return ValueError(f"unknown {kind} {name!r}.{suggestion} {listing}")
