"""Scores a dataset: lists it, resumes what was begun, shares the work out, and writes results."""

import errno
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuvivid.arrays.requests import LimitsArgument
from gpuvivid.color.viewing import Viewing
from gpuvivid.dataset.progress import Progress
from gpuvivid.dataset.results.columns import STATUSES
from gpuvivid.dataset.results.journal import Journal, journal_path
from gpuvivid.dataset.results.outputs import Outputs
from gpuvivid.dataset.results.reading import read_results
from gpuvivid.dataset.results.selection import open_manifest
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.sources.item import Item
from gpuvivid.dataset.sources.listing import expand
from gpuvivid.dataset.sources.manifest import Manifest
from gpuvivid.dataset.workers.supervisor import Finished, Supervisor
from gpuvivid.dataset.workers.worker import WORKERS_PER_GPU, Assignment
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.cores import usable_cores
from gpuvivid.errors import public
from gpuvivid.files.options import file_options
from gpuvivid.files.scoring import check_nvdec
from gpuvivid.tables.expression import parse_filter
from gpuvivid.tables.reading import Row
from gpuvivid.tables.writing import Columns, arrow_table

PathLike = str | os.PathLike[str]
Sink = Callable[[Columns, Iterator[Row]], None]


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. None of it changes a result."""

    backend: str | None = None
    workers: int | None = None
    threads: int | None = None
    ray: bool | str = False
    hang_timeout: float = 120.0
    progress: bool = False

    def check(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= 4096:
            raise ValueError(f"workers is {self.workers}; it must lie from 1 to 4096")
        if not self.hang_timeout >= 1:
            raise ValueError(f"hang_timeout is {self.hang_timeout}; it must be at least 1 second")
        get_backend("numpy" if self.ray else self.backend, self.threads)


@dataclass
class Summary:
    output: Path | None
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))
    """Rows of each status."""
    resumed: int = 0
    """Files that an earlier run had scored."""
    kept: int = 0
    """Rows that the output already had for other files."""
    failing: int = 0
    """Rows that met `fail_if`."""
    seconds: float = 0.0
    examples: dict[str, list[str]] = field(default_factory=dict, repr=False)
    _table: Any = field(default=None, repr=False)

    @property
    def table(self) -> Any:
        """The rows, as a PyArrow table."""
        return read_results(self.output) if self.output else self._table

    def _count(self, row: Row, fails: bool) -> Row:
        self.counts[row["status"]] += 1
        self.failing += fails
        for kind in (row["status"], "failing")[: 1 + fails]:
            if kind != "ok" and len(examples := self.examples.setdefault(kind, [])) < 5:
                examples.append(
                    row["path"] if kind == "failing" else f"{row['path']}: {row['message']}"
                )
        return row


def _plan(journal: Journal, outputs: Outputs, paths: list[str], manifest: Manifest | None) -> None:
    own = {
        os.path.realpath(path) for path in (*outputs.paths, *([manifest.path] if manifest else []))
    }
    own_names = tuple(os.path.basename(path) for path in own)

    def is_own(item: Item) -> bool:
        return item.name.endswith(own_names) and os.path.realpath(item.source.path) in own

    if manifest:
        outputs.survey.arrow_types = manifest.table.arrow_types or {}
        for item, row in manifest.entries():
            if not is_own(item):
                journal.plan(item, outputs.carry(row), repeats=bool(row))
    for item in (item for path in paths for item in expand(path) if not is_own(item)):
        journal.plan(item, {}, repeats=False)


def _local_jobs(job: Assignment, execution: Execution, files: int) -> list[Assignment]:
    """Workers times threads never passes the cores, unless the caller says so."""
    backend, cores = get_backend(execution.backend, execution.threads), usable_cores()
    gpus = backend.xp.cuda.runtime.getDeviceCount() if backend.name == "cuda" else 0
    check_nvdec(job.settings.options.nvdec, backend.name)
    asked = execution.threads or int(os.environ.get("GPUVIVID_THREADS") or 0)
    usual = max(cores // (asked or 1), 1)
    usual = max(min(usual, WORKERS_PER_GPU * gpus), gpus) if gpus else usual
    workers = min(execution.workers or usual, files)
    job = job._replace(backend=backend.name, threads=asked or max(cores // workers, 1))
    return [job._replace(device=slot % max(gpus, 1)) for slot in range(workers)]


def _score_pending(
    journal: Journal, job: Assignment, execution: Execution, total: int, left: int
) -> None:
    with ExitStack() as stack:
        finishing: Iterable[Finished | None]
        if execution.ray:
            from gpuvivid.dataset.workers.cluster import run_on_ray

            address = execution.ray if isinstance(execution.ray, str) else None
            job = job._replace(threads=execution.threads or 1)
            running = run_on_ray(
                journal.pending(), left, job, address, execution.workers, execution.hang_timeout
            )
            finishing = stack.enter_context(closing(running))
        else:
            supervisor = Supervisor(_local_jobs(job, execution, left), execution.hang_timeout)
            finishing = stack.enter_context(closing(supervisor)).run(journal.pending(), left)
        progress = stack.enter_context(closing(Progress(total, total - left, execution.progress)))
        for finished in finishing:
            if finished:
                journal.record(*finished)
                progress.done += 1
            else:
                journal.commit()
                progress.show()
        journal.commit(now=True)


def run(
    paths: list[str],
    manifest: Manifest | None,
    outputs: Outputs,
    execution: Execution,
    overwrite: bool,
    sink: Sink,
    fail_if: str | None = None,
) -> Summary:
    """`sink` takes the rows when there is no output file."""
    started, settings, summary = time.monotonic(), outputs.settings, Summary(outputs.output)
    if not paths and not manifest:
        raise ValueError("there is nothing to score: give paths or a manifest")
    execution.check()
    outputs.check(*([manifest.path] if manifest else []))
    finished = False
    with ExitStack() as stack:
        place = outputs.output or Path(
            stack.enter_context(tempfile.TemporaryDirectory()), "results"
        )
        try:
            journal = Journal(journal_path(place), place, settings.text if overwrite else None)
            stack.callback(lambda: journal.close(finished))
            if not overwrite:
                outputs.resume(journal)
            _plan(journal, outputs, paths, manifest)
            total, left = journal.settle_plan(needs_frames=bool(outputs.per_frame))
            if not total:
                raise ValueError(
                    f"there are no files in {', '.join(paths) or (manifest and manifest.path)}"
                )
            columns = outputs.columns(journal)
            fails = parse_filter(fail_if, columns) if fail_if else lambda row: False
            journal.begin(settings.text, overwrite)
            if left:
                job = Assignment(
                    settings,
                    execution.backend,
                    per_frame=bool(outputs.per_frame),
                )
                _score_pending(journal, job, execution, total, left)
            rows = (summary._count(row, fails(row)) for row, _ in outputs.rows(journal))
            outputs.write(journal, columns, rows)
            if not outputs.output:
                sink(columns, rows)
            summary.resumed, summary.kept = (
                total - left,
                sum(1 for _ in outputs.earlier_rows(journal)),
            )
            finished = True
        except sqlite3.OperationalError as error:
            advice = (
                f"progress cannot be saved ({error}). Free some space, and the same command goes on"
            )
            raise OSError(errno.ENOSPC, advice, os.fspath(place)) from error
    summary.seconds = time.monotonic() - started
    return summary


@public
def score_dataset(
    paths: PathLike | Iterable[PathLike] = (),
    measures: str | Iterable[str] = "vividness",
    *,
    output: PathLike | None = None,
    per_frame: PathLike | None = None,
    histograms: bool = False,
    overwrite: bool = False,
    manifest: PathLike | None = None,
    path_column: str | None = None,
    encoding: str | None = None,
    bins: int | None = 1000,
    limits: LimitsArgument = None,
    viewing: Viewing | None = None,
    frames: int | None = None,
    fps: float | None = None,
    keyframes: bool = False,
    start: float | None = None,
    end: float | None = None,
    crop: str | Sequence[int] | None = None,
    characterize: bool = False,
    window: int = 5,
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
    nvdec: bool = False,
    backend: str | None = None,
    threads: int | None = None,
    workers: int | None = None,
    ray: bool | str = False,
    hang_timeout: float = 120.0,
    progress: bool = False,
) -> Summary:
    """Score many files in parallel. A bad file costs one `error` row.

    Parameters
    ----------
    paths
        Files, folders, globs and tar shards.
    measures
        A name, a list of names, "a,b" or "all".
    output, per_frame
        Where each file's row goes, and each frame's: .csv, .jsonl or .parquet. With an `output`,
        a call that was cut off goes on where it stopped.
    histograms, overwrite
        Store each file's counts; start again, replacing the outputs.
    manifest, path_column, encoding
        A table of files, its column of paths, and its code page if it is not Unicode.
    bins, limits
        The histogram's size, or None for none; its (low, high), or a dict of those by measure.
    viewing
        The conditions of the CAM16, Hellwig and Li measures.
    frames, fps, keyframes
        Score only this many frames of a video, this many a second, or its keyframes.
    start, end
        Score only this span, in seconds.
    crop
        "auto" to leave out black bars, "WxH+X+Y", or (left, top, width, height).
    characterize, window
        Also characterise the pictures, with windows of this side.
    matrix, range, transfer, primaries
        Colour tags, such as "bt709", "limited", "pq" and "bt2020", in place of the input's own.
    nvdec
        Decode video on the GPU.
    backend, threads
        "auto", "cuda", "native" or "numpy"; how many CPU threads to use.
    workers, ray
        How many processes; True for a local Ray, or a cluster's address.
    hang_timeout, progress
        The seconds without progress after which a file is given up; show a progress bar.

    Returns
    -------
    A summary, with `counts` by status and the rows as a PyArrow `table`.

    Examples
    --------
    >>> score_dataset("examples/*.mp4", frames=2).counts["ok"]
    4
    """
    chosen = Settings(file_options(locals()), histograms)
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    tables: list[Any] = []
    summary = run(
        [os.fspath(path) for path in listed],
        open_manifest(Path(manifest), path_column, encoding) if manifest else None,
        Outputs(chosen, Path(output) if output else None, Path(per_frame) if per_frame else None),
        Execution(backend, workers, threads, ray, hang_timeout, progress),
        overwrite,
        lambda columns, rows: tables.append(arrow_table(columns, rows)),
    )
    summary._table = tables[0] if tables else None
    return summary
