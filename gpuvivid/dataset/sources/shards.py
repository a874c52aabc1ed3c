"""Assigns a run's files to shards in turn, so that a shard depends only on the inputs."""

import zlib
from typing import NamedTuple

MAX_SHARDS = 1_000_000


class Shard(NamedTuple):
    """One of the parts into which `--shard I/N` divides a run."""

    number: int
    """From 0."""
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    @staticmethod
    def checked(given: object) -> "Shard":
        """Return the shard that "I/N" or (I, N) names. Raise ValueError for anything else."""
        parts = given.split("/") if isinstance(given, str) else given
        try:
            number, total = (int(str(part)) for part in parts)  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            raise ValueError(
                f"shard is {given!r}; give its number and how many there are, as in 0/8 or (0, 8)"
            ) from None
        if not 0 <= number < total <= MAX_SHARDS:
            raise ValueError(
                f"shard is {number}/{total}; shards count from 0, so I/N needs 0 <= I < N, "
                f"and N is at most {MAX_SHARDS:,}"
            )
        return Shard(number, total)


class ShardAssigner:
    """Assigns a listing's files to shards round-robin, and keeps a checksum of their names."""

    def __init__(self, shard: Shard | None) -> None:
        self._shard = shard
        self._turns = 0
        self._checksum = 0
        self._container_turns: dict[str, int] = {}
        self.count = 0
        """How many files have been assigned, to any shard."""

    @property
    def fingerprint(self) -> str:
        """Equal for listings of the same file names, wherever their folders are mounted."""
        return f"{self.count}-{self._checksum:08x}"

    def assign(self, name: str, container: str | None = None) -> bool:
        """Assign the next file to a shard, and tell whether that is this run's shard.

        All the members of one `container` go to the shard that got the first.
        """
        self.count += 1
        if self._shard is None:
            return True
        base = name.rstrip("/").rpartition("/")[2]
        self._checksum = zlib.crc32(base.encode() + b"/", self._checksum)
        turn = self._turns
        if container is not None:
            turn = self._container_turns.setdefault(container, turn)
        if turn == self._turns:  # a later member of a container uses up no turn
            self._turns += 1
        return turn % self._shard.total == self._shard.number
