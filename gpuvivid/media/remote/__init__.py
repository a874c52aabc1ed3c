"""Files in object stores and on the web.

`FileNotFoundError` means that the server said that there is no such file. Any other `OSError` may
pass, and a `ValueError` will not. No message holds a secret.
"""

from gpuvivid.media.remote.catalog import list_files, stat
from gpuvivid.media.remote.remote_file import RemoteFile
from gpuvivid.media.remote.retries import set_activity_callback
from gpuvivid.media.remote.store import RemoteInfo
from gpuvivid.media.remote.transfers import cached_path, check_writable, download, upload

__all__ = [
    "RemoteFile",
    "RemoteInfo",
    "cached_path",
    "check_writable",
    "download",
    "list_files",
    "set_activity_callback",
    "stat",
    "upload",
]
