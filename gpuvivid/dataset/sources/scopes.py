"""The folders and containers that a run listed, which decide what becomes of earlier rows."""

from typing import NamedTuple

from gpuvivid.dataset.sources.entry import Failure
from gpuvivid.dataset.sources.identity import Identity, file_id
from gpuvivid.media.urls import is_url


class Scope(NamedTuple):
    """A folder or container that a run listed, or tried to list."""

    identity: Identity
    is_local_folder: bool = False
    outage: Failure | None = None
    """The transient failure that cut its listing short. Without one, all of it was listed."""


class Scopes:
    """All the scopes of a run, which can be looked up by the path of a file inside one."""

    def __init__(self) -> None:
        self._by_place: dict[str, Scope] = {}

    def add(self, scope: Scope) -> None:
        """Note a listing. Where one place is listed twice, an outage is not forgotten."""
        place = _place(scope.identity)
        if scope.outage or place not in self._by_place:
            self._by_place[place] = scope

    def nearest(self, identity: Identity, source_id: str | None) -> Scope | None:
        """Return the innermost scope that is, or holds, the file of a stored row."""
        whole = place = _place(identity)
        while place and self._by_place:
            scope = self._by_place.get(place)
            if scope and _is_same_url(scope, whole[len(place) :], source_id):
                return scope
            place = place.rpartition("/")[0]
        return None


def _place(identity: Identity) -> str:
    """Return a location as far as a stored row can tell it: a URL's secrets are not stored."""
    return (identity.name if is_url(identity.name) else identity.location).rstrip("/")


def _is_same_url(scope: Scope, inner: str, source_id: str | None) -> bool:
    """Tell a row of this scope from one whose URL only looks the same with its secrets hidden."""
    name = scope.identity.name
    location = scope.identity.location
    if source_id is None or not is_url(name) or name == location:
        return True
    return any(source_id.startswith(file_id(location + inner + end)) for end in ("", "/"))
