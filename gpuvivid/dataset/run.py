"""Runs a dataset job: resumes what was begun, lists and scores the rest, and writes the rows."""

import errno
import itertools
import os
import sqlite3
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gpuvivid.dataset.containers.recognition import container_kind
from gpuvivid.dataset.execution import Execution, fork_workers_now, score_entries
from gpuvivid.dataset.manifests.manifest import Manifest, ManifestOptions
from gpuvivid.dataset.planning import Planner
from gpuvivid.dataset.results.journal import Journal, journal_path
from gpuvivid.dataset.results.outputs import OutputFile
from gpuvivid.dataset.results.plan import Plan
from gpuvivid.dataset.results.result_columns import frame_columns, own_columns
from gpuvivid.dataset.results.resuming import resume
from gpuvivid.dataset.results.retention import Retention
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.shard_marks import ShardMark
from gpuvivid.dataset.sources.inputs import Inputs, ManifestRow
from gpuvivid.dataset.sources.member_cache import MemberCache
from gpuvivid.dataset.sources.names import shown_name
from gpuvivid.dataset.sources.shards import Shard
from gpuvivid.dataset.summary import Summary
from gpuvivid.dataset.workers.worker import Assignment
from gpuvivid.errors import warn
from gpuvivid.media.urls import is_url
from gpuvivid.tables.columns import Columns
from gpuvivid.tables.expression import Expression

if TYPE_CHECKING:
    import pyarrow as pa

    from gpuvivid.dataset.results.assembly import Assembly
    from gpuvivid.dataset.results.stored import StoredRows

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

PathLike = str | os.PathLike[str]
Sink = Callable[[Columns, Iterator["pa.RecordBatch"]], None]


class Job(NamedTuple):
    """What to score, and where the rows go."""

    settings: Settings
    paths: Sequence[str] = ()
    manifest: PathLike | None = None
    manifest_options: ManifestOptions = ManifestOptions()
    rows: Iterable[ManifestRow] | None = None
    """The manifest's rows, if the caller has read it."""
    sequences: bool = False
    shard: Shard | None = None
    output: PathLike | None = None
    per_frame: PathLike | None = None
    overwrite: bool = False
    fail_if: str | None = None


