"""Scores one named file for a command."""

from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.engine.backend import Backend
from gpuvivid.errors import MediaError
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.score_file import naming, score_source


def score_named(path: str, options: FileOptions, backend: Backend) -> FileScore:
    """The result always has scores. It may be `partial`."""
    with naming(path):
        result = score_source(open_named(path), options, backend)
        if not result.scores:
            raise MediaError(result.message)
    return result
