"""Files that appear whole or not at all."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_SUFFIX = ".gpuvivid-partial"
_NAME_PREFIX_LENGTH = 50


def check_output(path: Path, overwrite: bool, *inputs: str | Path) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file to write")
    if not path.absolute().parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if not path.exists():
        return
    if any(os.path.exists(other) and path.samefile(other) for other in inputs):
        raise ValueError(f"{path} is the input, which is never changed; name another output")
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    if not overwrite:
        raise ValueError(f"{path} exists; pass --overwrite to replace it")


@contextmanager
def replacing(path: Path, exclusive: bool = False) -> Iterator[Path]:
    """Yield a hidden path beside `path`, whose file takes its place if the block succeeds.

    A caller that holds a lock on the output is `exclusive`, and reuses what a killed run left.
    """
    path = Path(os.path.realpath(path))
    # A long name is cut to leave room for the suffix. The checksum keeps cut names apart.
    name = f".{path.name[:_NAME_PREFIX_LENGTH]}.{zlib.crc32(os.fsencode(path.name)):08x}"
    if not exclusive:
        name += f".{os.getpid()}"
    partial = path.with_name(name + PARTIAL_SUFFIX)
    try:
        yield partial
        with open(partial, "rb") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