def run(job: Job, execution: Execution, sink: Sink | None = None) -> Summary:
    """Carry out a job. With no output file, the rows go to `sink`, or else into the summary."""
    started = time.monotonic()
    if not (job.paths or job.manifest):
        raise ValueError("there is nothing to score: give paths or a manifest")
    if job.manifest_options.root and not job.manifest:
        warn("--root is for the paths of a manifest, and is ignored without --manifest")
    execution.check()
    with ExitStack() as stack:
        if _starts_threads(job):
            stack.enter_context(fork_workers_now(execution))
        try:
            summary = _Run(job, stack).carry_out(execution, sink)
        except (sqlite3.OperationalError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _DISK_FULL:
                raise
            advice = "Free some space there and in TMPDIR, and the same command goes on"
            place = shown_name(os.fspath(job.output or tempfile.gettempdir()))
            message = f"progress cannot be saved ({error}). {advice}"
            raise OSError(errno.ENOSPC, message, place) from error
    summary.seconds = time.monotonic() - started
    return summary


def _starts_threads(job: Job) -> bool:
    """Tell whether a job will load Arrow or read a URL before it has anything to score."""
    places = [os.fspath(place) for place in (*job.paths, job.output, job.per_frame) if place]
    if job.manifest or any(map(is_url, places)):
        return True
    if any(container_kind(path) in ("parquet", "arrow") for path in job.paths):
        return True
    output = Path(job.output) if job.output and not job.overwrite else None
    return output is not None and (output.exists() or journal_path(output).exists())


class _Run:
    """One run of a job. What it opens is closed by `stack`."""

    def __init__(self, job: Job, stack: ExitStack) -> None:
        self._job = job
        self._stack = stack
        self._output = OutputFile(job.output) if job.output else None
        self._per_frame = OutputFile(job.per_frame) if job.per_frame else None
        self._root = self._output.root if self._output else "."
        self._manifest = None
        if job.manifest and job.rows is None:
            self._manifest = Manifest(job.manifest, job.manifest_options)
        self._is_finished = False
        self._check_outputs()

    def _check_outputs(self) -> None:
        files = [file for file in (self._output, self._per_frame) if file]
        for file in files:
            file.check([self._manifest.path] if self._manifest else [])
        if len({os.path.realpath(file.path) for file in files}) < len(files):
            raise ValueError("the results and the per-frame scores need a file each")
        for file, path in itertools.product(files if self._job.shard else (), self._job.paths):
            if Path(file.folder).is_relative_to(os.path.realpath(path)):
                raise ValueError(
                    f"{file.name} lies in {path}, so the shards would list one another's outputs. "
                    "Write the parts to a folder outside the dataset."
                )

    def _open_journal(self) -> Journal:
        job = self._job
        if self._output:
            place = self._output.path
        else:
            place = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "results")
        journal = Journal(place, overwriting=job.settings.text if job.overwrite else None)
        self._stack.callback(lambda: journal.close(self._is_finished))
        return journal

    def _open_cache(self) -> MemberCache | None:
        if self._output is None:
            return None
        output = Path(os.path.realpath(self._output.path))
        cache = MemberCache(output.with_name(f".{output.name}.gpuvivid-members"))
        return self._stack.enter_context(closing(cache))

    def _inputs(self) -> Inputs:
        job = self._job
        return Inputs(
            paths=job.paths,
            manifest_rows=self._manifest.rows() if self._manifest else job.rows or (),
            manifest_name=shown_name(os.fspath(job.manifest or "")),
            in_frames=job.manifest_options.time_unit == "frames",
            sequences=job.sequences,
            shard=job.shard,
        )

    def carry_out(self, execution: Execution, sink: Sink | None) -> Summary:
        """Resume, list and score, and then write the outputs."""
        job = self._job
        journal = self._open_journal()
        earlier_pages = journal.page_count
        settings, stored = resume(
            job.settings, journal, self._output, self._per_frame, job.overwrite, job.shard
        )
        if stored:
            self._stack.callback(stored.close)
        journal.begin(settings.text, job.overwrite, has_frames=self._per_frame is not None)
        own_files = (self._output, self._per_frame, self._manifest)
        planner = Planner(
            self._inputs(),
            plan=self._stack.enter_context(closing(Plan(settings))),
            journal=journal,
            stored=stored,
            root=self._root,
            own_files=[os.fspath(file.path) for file in own_files if file],
            cache=self._open_cache(),
            on_listed=lambda: self._check_plan(planner, settings, stored),
        )
        self._stack.callback(planner.close)
        assignment = Assignment(
            settings, execution.backend, per_frame=self._per_frame is not None, root=self._root
        )
        score_entries(planner, journal, assignment, execution)
        stored = stored or self._empty_store(settings)
        stored.add_pages(journal.pages(earlier_pages), is_earlier=False)
        stored.build_index()
        summary = self._write(self._assemble(planner, stored, settings), settings, sink)
        passed_over = self._manifest.passed_over if self._manifest else Counter()
        summary.passed_over = dict(passed_over + planner.listing.passed_over)
        self._is_finished = True
        return summary

    def _check_plan(
        self, planner: Planner, settings: Settings, stored: "StoredRows | None"
    ) -> None:
        """Refuse a job with no files or a wrong `fail_if` as soon as its listing has ended."""
        job = self._job
        if not planner.listing.assigner.count:
            places = [os.fspath(place) for place in (job.manifest, *job.paths) if place]
            raise ValueError(f"there are no files in {', '.join(map(shown_name, places))}")
        if job.fail_if:
            schemas = [*planner.plan.carried_schemas, *([stored.carried.schema] if stored else [])]
            carried = {field.name: field.type for schema in schemas for field in schema}
            # Parsing it raises if it names a column that the results will not have.
            Expression(job.fail_if, own_columns(settings) | carried)

    def _empty_store(self, settings: Settings) -> "StoredRows":
        from gpuvivid.dataset.results.stored import StoredRows

        folder = self._output.folder if self._output else os.getcwd()
        stored = StoredRows(settings, folder, with_frames=self._per_frame is not None)
        return self._stack.enter_context(closing(stored))

    def _assemble(self, planner: Planner, stored: "StoredRows", settings: Settings) -> "Assembly":
        from gpuvivid.dataset.results.assembly import Assembly

        job = self._job
        listing = planner.listing
        retention = Retention(listing.scopes, job.sequences, is_shard=job.shard is not None)
        mark = None
        if job.shard:
            fingerprint = listing.assigner.fingerprint
            mark = str(ShardMark(shard=job.shard, rows=planner.plan.count, inputs=fingerprint))
        return Assembly(planner.plan, stored, settings, self._root, retention, mark)

    def _write(self, rows: "Assembly", settings: Settings, sink: Sink | None) -> Summary:
        summary = Summary(
            output=self._output.path if self._output else None,
            resumed=rows.resumed,
            kept=rows.kept,
            unverified=rows.unverified,
            dropped=rows.dropped,
        )
        fails = Expression(self._job.fail_if, rows.columns) if self._job.fail_if else None
        planned = (summary._count(batch, fails) for batch in rows.planned_batches())
        batches = itertools.chain(planned, rows.kept_batches())
        if self._per_frame:
            self._per_frame.write(frame_columns(settings), rows.frame_batches())
        if self._output:
            self._output.write(rows.columns, batches, is_locked=True)
        else:
            write = sink or summary._keep_table
            write(rows.columns, batches)
        return summary
