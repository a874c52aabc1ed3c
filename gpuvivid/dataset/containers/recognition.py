"""Tells containers, their sidecars and unsupported archives apart, mostly by name."""

import json
import os
import re
import zlib
from contextlib import suppress

from gpuvivid.media.kinds import MEDIA_EXTENSIONS

_ENDINGS = {
    "tar": tuple(
        ".tar .tar.gz .tgz .tar.bz2 .tbz2 .tar.xz .txz .tar.zst .tzst .tar.lz4 .cbt".split()
    ),
    "zip": (".zip", ".cbz"),
    "parquet": (".parquet",),
    "arrow": (".arrow", ".arrows", ".feather"),
}
CONTAINER_ENDINGS: tuple[str, ...] = sum(_ENDINGS.values(), ())
SIDECAR_EXTENSIONS = frozenset("json jsonl txt cls csv npy npz pth pkl xml caption".split())
"""Files that describe the picture of the same name. In lower case, without the dot."""

_SIGNATURES = {
    "tar": re.compile(rb".{257}ustar", re.DOTALL),
    "zip": re.compile(rb"PK\x03\x04"),
    "parquet": re.compile(rb"PAR1"),
    "arrow": re.compile(rb"ARROW1|\xff{4}...\x00\x10\x00\x00\x00", re.DOTALL),
}
_UNREAD_ARCHIVE = re.compile(
    r"""\.(?:
        (?P<rar_part>part\d+\.rar|r\d\d)
      | (?P<zip_part>z\d\d+)
      | (?P<part>(?:tar(?:\.(?:gz|bz2|xz|zst|lz4))?|tgz|tbz2|txz|zip|7z)
            (?:[._-]?(?:part|split)[._-]?(?:\d+|[a-z]{1,4})|[._-]?\d+|[._-]?(?!gz|xz|lz|br)[a-z]{2}
              |[._-]a[a-z]{2}(?<!asc)))
      | (?P<archive>7z|rar|cbr|cb7|tar\.(?:lz|lzma|lzo|br|z))
      | (?P<records>tfrecords?(?:-\d+-of-\d+)?|lmdb|mdb|mds|beton|lance|h5|hdf5)
    )$""",
    re.IGNORECASE | re.VERBOSE,
)
_DATASET_CACHE = re.compile(r"(^|/)cache-[0-9a-f]{16}(_\d+_of_\d+)?\.arrow$")
_BARE_PART = re.compile(r"[._-]part[._-][a-z]{2}$")
SPLIT_ZIP_FAULT = (
    "it is part of a split zip file; join the parts with `zip -s 0 NAME.zip --out whole.zip`"
)
_UNREAD_FAULTS = {
    "rar_part": "it is part of a split RAR archive; unpack it, or repack it as tar or zip",
    "zip_part": SPLIT_ZIP_FAULT,
    "part": "it is part of a split archive; join the parts in order with `cat`, and score that",
    "archive": "this kind of archive is not supported; unpack it, or repack it as tar or zip",
    "records": "this dataset format is not supported; export it as files, tar or Parquet",
}


def container_kind(name: str, head: bytes = b"") -> str:
    """Tell the kind of container by its name, or else by its first 512 bytes. "" for none."""
    name = name.lower()
    if name.endswith(CONTAINER_ENDINGS):
        return next(kind for kind, endings in _ENDINGS.items() if name.endswith(endings))
    if not head:
        return ""
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            if _SIGNATURES["tar"].match(zlib.decompressobj(wbits=31).decompress(head, 512)):
                return "tar"
    return next((kind for kind, signature in _SIGNATURES.items() if signature.match(head)), "")


def split_archive_fault(name: str) -> str:
    """Return why a file is not read, if it is a split or unsupported archive, and else ""."""
    if _BARE_PART.search(name):  # as `split` names them, with no archive's ending before
        return _UNREAD_FAULTS["part"]
    match = _UNREAD_ARCHIVE.search(name)
    return _UNREAD_FAULTS[match.lastgroup] if match and match.lastgroup else ""


def is_dataset_cache(name: str) -> bool:
    """Tell whether a file is one that `Dataset.map` leaves, which repeats the dataset's rows."""
    return name.endswith(".arrow") and _DATASET_CACHE.search(name) is not None


def has_media_extension(name: str) -> bool:
    """Tell whether the name ends as an image's or a video's does."""
    _, dot, extension = name.rpartition(".")
    return bool(dot) and extension.lower() in MEDIA_EXTENSIONS


def saved_dataset_files(folder: str, names: list[str]) -> list[str] | None:
    """List the names of the Arrow files of a `Dataset.save_to_disk` folder, in order.

    `names` is the folder's listing. The result is None for any other folder. It may hold a name
    that is missing from the folder, so that an incomplete copy is noticed.
    """
    if "state.json" not in names:
        return None
    path = os.path.join(folder, "state.json")
    try:
        if not os.path.isfile(path):
            return None
        with open(path, "rb") as file:
            state = json.loads(file.read(1 << 26))
        files = [entry["filename"] for entry in state["_data_files"]]
        return files if all(name == os.path.basename(name) for name in files) else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None
