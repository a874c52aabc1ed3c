"""The per-frame scores of a run's stored rows."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa

from gpuvivid.color.step import Array
from gpuvivid.dataset.results.key_index import ABSENT, KEY_TYPE, KeyIndex
from gpuvivid.dataset.results.results_file import FrameResults
from gpuvivid.dataset.results.settings import settings_id
from gpuvivid.dataset.results.spool import RowSpool
from gpuvivid.tables.columns import arrays_of
from gpuvivid.tables.schemas import conform

_BATCH_FRAMES = 1 << 16
_FROM_SCORES = [
    "path",
    "start",
    "end",
    "source_id",
    "mtime_ns",
    "format_version",
    "gpuvivid_version",
]


class StoredFrames:
    """The per-frame scores of each stored row, in a temporary file.

    Every stored row must pass through `link_to_file` or `add_page`, in order.
    """

    def __init__(self, measures: Sequence[str]) -> None:
        self._measures = tuple(measures)
        self._values = RowSpool(pa.schema((name, pa.float64()) for name in ("time", *measures)))
        self._firsts: list[Array] = [np.empty(0, int)]
        """For each stored row, the place of its first frame in `_values`, or ABSENT."""
        self._file_index = KeyIndex(np.empty(0, KEY_TYPE))
        self._file_firsts: Array = np.zeros(1, int)
        """Where each file's frames from the earlier output start, and then where they all end."""
        self._file_is_whole: Array = np.zeros(1, bool)
        """Whether each such file has every measure. The extra False at the end is for ABSENT."""

    def add_file(self, frames: FrameResults) -> None:
        """Take in an earlier per-frame output, before any row."""
        keys = [np.empty(0, KEY_TYPE)]
        firsts = []
        are_whole = []
        for batch in frames.batches():
            values = conform(batch, self._values.schema)
            starts = np.flatnonzero(batch["frame"].fill_null(-1).to_numpy() == 0)
            keys.append(_link_keys(batch.take(starts)))
            firsts.append(self._values.count + starts)
            missing = [column.take(starts).is_null().to_numpy(False) for column in values.columns]
            are_whole.append(~np.any(missing, axis=0))
            self._values.append(values)
        self._file_index = KeyIndex(np.concatenate(keys))
        self._file_firsts = np.concatenate([*firsts, [self._values.count]]).astype(int)
        self._file_is_whole = np.concatenate([*are_whole, [False]]).astype(bool)

    def link_to_file(self, scores: pa.RecordBatch) -> Array:
        """Find these rows' frames in the earlier output. Tell which have every measure there."""
        found = self._file_index.last(_link_keys(scores))
        counts = self._file_firsts[found + 1] - self._file_firsts[found]
        is_linked = (found != ABSENT) & (counts == _frame_counts(scores))
        self._firsts.append(np.where(is_linked, self._file_firsts[found], ABSENT))
        return np.asarray(is_linked & self._file_is_whole[found])

    def add_page(
        self, scores: pa.RecordBatch, frames: bytes | None, measures: Sequence[str]
    ) -> bool:
        """Take in the frames of a journal's rows. Tell whether they have every measure."""
        counts = _frame_counts(scores)
        names = ("time", *measures)
        if frames is None or len(frames) != 8 * len(names) * counts.sum():
            self._firsts.append(np.full(len(counts), ABSENT))
            return False
        self._firsts.append(self._values.count + np.cumsum(counts) - counts)
        columns = np.frombuffer(frames, "<f8").reshape(-1, len(names)).T
        batch = pa.record_batch([pa.array(c, mask=np.isnan(c)) for c in columns], names)
        self._values.append(conform(batch, self._values.schema))
        return set(self._measures) <= set(measures)

    def batches(self, results: pa.RecordBatch, rows: Array) -> Iterator[pa.RecordBatch]:
        """Yield the frames of these stored `rows`, named as in their rows of `results`."""
        if len(self._firsts) > 1:
            self._firsts = [np.concatenate(self._firsts)]
        firsts = self._firsts[0][rows]
        counts = np.where(firsts == ABSENT, 0, _frame_counts(results))
        ends = np.cumsum(counts)
        settings = results["settings"].dictionary_encode()
        ids = pa.array(map(settings_id, settings.dictionary.to_pylist()), pa.string())
        files = results.select(_FROM_SCORES).append_column(
            "settings_id", ids.take(settings.indices)
        )
        for start in range(0, counts.sum(), _BATCH_FRAMES):
            places = np.arange(start, min(start + _BATCH_FRAMES, ends[-1]))
            owners = np.searchsorted(ends, places, side="right")
            numbers = places - (ends - counts)[owners]
            values = self._values.take(firsts[owners] + numbers)
            yield pa.record_batch(
                {**arrays_of(files.take(owners)), **arrays_of(values), "frame": numbers}
            )

    def close(self) -> None:
        self._values.close()


def _frame_counts(scores: pa.RecordBatch) -> Array:
    return np.asarray(scores["frames"].fill_null(0).to_numpy())


def _link_keys(batch: pa.RecordBatch) -> Array:
    """Return keys that are equal for a file's row and its frames. Format 2 had no `source_id`."""
    names = ("source_id", "path", "start", "end", "mtime_ns")
    texts = (
        repr((source_id or (path, start, end), mtime_ns))
        for source_id, path, start, end, mtime_ns in zip(*(batch[n].to_pylist() for n in names))
    )
    digests = (blake2b(text.encode(), digest_size=KEY_TYPE.itemsize).digest() for text in texts)
    return np.frombuffer(b"".join(digests), KEY_TYPE)
