"""A web server on loopback that can be slow, flaky or without ranges."""

import hashlib
import re
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", is_cut=False, **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command == "GET":
            self.server.sent += len(body)
            with suppress(ConnectionError):
                self.wfile.write(body[: len(body) // 2] if is_cut else body)
        self.close_connection = is_cut

    def do_GET(self):
        server, name = self.server, unquote(self.path.partition("?")[0])
        server.requests.append((self.command, self.path))
        time.sleep(server.delay)
        path, fault = server.folder / name.lstrip("/"), server.fault(self.command, self.path)
        if isinstance(fault, int) or not path.exists():
            return self.reply(fault or 404)
        if path.is_dir():
            if not name.endswith("/"):
                return self.reply(301, Location=quote(name) + "/")
            links = (
                f'<a href="{quote(p.name)}{"/" * p.is_dir()}">.</a>' for p in sorted(path.iterdir())
            )
            return self.reply(200, "".join(links).encode(), Content_Type="text/html")
        status = path.stat()
        tag = f'"{hashlib.sha1(repr((status.st_size, status.st_mtime_ns)).encode()).hexdigest()}"'
        asked = server.has_ranges and re.fullmatch(
            r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""
        )
        if self.command == "HEAD":
            return self.reply(200, Content_Length=status.st_size, ETag=tag)
        if not asked:
            return self.reply(200, path.read_bytes(), fault == "drop", ETag=tag)
        with open(path, "rb") as file:
            file.seek(first := int(asked[1]))
            body = file.read(int(asked[2]) + 1 - first)
        span = f"bytes {first}-{first + len(body) - 1}/{status.st_size}"
        return self.reply(206, body, fault == "drop", ETag=tag, Content_Range=span)

    do_HEAD = do_GET


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *_):
        pass


@contextmanager
def serving(folder, delay=0.0, has_ranges=True):
    """`server.fault(method, path)` may give a status, or "drop" to cut the body short."""
    with Server(("127.0.0.1", 0), Handler) as server:
        server.folder, server.delay, server.has_ranges = Path(folder), delay, has_ranges
        server.requests, server.sent, server.fault = [], 0, lambda *_: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
