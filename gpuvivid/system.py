"""What differs between operating systems: file locks, and temporary files that workers share."""

import errno
import fcntl
import os
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from gpuvivid.errors import warn

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_ABANDONED_SECONDS = 120


class FileLock:
    """An exclusive lock on a file, which it creates. It raises BlockingIOError if that is held.

    On a file system without locks, an owner file beside it names the holder instead.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._owner_path: Path | None = None
        while True:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self._acquire()
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(self._descriptor), path.stat()):
                        return
            except BaseException:
                os.close(self._descriptor)
                raise
            self.release()  # its last holder has just removed the file

    def _acquire(self) -> None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            self._write_owner_file()
            warn(
                f"{self._path.parent} is on a file system without locks, so a second run on "
                "this output from another machine may be noticed only when it ends"
            )

    def _write_owner_file(self) -> None:
        owner_path = self._path.with_name(self._path.name + "-owner")
        with suppress(FileNotFoundError):
            if self._is_held_by(owner_path):
                raise BlockingIOError
            owner_path.unlink()
        try:
            with open(owner_path, "x") as file:
                file.write(f"{socket.gethostname()} {os.getpid()}")
        except FileExistsError:
            raise BlockingIOError from None
        self._owner_path = owner_path

    def _is_held_by(self, owner_path: Path) -> bool:
        """Tell whether the owner still runs, or on another machine whether it wrote lately."""
        host, _, pid = owner_path.read_text().rpartition(" ")
        if host == socket.gethostname() and pid.isdigit():
            return _is_running(int(pid))
        last_write = max(owner_path.stat().st_mtime, self._path.stat().st_mtime)
        return time.time() - last_write < _ABANDONED_SECONDS

    def release(self, remove: bool = False) -> None:
        """Give the lock up, and with `remove` delete the locked file."""
        if remove:
            self._path.unlink(missing_ok=True)
        if self._owner_path:
            self._owner_path.unlink(missing_ok=True)
        os.close(self._descriptor)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        pass
    return True


def shared_temporary_file() -> tuple[IO[bytes], str]:
    """Create a file that goes when it is closed, and a path by which other processes open it.

    Where /proc allows it the file has no name, so that even a killed run leaves nothing behind.
    """
    descriptors = f"/proc/{os.getpid()}/fd"
    if os.path.isdir(descriptors):
        unnamed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        return unnamed, f"{descriptors}/{unnamed.fileno()}"
    named = tempfile.NamedTemporaryFile(buffering=0, prefix="gpuvivid-")  # noqa: SIM115
    return named, named.name
