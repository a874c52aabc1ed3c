"""Walks a container of any kind, and the containers inside it."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from typing import NamedTuple

from gpuvivid.dataset.containers.member import Address, Member
from gpuvivid.dataset.containers.recognition import (
    SIDECAR_EXTENSIONS,
    container_kind,
    is_dataset_cache,
    split_archive_fault,
)
from gpuvivid.dataset.containers.unpacking import InPlace, Range
from gpuvivid.errors import MediaError
from gpuvivid.media.kinds import MEDIA_EXTENSIONS
from gpuvivid.media.source import SourceFile, UnknownFormatError

MAX_DEPTH = 3
"""How many containers may lie one inside another, below the outermost."""
MAX_NESTED_BYTES = 1 << 34
MAX_NESTED_RATIO = 100
"""Nested members may total the greater of those bytes and this many times the outermost file."""
_MIN_MEMBER_COST = 1 << 12
_LFS_POINTER = b"version https://git-lfs"
_MAX_LFS_POINTER_BYTES = 1024


class _NestedAddress(NamedTuple):
    outer: Range
    inner: Address

    def open(self, container: SourceFile) -> SourceFile:
        return self.inner.open(self.outer.open(container))


class _TooMuchNestedError(MediaError):
    """It ends the whole walk, where other errors end only one nested container."""


def stored_members(file: SourceFile, kind: str) -> Iterator[Member]:
    """List one container's members as they are stored, without judging or entering them."""
    if file.size <= _MAX_LFS_POINTER_BYTES and file.read_at(0, 64).startswith(_LFS_POINTER):
        raise MediaError("it is a Git LFS pointer, not the file itself; run `git lfs pull`")
    # Each kind is the name of a module here, imported late because some load Arrow.
    yield from import_module(f"{__package__}.{kind}").members(file)


def members_of(file: SourceFile, kind: str) -> Iterator[Member]:
    """List a container's members in one pass, with those of the containers inside it.

    Damage raises MediaError after the members before it, and an OSError from `file` passes through
    unchanged. A table without pictures raises UnknownFormatError.
    """
    return _Walk(file).members(file, kind, depth=0)


class _Walk:
    def __init__(self, outermost: SourceFile) -> None:
        self._bytes_left = max(MAX_NESTED_BYTES, MAX_NESTED_RATIO * outermost.size)

    def members(self, file: SourceFile, kind: str, depth: int) -> Iterator[Member]:
        for member in stored_members(file, kind):
            if depth:
                self._charge_to_limit(member)
            base = member.name.rpartition("/")[2]
            extension = base.rpartition(".")[2].lower() if "." in base else ""
            if base.startswith(".") or member.name.startswith("__MACOSX/"):
                if member.open or member.fault or member.passed_over:  # not a link's placeholder
                    yield member._replace(passed_over="hidden file", fault="")
            elif extension in MEDIA_EXTENSIONS:
                yield member
            elif extension in SIDECAR_EXTENSIONS:
                yield member._replace(passed_over="sidecar", fault="")
            elif is_dataset_cache(base):
                yield member._replace(passed_over="metadata or cache file", fault="")
            elif member.open and (inner_kind := container_kind(base)):
                yield from self._nested(member, member.open, inner_kind, depth + 1)
            elif fault := split_archive_fault(base):
                yield Member(member.name, size=member.size, fault=fault)
            else:
                yield member

    def _charge_to_limit(self, member: Member) -> None:
        """Count a nested member's size against the limit, and raise once that is passed."""
        if not member.fault:
            self._bytes_left -= max(member.size or 0, _MIN_MEMBER_COST)
        if self._bytes_left < 0:
            raise _TooMuchNestedError(
                "the archives inside it unpack to more than the limit, which is 16 GiB or "
                f"{MAX_NESTED_RATIO} times its size; unpack it first"
            )

    def _nested(
        self, outer: Member, open_outer: Callable[[], SourceFile], kind: str, depth: int
    ) -> Iterator[Member]:
        try:
            if depth > MAX_DEPTH:
                raise MediaError(
                    f"archives are nested more than {MAX_DEPTH} deep, the limit; unpack them first"
                )
            with closing(open_outer()) as file:
                where = file.where if isinstance(file, InPlace) else None
                yield from map(partial(_seen_from, outer, where), self.members(file, kind, depth))
        except _TooMuchNestedError:
            raise
        except UnknownFormatError:
            yield outer._replace(passed_over="table without pictures")
        except MediaError as error:
            yield Member(outer.name, size=outer.size, fault=str(error))


def _seen_from(outer: Member, where: Range | None, member: Member) -> Member:
    """Name and address a nested member from the container that holds `outer`."""
    address = _NestedAddress(where, member.address) if where and member.address else None
    return member._replace(name=f"{outer.name}/{member.name}", address=address)
