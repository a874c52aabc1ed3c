"""Stores on loopback: moto for S3, and stand-ins for Google Cloud Storage and the Hub.

`with STORES[scheme](folder) as store` gives an empty store with `root` (its URL),
`put(key, data)`, `requests` and `sent`. While it is open, this process and its children reach only
that server: look-ups of cloud metadata and telemetry are off.
"""

import base64
import hashlib
import json
import logging
import os
import re
import sys
import threading
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache, lru_cache
from types import SimpleNamespace
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import fsspec.config
import pytest

from tests.support.servers import Handler, serving

PAGE_SIZE = 3
"""How many files the stand-ins list on one page."""


def forget_clients():
    """Make gpuvivid read each store's settings again."""
    for name in ("s3", "gcs", "hub"):
        if module := sys.modules.get(f"gpuvivid.media.remote.{name}"):
            module.client.reset()
    if module := sys.modules.get("gpuvivid.media.remote.connections"):
        module.pools.reset()
        module.tls_context.reset()


@contextmanager
def _environment(**variables):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"no_proxy": "*", **variables}.items():
            patch.setenv(name, value)
        forget_clients()
        try:
            yield patch
        finally:
            forget_clients()


def _write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    before = path.stat().st_mtime_ns if path.exists() else 0
    path.write_bytes(data)
    moment = max(path.stat().st_mtime_ns, before + 10**6)
    os.utime(path, ns=(moment, moment))


