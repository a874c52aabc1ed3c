"""The public function that scores a dataset."""

import os
from collections.abc import Iterable, Sequence

from gpuvivid.arrays.requests import LimitsArgument
from gpuvivid.color.viewing import Viewing
from gpuvivid.dataset.execution import Execution
from gpuvivid.dataset.manifests.manifest import ManifestOptions
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.run import Job, PathLike, run
from gpuvivid.dataset.sources.shards import Shard
from gpuvivid.dataset.summary import Summary
from gpuvivid.errors import public
from gpuvivid.files.file_options import file_options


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
    root: PathLike | None = None,
    start_column: str | None = None,
    end_column: str | None = None,
    spans_column: str | None = None,
    remote: bool = False,
    skip_bad_rows: bool = False,
    header: bool | None = None,
    time_unit: str | None = None,
    sequences: bool = False,
    shard: tuple[int, int] | None = None,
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
    fast: bool = False,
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
        Files, folders, globs, archives and Parquet files of pictures, here or at URLs.
    measures
        A name, a list of names, "a,b" or "all".
    output, per_frame
        Where each file's row goes, and each frame's: .csv, .jsonl or .parquet. With an `output`,
        a call that was cut off goes on where it stopped.
    histograms, overwrite
        Store each file's counts; start again, replacing the outputs.
    manifest, path_column, encoding
        A table of files, its column of paths, and its code page if it is not Unicode.
    root, remote, skip_bad_rows
        Where the manifest's paths start; open the URLs in it; give its bad rows `error` rows.
    start_column, end_column, spans_column
        Its columns of segments' times, or its column of lists of [start, end] pairs.
    time_unit
        The unit of those times: "seconds", "milliseconds" or "frames".
    header
        Whether its first row is a header, where that cannot be told.
    sequences
        Score each folder of numbered pictures as one clip.
    shard
        (I, N) to score only part I of N, counting from 0. `merge_results` joins the parts.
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
    fast
        Estimate the scores from fewer frames and pixels: `vividness` to about 0.002.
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
    settings = Settings(file_options(locals()), histograms)
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    manifest_options = ManifestOptions(
        path_column=path_column,
        encoding=encoding,
        root=root,
        start_column=start_column,
        end_column=end_column,
        spans_column=spans_column,
        remote=remote,
        skip_bad_rows=skip_bad_rows,
        header=header,
        time_unit=time_unit,
    )
    job = Job(
        settings=settings,
        paths=[os.fspath(path) for path in listed],
        manifest=manifest,
        manifest_options=manifest_options,
        sequences=sequences,
        shard=None if shard is None else Shard.checked(shard),
        output=output,
        per_frame=per_frame,
        overwrite=overwrite,
    )
    execution = Execution(
        backend=backend,
        workers=workers,
        threads=threads,
        ray=ray,
        hang_timeout=hang_timeout,
        progress=progress,
    )
    return run(job, execution)
