"""Scores one named file for a command."""

from gpuvivid.backends.base import Backend
from gpuvivid.dataset.shards import locate
from gpuvivid.errors import MediaError
from gpuvivid.media.file_scoring import FileOptions, FileScore, naming, score_source


def score_named(path: str, options: FileOptions, backend: Backend) -> FileScore:
    """The result always has scores. It may be `partial`."""
    with naming(path):
        result = score_source(locate(path), options, backend)
        if not result.scores:
            raise MediaError(result.message)
    return result