def _keys(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@contextmanager
def _folder_store(folder, root=None, **options):
    folder.mkdir(parents=True, exist_ok=True)
    with serving(folder, is_writable=True, **options) as server:
        server.root = root or server.url
        server.put = lambda key, data: _write(folder / key, data)
        yield server


@contextmanager
def web_store(folder):
    with _folder_store(folder) as server, _environment():
        yield server


@cache
def _moto():
    """Start the one moto server of this process, which counts what it sends."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = DomainDispatcherApplication(create_backend_app)
    state = SimpleNamespace(requests=[], sent=0, payers=set())
    lock = threading.Lock()

    def counting(environ, start_response):
        state.requests.append((environ["REQUEST_METHOD"], environ["RAW_URI"]))
        state.payers.add(environ.get("HTTP_X_AMZ_REQUEST_PAYER"))
        state.authorization = environ.get("HTTP_AUTHORIZATION")
        with lock:  # moto reads an object through one file position
            body = b"".join(moto(environ, start_response))
            state.sent += len(body)
        return [body]

    server = make_server("127.0.0.1", 0, counting, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    state.url = f"http://127.0.0.1:{server.server_port}"
    return state


@contextmanager
def s3_store(folder=None):
    """A new bucket. It also has `bucket`, the name, and `client`, from botocore."""
    import botocore.session

    store = _moto()
    with _environment(
        AWS_ENDPOINT_URL=store.url,
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    ):
        if not hasattr(store, "client"):
            store.client = botocore.session.get_session().create_client("s3")
        bucket = store.bucket = f"b{uuid.uuid4().hex}"
        store.client.create_bucket(Bucket=bucket)
        store.root = f"s3://{bucket}"
        store.put = lambda key, data: store.client.put_object(Bucket=bucket, Key=key, Body=data)
        store.requests.clear()
        store.sent = 0
        yield store


class _JsonHandler(Handler):
    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.path).query))

    def reply_json(self, value, status=200, **headers):
        self.reply(status, json.dumps(value).encode(), Content_Type="application/json", **headers)


class _GcsHandler(_JsonHandler):
    """The parts of the JSON API that read, list and write objects, for a bucket named `data`."""

    def described(self, key):
        status = (self.server.folder / key).stat()
        updated = datetime.fromtimestamp(status.st_mtime, UTC).isoformat(timespec="milliseconds")
        return {
            "kind": "storage#object",
            "name": key,
            "size": str(status.st_size),
            "generation": str(status.st_mtime_ns),
            "etag": base64.b64encode(status.st_mtime_ns.to_bytes(8)).decode(),
            "updated": updated.replace("+00:00", "Z"),
        }

    def answer(self, name):
        if name == "/session":
            return self.reply(499)
        bucket, key = re.fullmatch(r".*?/storage/v1/b/([^/]+)/o/?(.*)", name).groups()
        if bucket != "data":
            error = {"code": 404, "message": "The specified bucket does not exist."}
            return self.reply_json({"error": error}, 404)
        if self.command == "POST":
            return self.insert(self.query["name"])
        if not key:
            return self.list_objects()
        if not (self.server.folder / key).is_file():
            return self.reply_json({"error": {"code": 404, "message": "No such object"}}, 404)
        fields = self.described(key)
        if self.query.get("alt") != "media":
            return self.reply_json(fields)
        return self.reply_with_file(
            self.server.folder / key, x_goog_generation=fields["generation"]
        )

    def list_objects(self):
        prefix = self.query.get("prefix", "")
        keys = [key for key in _keys(self.server.folder) if key.startswith(prefix)]
        if self.query.get("delimiter"):
            keys = [key for key in keys if "/" not in key.removeprefix(prefix)]
        first = int(self.query.get("pageToken", 0))
        page = {"kind": "storage#objects"}
        if keys:
            page["items"] = [self.described(key) for key in keys[first : first + PAGE_SIZE]]
        if first + PAGE_SIZE < len(keys):
            page["nextPageToken"] = str(first + PAGE_SIZE)
        self.reply_json(page)

    def insert(self, key):
        if not self.server.is_writable:
            return self.reply(403)
        if self.query["uploadType"] == "resumable":
            return self.reply(200, Location=f"{self.server.url}/session")
        exists = (self.server.folder / key).exists()
        generation = self.described(key)["generation"] if exists else "0"
        if self.query.get("ifGenerationMatch", generation) != generation:
            return self.reply(412)
        self.server.put(key, self.body)
        return self.reply_json(self.described(key))


@contextmanager
def gcs_store(folder):
    with (
        _folder_store(folder, "gs://data", handler=_GcsHandler) as server,
        _environment(
            STORAGE_EMULATOR_HOST=server.url,
            FSSPEC_GS_TOKEN="anon",
            NO_GCE_CHECK="true",
            GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT="false",
        ) as patch,
    ):
        patch.setitem(fsspec.config.conf, "gs", {"token": "anon"})
        yield server


def _git_id(data):
    return hashlib.sha1(b"blob %d\0%b" % (len(data), data)).hexdigest()


@lru_cache(maxsize=64)
def _hub_entry(path, key, mtime_ns):
    data = path.read_bytes()
    entry = {"type": "file", "path": key, "size": len(data), "oid": _git_id(data)}
    if len(data) > 1000:
        digest = hashlib.sha256(data).hexdigest()
        lines = ["version https://git-lfs.github.com/spec/v1", f"oid sha256:{digest}"]
        pointer = "\n".join([*lines, f"size {len(data)}", ""]).encode()
        entry["oid"] = _git_id(pointer)
        entry["lfs"] = {"oid": digest, "size": len(data), "pointerSize": len(pointer)}
    return entry


class _HubHandler(_JsonHandler):
    """The dataset `owner/set`. Each revision is a folder, and files over 1,000 bytes redirect."""

    def answer(self, name):
        raw = urlsplit(self.path).path
        if name.startswith("/storage/"):
            return self.reply_with_file(self.server.folder / name[9:], ETag='"of-the-storage"')
        route = re.fullmatch(r"(?:/api)?/datasets/owner/set(?:/([^/]+)/?([^/]*)/?(.*))?", raw)
        if not route:
            return self.reply(404, X_Error_Code="RepoNotFound")
        action, revision, key = (unquote(part or "") for part in route.groups())
        if action == "auth-check":
            return self.reply(200 if self.server.is_writable else 403)
        self.revision = self.server.folder / quote(revision or "main", safe="")
        if not self.revision.exists():
            return self.reply(404, X_Error_Code="RevisionNotFound")
        if action in ("", "revision"):
            return self.reply_json({"id": "owner/set", "sha": self.head_commit()})
        return getattr(self, action)(key)

    def entry(self, key):
        path = self.revision / key
        if path.is_dir():
            return {"type": "directory", "path": key, "oid": "0" * 40, "size": 0}
        return _hub_entry(path, key, path.stat().st_mtime_ns)

    def head_commit(self):
        return _git_id(repr([self.entry(key) for key in _keys(self.revision)]).encode())

    def resolve(self, key):
        if not (self.revision / key).is_file():
            return self.reply(404, X_Error_Code="EntryNotFound")
        entry = self.entry(key)
        if "lfs" not in entry:
            return self.reply_with_file(self.revision / key, ETag=f'"{entry["oid"]}"')
        location = f"{self.server.url}/storage/{quote(self.revision.name)}/{quote(key)}"
        return self.reply(302, Location=location, X_Linked_Etag=f'"{entry["lfs"]["oid"]}"')

    def tree(self, key):
        folder = self.revision / key
        if not folder.is_dir():
            return self.reply(404, X_Error_Code="EntryNotFound")
        is_recursive = self.query["recursive"].lower() == "true"
        paths = sorted(folder.rglob("*") if is_recursive else folder.iterdir(), reverse=True)
        first = int(self.query.get("cursor", 0))
        link = None
        if first + PAGE_SIZE < len(paths):
            address = self.server.url + urlsplit(self.path).path
            link = f'<{address}?recursive={is_recursive}&cursor={first + PAGE_SIZE}>; rel="next"'
        keys = (p.relative_to(self.revision).as_posix() for p in paths[first : first + PAGE_SIZE])
        return self.reply_json([self.entry(key) for key in keys], Link=link)

    def preupload(self, _):
        fields = {"uploadMode": "regular", "shouldIgnore": False}
        files = [{"path": file["path"], **fields} for file in json.loads(self.body)["files"]]
        self.reply_json({"files": files})

    def commit(self, _):
        header, *files = (json.loads(line)["value"] for line in self.body.splitlines())
        if header.get("parentCommit") not in (None, self.head_commit()):
            return self.reply(412)
        for file in files:
            _write(self.revision / file["path"], base64.b64decode(file["content"]))
        head = self.head_commit()
        address = f"{self.server.url}/datasets/owner/set/commit/{head}"
        return self.reply_json({"commitUrl": address, "commitOid": head})


@contextmanager
def hub_store(folder):
    """The dataset's `put` takes a revision too."""
    (folder / "main").mkdir(parents=True)
    with _folder_store(folder, "hf://datasets/owner/set", handler=_HubHandler) as server:

        def put(key, data, revision="main"):
            _write(folder / quote(revision, safe="") / key, data)

        server.put = put
        with _environment(
            HF_ENDPOINT=server.url,
            HF_TOKEN="test",
            HF_HOME=str(folder / "home"),
            HF_HUB_OFFLINE="0",
            HF_HUB_DISABLE_TELEMETRY="1",
            HF_HUB_DISABLE_XET="1",
        ) as patch:
            from huggingface_hub import constants  # it reads the environment once, on import

            patch.setattr(constants, "ENDPOINT", server.url)
            patch.setattr(constants, "HF_HUB_OFFLINE", False)
            patch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
            patch.setattr(constants, "HF_HUB_DISABLE_XET", True)
            yield server


STORES = {"http": web_store, "s3": s3_store, "gs": gcs_store, "hf": hub_store}
