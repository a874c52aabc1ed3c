"""Follows symbolic links among the names in an archive."""

from collections.abc import Mapping

from gpuvivid.dataset.containers.member import Member, member_name
from gpuvivid.dataset.containers.recognition import has_media_extension

_MAX_HOPS = 40


def follow(name: str, links: Mapping[str, str]) -> str | None:
    """Find the name that a link leads to. None if it leads out of the archive or in a circle."""
    reached: list[str] = []
    ahead = name.split("/")[::-1]
    hops = 0
    while ahead:
        part = ahead.pop()
        if part == "..":
            if not reached:
                return None
            reached.pop()
        elif part not in ("", "."):
            target = links.get("/".join([*reached, part]))
            if target is None:
                reached.append(part)
                continue
            hops += 1
            if hops > _MAX_HOPS or target.startswith("/"):
                return None
            ahead += target.split("/")[::-1]
    return member_name("/".join(reached))


def folders_of(name: str) -> list[str]:
    """List the folders that hold a member, with the archive's top."""
    parts = name.split("/")
    return [member_name("/".join(parts[:count])) for count in range(len(parts))]


def link_without_file(name: str, target: str, is_folder: bool) -> Member:
    """Describe a link that leads to a folder, or to nothing."""
    if is_folder and not has_media_extension(name):
        return Member(name, passed_over="link to a folder")
    return Member(
        name,
        fault=f"it is a link to {target!r}, which is no file in the archive; "
        "pack the file itself, as `tar --dereference` does",
    )
