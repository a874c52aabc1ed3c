"""The `gpuvivid_shard` column, by which a shard's output says which shard it is."""

import re
from typing import NamedTuple

from gpuvivid.dataset.results.results_file import Results
from gpuvivid.dataset.sources.shards import Shard

_TEXT = re.compile(r"(\d+/\d+) rows=(\d+) inputs=(\S+)")


class ShardMark(NamedTuple):
    """What a shard's output records so that `merge` can check that the parts belong together."""

    shard: Shard
    rows: int
    """How many entries the shard had."""
    inputs: str
    """The fingerprint of the listing that was divided into shards."""

    def __str__(self) -> str:
        return f"{self.shard} rows={self.rows} inputs={self.inputs}"

    @staticmethod
    def of(results: Results) -> "ShardMark | None":
        """Return the mark in the first row, or None for results of a whole run."""
        if "gpuvivid_shard" not in results.carried:
            return None
        for batch in results.batches(["gpuvivid_shard"]):
            match = _TEXT.fullmatch(str(batch["gpuvivid_shard"][0].as_py()))
            return match and ShardMark(Shard.checked(match[1]), int(match[2]), match[3])
        return None
