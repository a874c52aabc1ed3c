"""Scores one named file for a command."""

from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.engine.backend import Backend
from gpuvivid.errors import MediaError
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.file_result import FileScore
from gpuvivid.files.score_file import naming, score_source


def score_named(path: str, options: FileOptions, backend: Backend) -> FileScore:
    """Score the file that the user named, and raise MediaError if it has no score.

    A damaged file gives a result whose status is `partial`.
    """
    with naming(path):
        result = score_source(open_named(path), options, backend)
        if not result.scores:
            raise MediaError(result.message)
    return result
