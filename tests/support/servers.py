"""A web server on loopback that can be slow, flaky or without ranges."""

import hashlib
import re
import threading
import time
from contextlib import contextmanager, suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote


def etag_of(path):
    status = path.stat()
    return f'"{hashlib.sha1(repr((status.st_size, status.st_mtime_ns)).encode()).hexdigest()}"'


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    is_cut = False

    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        """Send a reply. A header whose value is None is left out."""
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            if value is not None:
                self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.is_cut:
            body = body[: len(body) // 2]
            self.close_connection = True
        if self.command != "HEAD":
            with self.server.lock:
                self.server.sent += len(body)
            with suppress(ConnectionError):
                self.wfile.write(body)

    def reply_with_file(self, path, **headers):
        """Send a file, or the range of it that was asked for."""
        size = path.stat().st_size
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if self.command == "HEAD":
            return self.reply(200, Content_Length=size, **headers)
        if not asked or not self.server.has_ranges:
            return self.reply(200, path.read_bytes(), **headers)
        first = int(asked[1])
        if first >= size:
            return self.reply(416, Content_Range=f"bytes */{size}")
        with open(path, "rb") as file:
            file.seek(first)
            body = file.read(int(asked[2]) + 1 - first)
        span = f"bytes {first}-{first + len(body) - 1}/{size}"
        return self.reply(206, body, Content_Range=span, **headers)

    def do_GET(self):
        self.server.requests.append((self.command, self.path))
        self.body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        time.sleep(self.server.delay)
        fault = self.server.fault(self.command, self.path)
        self.is_cut = fault == "drop"
        if callable(fault):
            return fault(self)
        if isinstance(fault, int) and fault:
            return self.reply(fault)
        return self.answer(unquote(self.path.partition("?")[0]))

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    def answer(self, name):
        path = self.server.folder / name.lstrip("/")
        if self.command not in ("GET", "HEAD"):
            return self.write(path)
        if not path.exists():
            return self.reply(404)
        if not path.is_dir():
            modified = formatdate(path.stat().st_mtime, usegmt=True)
            return self.reply_with_file(path, ETag=etag_of(path), Last_Modified=modified)
        if not name.endswith("/"):
            return self.reply(301, Location=quote(name) + "/")
        names = (quote(p.name) + ("/" if p.is_dir() else "") for p in sorted(path.iterdir()))
        page = "".join(f'<a href="{name}">.</a>' for name in names)
        return self.reply(200, page.encode(), Content_Type="text/html")

    def write(self, path):
        if not self.server.is_writable:
            return self.reply(405)
        tag = etag_of(path) if path.exists() else None
        if self.headers["If-Match"] not in (None, tag) or (self.headers["If-None-Match"] and tag):
            return self.reply(412)
        if self.command == "DELETE":
            path.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.body)
        return self.reply(204)


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *_):
        pass


@contextmanager
def serving(folder, delay=0.0, has_ranges=True, is_writable=False, handler=Handler):
    """Serve a folder, counting `requests` and the bytes `sent`.

    `server.fault(method, path)` may give a status, "drop" to close the connection halfway through
    the body, or a function that takes the handler and answers in its place.
    """
    with Server(("127.0.0.1", 0), handler) as server:
        server.folder = Path(folder)
        server.delay = delay
        server.has_ranges = has_ranges
        server.is_writable = is_writable
        server.requests = []
        server.sent = 0
        server.lock = threading.Lock()
        server.fault = lambda *_: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
