"""An entry: one manifest row, or one file or member that a listing found."""

import os
from contextlib import suppress
from typing import NamedTuple

from gpuvivid.dataset.containers.recognition import container_kind
from gpuvivid.dataset.sources.identity import WHOLE_FILE, Identity, Segment, file_id
from gpuvivid.dataset.sources.locators import Locator
from gpuvivid.dataset.sources.names import extension_of, is_web_url, unescaped_path, without_query
from gpuvivid.errors import MediaError
from gpuvivid.files.score_file import cause_of
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import SourceFile, UnknownFormatError
from gpuvivid.media.urls import is_url
from gpuvivid.tables.row_view import RowView

_TABLE_EXTENSIONS = ("csv", "tsv", "txt", "json", "jsonl", "gz")


class Failure(NamedTuple):
    """Why an entry has no score."""

    message: str
    is_transient: bool = False
    """Whether the cause may pass, as an outage does. Such a failure erases no stored score."""
    status: str = "error"


class Version(NamedTuple):
    """What tells that a file's bytes have changed."""

    size: int | None = None
    mtime_ns: int | None = None


UNKNOWN_VERSION = Version()


class Entry(NamedTuple):
    """A file, or a segment of one.

    Most entries have both a row and a locator. One with neither `locator` nor `failure` is only
    a row, whose scores are stored already or come later, from an entry without `has_row`.
    """

    source_id: str
    name: str
    locator: Locator | None = None
    version: Version = UNKNOWN_VERSION
    is_named: bool = True
    """Whether the user named it, as opposed to its folder or archive."""
    segment: Segment = WHOLE_FILE
    failure: Failure | None = None
    carried: RowView | None = None
    """The columns that its manifest or table adds to its row."""
    source_name: str | None = None
    """The file name that a table stores beside the bytes."""
    is_table_cell: bool = False
    format_2_id: str | None = None
    """The `source_id` of its row in results of format 2, where that differs."""
    has_row: bool = True
    """False if it only brings the bytes, or the failure, for a row that was listed earlier."""
    repeat: int = 0
    """How many members of this name came before it in its archive. The last one counts."""
    stored_version: Version | None = None
    """For a URL whose version is not known: the version that need not be scored again."""

    def open(self) -> SourceFile:
        """Open its bytes, or raise the failure that listing it met."""
        if self.failure or self.locator is None:
            if self.failure and self.failure.status == "skipped":
                raise UnknownFormatError(self.failure.message)
            raise MediaError(self.failure.message if self.failure else "it has no bytes")
        file = self.locator.open()
        file.path = self.name
        return file

    def for_segment(self, segment: Segment, carried: RowView | None) -> "Entry":
        """Return the entry of a segment of this whole file, with carried columns."""
        suffix = segment.id_suffix
        return self._replace(
            source_id=self.source_id + suffix,
            format_2_id=self.format_2_id and self.format_2_id + suffix,
            segment=segment,
            carried=carried,
        )

    def is_stray(self, error: BaseException) -> bool:
        """Tell whether the error only shows that an unnamed file, such as a README, is no media."""
        is_meant = self.is_named or extension_of(self.name) in MEDIA_EXTENSIONS
        return isinstance(error, UnknownFormatError) and not is_meant

    def failure_from(self, error: Exception) -> Failure:
        """Return what an error in opening or decoding this entry means for its row.

        A ValueError means bad bytes, which is lasting. A missing file is lasting unless it may be
        on a lost mount, which this checks on disk. Any other error is transient.
        """
        message = cause_of(error)
        if self.is_stray(error):
            return Failure(message, status="skipped")
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            return Failure(message, is_transient=may_be_unmounted(unescaped_path(self.name)))
        is_table = extension_of(self.name) in _TABLE_EXTENSIONS
        if isinstance(error, UnknownFormatError) and is_table:
            message += "; if it lists files, pass it with --manifest"
        return Failure(message, is_transient=not isinstance(error, ValueError))


def entry_for(
    identity: Identity,
    locator: Locator | None = None,
    version: Version = UNKNOWN_VERSION,
    is_named: bool = True,
) -> Entry:
    """Return the entry of a whole file."""
    entry = Entry(file_id(identity.location), identity.name, locator, version, is_named)
    if identity.format_2_location:
        return entry._replace(format_2_id=file_id(identity.format_2_location))
    return entry


def is_empty_folder(path: str) -> bool:
    """Tell whether a folder has nothing at all in it, or is missing, as on a lost mount."""
    with suppress(OSError, ValueError), os.scandir(path or ".") as names:
        return next(names, None) is None
    return True


def may_be_unmounted(path: str) -> bool:
    """Tell whether something that was not found may come back, as a lost mount's files do.

    A picture, clip or archive is taken to have gone only if its folder is still there, with other
    files in it. Anything else may have been a whole folder, or a link to one.
    """
    is_file = extension_of(path) in MEDIA_EXTENSIONS or container_kind(without_query(path))
    if is_url(path):
        return not is_file and (path.endswith("/") or not is_web_url(path))
    return not is_file or os.path.islink(path) or is_empty_folder(os.path.dirname(path))
