"""Reading, listing and writing remote files, against servers on loopback."""

import gzip
import hashlib
import io
import multiprocessing
import random
import ssl
import subprocess
import sys
import tarfile
import time
import zipfile
import zlib
from contextlib import closing, suppress
from email.utils import formatdate, parsedate_to_datetime
from itertools import count
from urllib.parse import quote, unquote

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpuvivid.errors import MediaError
from gpuvivid.media import remote
from gpuvivid.media.remote import RemoteFile, bodies, remote_file, retries
from gpuvivid.media.remote.store import store_for
from gpuvivid.media.source import Cursor
from tests.support.stores import STORES, forget_clients

MIB = 1 << 20
LARGE = random.Random(0).randbytes(5 * MIB + 17)


@pytest.fixture(autouse=True)
def _quick_and_private(monkeypatch, tmp_path):
    monkeypatch.setattr(retries, "FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield
    remote.set_activity_callback(None)


@pytest.fixture(params=list(STORES))
def store(request, tmp_path):
    with STORES[request.param](tmp_path / "store") as store:
        yield store


def only(*schemes):
    return pytest.mark.parametrize("store", schemes, indirect=True)


def put(store, key, data):
    """Store a file, start counting afresh, and return its URL."""
    store.put(key, data)
    store.requests.clear()
    store.sent = 0
    return f"{store.root}/{quote(key) if store.root.startswith('http') else key}"


def read(url, *listed):
    with closing(RemoteFile(url, *listed)) as file:
        return file.read_all()


def names(store, place):
    found = [info.url.removeprefix(store.root + "/") for info in remote.list_files(place)]
    return [unquote(name) for name in found] if store.root.startswith("http") else found


def test_importing_loads_no_client_library():
    code = "import sys, gpuvivid.media.remote; print({'fsspec', 'urllib3'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("size", [0, 1, 2 * MIB, 2 * MIB + 1, len(LARGE)])
def test_every_size_is_read_with_one_stamp(store, size):
    url = put(store, "set/a.bin", LARGE[:size])
    info = remote.stat(url)
    file = RemoteFile(url)
    assert (file.size, file.mtime_ns) == (size, info.mtime_ns) and info.size == size
    assert info.mtime_ns and list(remote.list_files(url)) == [info]
    assert file.read_all() == read(url, size) == read(url, 7) == LARGE[:size]
    assert remote.download(url).read_bytes() == LARGE[:size]
    if not url.startswith("http"):
        assert list(remote.list_files(f"{store.root}/set")) == [info]


def test_a_small_file_takes_one_request(store):
    url = put(store, "a.bin", LARGE[:900])
    listed = remote.stat(url)
    assert len(store.requests) == 1
    assert read(url, *listed[1:3] if url.startswith("gs") else ()) == LARGE[:900]
    assert [method for method, _ in store.requests[1:]] == ["GET"]


def test_stamps_are_those_that_release_0_2_made_from_fsspec(store):
    url = put(store, "a.bin", LARGE[:5000])
    system, path = fsspec.url_to_fs(url, skip_instance_cache=True)
    info = system.info(path)
    if "blob_id" in info:
        expected = zlib.crc32(f"None{info['blob_id']}".encode()) % 10**9
    else:
        moment = info.get("LastModified") or info.get("mtime")
        moment = moment or parsedate_to_datetime(info["Last-Modified"])
        tag = (info.get("ETag") or info["etag"]).strip('"')
        expected = int(moment.timestamp()) * 10**9 + zlib.crc32(tag.encode()) % 10**9
    assert RemoteFile(url).mtime_ns == expected


def test_folders_globs_and_odd_keys(store):
    odd = ["a b", "a#b", "a%20b", "a*b", "a+b", "a?b", "a@b", "a[1]", "é"]
    keys = ["set/.hidden", *(f"set/{name}.png" for name in odd), "set/sub/c.png", "set/z.jpg"]
    for key in [*keys, "set2/d.png", "s[1]/e.png"]:
        store.put(key, key.encode())
    listed = list(remote.list_files(f"{store.root}/set"))
    assert sorted(read(info.url).decode() for info in listed) == sorted(keys)
    assert listed == sorted(listed) == list(remote.list_files(f"{store.root}/set/"))
    assert all([found.url for found in remote.list_files(i.url)] == [i.url] for i in listed)
    assert len(names(store, f"{store.root}/set/*.png")) == len(odd)
    assert len(names(store, f"{store.root}/set/**/*.png")) == len(odd) + 1
    assert names(store, f"{store.root}/*/d.png") == ["set2/d.png"]
    assert names(store, f"{store.root}/s[1]/*") == ["s[1]/e.png"]
    assert len(names(store, store.root)) == len(keys) + 2


@only("s3", "gs")
def test_a_listing_is_read_page_by_page(store, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "3")
    for number in range(10):
        put(store, f"set/{number}", b"x")
    listing = remote.list_files(f"{store.root}/set/")
    next(listing)
    assert len(store.requests) == 1
    assert len(list(listing)) == 9 and len(store.requests) == 4


@only("hf")
@pytest.mark.parametrize("revision", ["v1", "refs/convert/parquet", "a%2Fb"])
def test_a_revision_survives_listing(store, revision):
    store.put("set/a.png", b"new")
    store.put("set/a.png", b"old", unquote(revision))
    for place in ("", "/set", "/set/*.png"):
        (info,) = remote.list_files(f"{store.root}@{revision}{place}")
        assert info.url == f"{store.root}@{revision}/set/a.png" and read(info.url) == b"old"


@only("http")
def test_the_links_of_an_index_page(store):
    links = "./a.png a.png?dl=1 b&amp;c.png /v2/d.png#top ../ /x.png ?C=N;O=D .git/ sub/ sub/e.png"
    page = "".join(f"<A class=x HREF='{link}'>" for link in links.split())
    page += f'<!-- <a href="no.png"> --><a href={store.url}/v2/f.png><a href="http://[">'
    store.put("v2/sub/e.png", b"")
    store.fault = lambda _, path: {
        "/latest": lambda handler: handler.reply(302, Location="/v2/"),
        "/v2/": lambda handler: handler.reply(200, page.encode(), Content_Type="text/html"),
    }.get(path)
    expected = ["v2/a.png", "v2/b&c.png", "v2/d.png", "v2/f.png", "v2/sub/e.png"]
    assert names(store, f"{store.root}/latest") == expected
    assert not [path for _, path in store.requests if ".png" in path or ".git" in path]


def _tar(members):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as shard:
        for number, member in enumerate(members):
            entry = tarfile.TarInfo(str(number))
            entry.size = len(member)
            shard.addfile(entry, io.BytesIO(member))
    return data.getvalue()


def _untar(file):
    with tarfile.open(fileobj=file, mode="r:") as shard:
        return [shard.extractfile(entry).read() for entry in shard]


def _zip(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for number, member in enumerate(members):
            archive.writestr(str(number), member)
    return data.getvalue()


def _unzip(file):
    with zipfile.ZipFile(file) as archive:
        return [archive.read(name) for name in archive.namelist()]


def _parquet(members):
    data = io.BytesIO()
    table = pa.table({"image": members, "label": range(len(members))})
    pq.write_table(table, data, row_group_size=50, compression="none")
    return data.getvalue()


def _unparquet(file):
    table = pq.ParquetFile(file)
    members = []
    for group in range(table.num_row_groups):
        table.read_row_group(group, ["label"])
        members += table.read_row_group(group, ["image"])["image"].to_pylist()
    return members


@pytest.mark.parametrize("pack, unpack", [(_tar, _untar), (_zip, _unzip), (_parquet, _unparquet)])
def test_a_shard_larger_than_the_cache_is_fetched_once(store, pack, unpack, monkeypatch):
    for name in ("MAX_CACHED_BYTES", "MAX_REQUEST_BYTES", "_PREFETCH_AFTER_BYTES"):
        monkeypatch.setattr(remote_file, name, getattr(remote_file, name) // 8)
    generator = random.Random(1)
    members = [generator.randbytes(generator.randrange(200_000)) for _ in range(200)]
    data = pack(members)
    with closing(RemoteFile(put(store, "shard", data))) as file:
        assert unpack(Cursor(file)) == members
    assert len(data) > 2 * remote_file.MAX_CACHED_BYTES
    assert store.sent <= 1.1 * len(data) and len(store.requests) < 80


@only("http")
def test_skipping_large_members_fetches_little(store):
    data = _tar([bytes(16 * MIB)] * 4)
    with tarfile.open(fileobj=Cursor(RemoteFile(put(store, "a", data), len(data)))) as shard:
        assert len(shard.getnames()) == 4
    assert store.sent < 0.03 * len(data)


@only("http")
def test_reads_at_random_give_the_right_bytes(store, monkeypatch):
    monkeypatch.setattr(remote_file, "MAX_CACHED_BYTES", MIB)
    monkeypatch.setattr(remote_file, "MAX_REQUEST_BYTES", MIB // 2)
    file = RemoteFile(put(store, "a", LARGE))
    generator = random.Random(2)
    for _ in range(200):
        position = generator.randrange(len(LARGE) + 100)
        size = generator.randrange(1 << generator.randrange(23))
        assert file.read_at(position, size) == LARGE[position : position + size]


@pytest.mark.parametrize("new", [LARGE[::-1], LARGE[:MIB]])
def test_a_file_that_changes_while_it_is_read(store, new):
    file = RemoteFile(put(store, "a", LARGE))
    store.put("a", new)
    with pytest.raises(OSError, match="changed while"):
        file.read_all()


@only("http", "gs", "hf")
def test_a_connection_that_drops_midway(store):
    file = RemoteFile(put(store, "a", LARGE))
    store.fault = lambda _, path: None if "/resolve/" in path else "drop"
    before = store.sent
    with pytest.raises(OSError, match="request failed"):
        file.read_all()
    assert store.sent - before == retries.MAX_ATTEMPTS * ((len(LARGE) - 2 * MIB) // 2)
    turns = count()
    store.fault = lambda *_: "drop" if next(turns) < 2 else None
    assert file.read_all() == LARGE


def _asked(handler):
    first, last = (handler.headers["Range"] or f"bytes=0-{len(LARGE)}")[6:].split("-")
    return int(first), min(int(last) + 1, len(LARGE))


def _short_ranges(handler):
    start, stop = _asked(handler)
    stop = min(stop, start + 700_000)
    handler.reply(206, LARGE[start:stop], Content_Range=f"bytes {start}-{stop - 1}/{len(LARGE)}")


def _ranges_at_first(handler):
    return handler.reply(200, LARGE) if _asked(handler)[0] else _short_ranges(handler)


def _compressed_ranges(handler):
    data = gzip.compress(LARGE, 0)
    if not handler.headers["Range"]:
        return handler.reply(200, data, Content_Encoding="gzip")
    span = f"bytes 0-99/{len(data)}"
    return handler.reply(206, data[:100], Content_Encoding="gzip", Content_Range=span)


def _chunked(handler, end=b"0\r\n\r\n"):
    handler.close_connection = True
    body = b"%x\r\n%b\r\n%b" % (len(LARGE), LARGE, end)
    handler.reply(200, body, Content_Length=None, Transfer_Encoding="chunked", Connection="close")


def _too_short(handler):
    handler.close_connection = True
    handler.reply(200, LARGE, Content_Length=len(LARGE) + 1)


def _wrong_range(handler):
    handler.reply(206, LARGE[:100], Content_Range=f"bytes 0-99/{len(LARGE)}")


def _wrong_length(handler):
    handler.reply(206, LARGE[:50], Content_Range="bytes 0-99/100")


@only("http")
@pytest.mark.parametrize(
    "answer",
    [_short_ranges, _ranges_at_first, _compressed_ranges, _chunked, lambda h: h.reply(200, LARGE)],
)
def test_unusual_servers_give_the_right_bytes(store, answer):
    store.fault = lambda *_: answer
    assert read(f"{store.root}/a") == LARGE
    assert store.sent < 1.2 * len(LARGE)


@only("http")
@pytest.mark.parametrize(
    "answer", [_too_short, _wrong_range, _wrong_length, lambda h: _chunked(h, end=b"")]
)
def test_servers_that_lie_give_no_bytes(store, answer):
    store.fault = lambda *_: answer
    with pytest.raises(OSError, match="request failed"):
        read(f"{store.root}/a")


def _endless(chunk, pause=0.0):
    def answer(handler):
        handler.close_connection = True
        handler.reply(200, Content_Length=None)
        with suppress(ConnectionError):
            while True:
                handler.wfile.write(chunk)
                time.sleep(pause)

    return answer


@only("http")
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_an_endless_body_is_refused_under_a_memory_cap(store):
    store.fault = lambda *_: _endless(bytes(MIB))
    code = f"""
import resource
from gpuvivid.media.remote import RemoteFile, web
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (128 << 20),) * 2)
RemoteFile("{store.root}/a")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MediaError: the server sent over 1,073,741,824 bytes" in done.stderr
    assert remote.stat(f"{store.root}/a?v=1").size is None


@only("http")
def test_a_dripping_or_giant_body_is_refused(store, monkeypatch):
    monkeypatch.setattr(bodies, "PERIOD_SECONDS", 0.1)
    store.fault = lambda *_: _endless(b"x", pause=0.01)
    with pytest.raises(OSError, match="sent under"):
        read(f"{store.root}/a")
    store.fault = lambda *_: lambda handler: handler.reply(200, Content_Length=10**15)
    with pytest.raises(MediaError, match="the limit is"):
        read(f"{store.root}/a")


@only("http", "gs", "hf")
@pytest.mark.parametrize("is_date", [False, True])
def test_retry_after_is_waited_out_within_its_cap(store, is_date):
    def busy(seconds):
        value = formatdate(time.time() + seconds + 1, usegmt=True) if is_date else seconds
        return lambda handler: handler.reply(429, Retry_After=value)

    url = put(store, "a", b"x")
    signs = []
    remote.set_activity_callback(lambda: signs.append(len(store.requests)))
    store.fault = lambda *_: busy(0.2) if len(store.requests) == 1 else None
    started = time.monotonic()
    assert read(url) == b"x" and time.monotonic() - started >= 0.2
    assert signs[0] == 1 and signs[-1] == len(store.requests)
    store.fault = lambda *_: busy(1000)
    with pytest.raises(OSError, match="over 300 seconds"):
        read(url)


def test_only_a_missing_file_is_not_found(store):
    for action in (read, remote.stat, lambda url: list(remote.list_files(url))):
        with pytest.raises(FileNotFoundError):
            action(f"{store.root}/none")
        if not store.root.startswith("http"):
            with pytest.raises(OSError, match=r"(?i)no ?such ?bucket|RepoNotFound") as caught:
                action(f"{store.root}x/none")
            assert not isinstance(caught.value, FileNotFoundError)
        with pytest.raises(ValueError, match="only URLs that start"):
            action("file:///dev/zero")


@only("http")
@pytest.mark.parametrize("status", [401, 403, 500, None])
def test_errors_hold_no_secret(store, status):
    def hang_up(handler):
        handler.close_connection = True

    store.fault = lambda *_: status or hang_up
    url = store.root.replace("//", "//me:SECRET@") + "/a?X-Amz-Signature=SECRET&token=SECRET"
    for action in (read, remote.stat, remote.download):
        with pytest.raises(OSError, match="request failed") as caught:
            action(url)
        assert "SECRET" not in str(caught.value) + repr(caught.value)


@only("http")
def test_a_signed_url_is_sent_as_written_and_never_with_head(store):
    query = "?Signature=a%2fb~[c]&Key-Pair-Id=1"
    assert remote.stat(put(store, "é a", LARGE) + query).size == len(LARGE)
    assert store.requests == [("GET", f"/%C3%A9%20a{query}")] and store.sent == 1
    store.fault = lambda method, _: 405 if method == "HEAD" else None
    assert remote.stat(f"{store.root}/é a").size == len(LARGE)


@only("http")
def test_a_password_follows_redirects_only_within_its_origin(store, tmp_path):
    def echo(handler):
        handler.reply(200, str(handler.headers["Authorization"]).encode())

    with STORES["http"](tmp_path / "other") as other:
        other.fault = lambda *_: echo
        places = {"/here": f"{store.root}/echo", "/away": f"{other.root}/echo"}
        store.fault = lambda _, path: (
            (lambda handler: handler.reply(302, Location=places[path])) if path in places else echo
        )
        root = store.root.replace("//", "//Aladdin:open%20sesame@")
        assert read(f"{root}/here") == b"Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # RFC 7617
        assert read(f"{root}/away") == b"None"


@only("http")
def test_the_proxy_of_the_environment_is_used(store, monkeypatch):
    monkeypatch.setenv("http_proxy", store.url)
    monkeypatch.setenv("no_proxy", "none")
    store.fault = lambda *_: lambda handler: handler.reply(200, handler.path.encode())
    url = store.url.replace("127.0.0.1", "localhost") + "/a?b=%2f"
    assert read(url) == url.encode()


def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch):
    from werkzeug.serving import make_ssl_devcert

    certificate, key = make_ssl_devcert(str(tmp_path / "own"), host="localhost")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with STORES["http"](tmp_path / "store") as store:
        accept = store.get_request

        def accept_securely():
            connection, address = accept()
            return context.wrap_socket(connection, server_side=True), address

        store.get_request = accept_securely
        url = put(store, "a", LARGE).replace("http://127.0.0.1", "https://localhost")
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            read(url)
        monkeypatch.setenv("SSL_CERT_FILE", certificate)
        forget_clients()
        assert read(url) == LARGE


@only("s3")
def test_public_and_requester_pays_buckets(store, monkeypatch):
    store.client.put_object(Bucket=store.bucket, Key="a", Body=b"x", ACL="public-read")
    monkeypatch.setitem(fsspec.config.conf, "s3", {"anon": "true"})
    assert read(f"{store.root}/a") == b"x" and store.authorization is None
    monkeypatch.setitem(fsspec.config.conf, "s3", {"requester_pays": "true"})
    forget_clients()
    store.payers.clear()
    assert [read(info.url) for info in remote.list_files(store.root)] == [b"x"]
    assert store.payers == {"requester"} and store.authorization


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_after_a_read(store):
    url = put(store, "a", LARGE)
    file = RemoteFile(url)
    assert read(url) == LARGE and names(store, store.root) == ["a"]

    def child():
        assert read(url) == file.read_all() == LARGE and names(store, store.root) == ["a"]

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(30)
    assert process.exitcode == 0 and file.read_all() == LARGE


def test_two_runs_do_not_overwrite_each_other(store, tmp_path):
    def upload(data, **condition):
        (tmp_path / "r.csv").write_bytes(data)
        remote.upload(tmp_path / "r.csv", url, **condition)

    url = f"{store.root}/out/r.csv"
    upload(b"first", replacing=None)
    first = remote.stat(url)
    upload(b"second", replacing=first)
    for stale in (None, first):
        with pytest.raises(ValueError, match="another run wrote"):
            upload(b"third", replacing=stale)
    assert read(url) == b"second"
    upload(b"fourth")
    assert read(url) == b"fourth"


@pytest.mark.parametrize("exists", [False, True])
def test_a_write_just_after_the_comparison_is_noticed(store, tmp_path, monkeypatch, exists):
    url = f"{store.root}/r.csv"
    before = remote.stat(put(store, "r.csv", b"old")) if exists else None
    stat = store_for(url).stat

    def overtaken(url):
        try:
            return stat(url)
        finally:
            store.put("r.csv", b"theirs")

    monkeypatch.setattr(store_for(url), "stat", overtaken)
    (tmp_path / "r.csv").write_bytes(b"ours")
    with pytest.raises(ValueError, match="another run wrote"):
        remote.upload(tmp_path / "r.csv", url, replacing=before)
    assert read(url) == b"theirs"


@only("s3")
def test_a_large_upload_goes_in_parts(store, tmp_path, monkeypatch):
    monkeypatch.setattr(store_for(store.root), "PART_BYTES", 5 * MIB)
    (tmp_path / "r").write_bytes(LARGE)
    remote.upload(tmp_path / "r", f"{store.root}/r", replacing=None)
    assert read(f"{store.root}/r") == LARGE and remote.stat(f"{store.root}/r").version[-3:] == '-2"'


def test_checking_an_output_changes_nothing(store):
    url = put(store, "r.csv", b"kept")
    before = remote.stat(url)
    remote.check_writable(url)
    remote.check_writable(f"{store.root}/new.csv")
    assert names(store, store.root) == ["r.csv"] and remote.stat(url) == before
    if url.startswith("s3"):
        assert "Uploads" not in store.client.list_multipart_uploads(Bucket=store.bucket)
        url = f"{store.root}x/r.csv"
    else:
        store.is_writable = False
    with pytest.raises(OSError, match="cannot be written"):
        remote.check_writable(url)


def test_cached_paths_are_those_of_release_0_2_but_never_shared():
    for url, key in [
        ("s3://b/out/r.csv", "s3://b/out/r.csv"),
        ("https://h/r.csv?v=1&X-Amz-Signature=a", "https://h/r.csv?v=1"),
    ]:
        digest = hashlib.sha256(key.encode()).hexdigest()[:16]
        assert remote.cached_path(url).parts[-2:] == (digest, "r.csv")
    urls = ["https://h/r?key=1", "https://h/r?key=2", "https://h/r", "s3://b/r?e=1", "s3://b/r?e=2"]
    assert len({remote.cached_path(url).parent for url in urls}) == len(urls)
