"""Finds rows by their keys, at a few dozen bytes of memory for each."""

import numpy as np

from gpuvivid.color.step import Array
from gpuvivid.dataset.sources.identity import FILE_ID_BYTES, SEGMENT_ID_BYTES

KEY_TYPE = np.dtype(f"S{FILE_ID_BYTES + SEGMENT_ID_BYTES}")
ABSENT = -1


class KeyIndex:
    """A sorted index from keys to row numbers. A key may have several rows."""

    def __init__(self, keys: Array, rows: Array | None = None) -> None:
        """Index these keys, which belong to these rows or else to rows 0, 1, 2 and so on."""
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._rows = order if rows is None else rows[order]

    def rows_of(self, key: bytes) -> Array:
        """Return every row of one key."""
        return self._rows[self._keys.searchsorted(key) : self._keys.searchsorted(key, "right")]

    def last_of(self, key: bytes) -> int:
        """Return the last row of one key, or ABSENT."""
        place = int(self._keys.searchsorted(key, "right")) - 1
        # NumPy drops the trailing zero bytes of a fixed-length string when it returns one.
        is_found = place >= 0 and self._keys.item(place) == key.rstrip(b"\0")
        return int(self._rows.item(place)) if is_found else ABSENT

    def last_rows(self) -> Array:
        """Return the last row of every key."""
        is_last = np.append(self._keys[1:] != self._keys[:-1], True)
        return np.compress(is_last[: len(self._keys)], self._rows)

    def first(self, keys: Array) -> Array:
        """Return each key's first row, or ABSENT."""
        return self._found(keys, self._keys.searchsorted(keys))

    def last(self, keys: Array) -> Array:
        """Return each key's last row, or ABSENT."""
        return self._found(keys, self._keys.searchsorted(keys, "right") - 1)

    def _found(self, keys: Array, places: Array) -> Array:
        if not len(self._keys):
            return np.full(len(keys), ABSENT)
        places = places.clip(0, len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._rows[places], ABSENT)
