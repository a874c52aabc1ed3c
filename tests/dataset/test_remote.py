"""Files on a web server and in an object store, both on loopback."""

import io
import os
import shutil
import signal
import tarfile
from collections import Counter
from functools import partial
from pathlib import Path

import av
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

import gpuvivid as gv
from tests.support.datasets import (
    hook_workers,
    rows_of,
    score_in_this_process,
    start,
    swatch,
    wait_for,
)
from tests.support.images import EXAMPLES, noise
from tests.support.servers import serving
from tests.support.stores import STORES

NAMES = "balloons.jpg", "dawn.mp4", "é sepia.jpg"


@pytest.fixture(autouse=True)
def site(here, monkeypatch):
    Path("site/set").mkdir(parents=True)
    for name in NAMES:
        shutil.copy(EXAMPLES / name.split()[-1], f"site/set/{name}")
    with tarfile.open("site/shard.tar", "w") as shard:
        shard.add("site/set", "set")
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "cache"))
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def web(site):
    with serving("site") as server:
        yield server


@pytest.fixture
def s3(site):
    with STORES["s3"](None) as store:
        for path in filter(Path.is_file, Path("site").rglob("*")):
            store.put(str(path.relative_to("site")), path.read_bytes())
        yield store


@pytest.fixture
def bucket(s3):
    return s3.root


@pytest.fixture(params=STORES)
def store(request, here):
    with STORES[request.param](here / "store") as store:
        yield store


def scores(place=(), **options):
    rows = gv.score_dataset(place, **options).table.to_pylist()
    return [row["vividness"] or row["message"] for row in rows]


@pytest.mark.parametrize("place", ["web", "bucket"])
def test_a_store_gives_the_local_scores_and_a_report(place, request, cli):
    url, expected = request.getfixturevalue(place), scores("site/set")
    url = getattr(url, "url", url)
    for place in ("set", "set/*", "shard.tar"):
        assert sorted(scores(f"{url}/{place}")) == sorted(expected)
    assert gv.score_file(f"{url}/set/dawn.mp4").overall == expected[1]
    gv.score_dataset([f"{url}/set/", f"{url}/shard.tar"], output="r.csv")
    assert gv.score_dataset([f"{url}/set/", f"{url}/shard.tar"], output="r.csv").resumed == 6
    assert (
        cli("report", "r.csv", "-o", "r.html")[0] == cli("select", "r.csv", "-o", "k.tar")[0] == 0
    )
    assert Path("r.html").read_text().count("data:image/") >= 6
    assert sorted(scores("k.tar")) == sorted(2 * expected)


def test_manifests_and_outputs_may_be_in_the_store(bucket, s3, cli):
    put = partial(s3.client.put_object, Bucket=s3.bucket)
    put(Key="m.csv", Body=b"path,label\nset/balloons.jpg,a\nset/dawn.mp4,b\n")
    options = {"manifest": f"{bucket}/m.csv", "output": f"{bucket}/out/r.parquet"}
    assert scores(**options) == scores("site/set")[:2]
    shutil.rmtree("cache")
    put(Key="set/balloons.jpg", Body=(EXAMPLES / "grey.jpg").read_bytes())
    assert gv.score_dataset(**options).resumed == 1
    assert (
        cli("select", options["output"], "--where", "grayscale")[1]
        == f"{bucket}/set/balloons.jpg\n"
    )


def test_a_listing_of_several_pages(bucket, s3, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    assert s3.client.list_objects_v2(Bucket=s3.bucket, Prefix="set")["IsTruncated"]
    assert len(scores(f"{bucket}/set")) == 3


@pytest.mark.parametrize("fault", [503, "drop"])
def test_what_passes_is_tried_again(web, fault):
    seen = Counter()
    web.fault = lambda *request: seen.update([request]) or (fault if seen[request] == 1 else None)
    assert sorted(scores(f"{web.url}/set/")) == sorted(scores("site/set"))
    assert seen["GET", "/set/dawn.mp4"] == 2


def test_what_keeps_failing_is_an_error_row_until_the_next_run(web):
    web.fault = lambda method, path: 503 if method == "GET" and "dawn" in path else None
    assert "the request failed (HTTP status 503)" in scores(f"{web.url}/set/", output="r.csv")
    web.fault = lambda *_: None
    assert gv.score_dataset(f"{web.url}/set/", output="r.csv").resumed == 2
    assert {row["status"] for row in rows_of("r.csv")} == {"ok"}
    assert scores(f"{web.url}/none.jpg") == ["No such file or directory"]


@pytest.mark.parametrize("has_ranges", [True, False])
def test_sampling_a_long_clip_fetches_little_of_it(web, has_ranges):
    with av.open("site/long.mp4", "w") as container:
        stream = container.add_stream(
            "mjpeg", 25, width=256, height=256, pix_fmt="yuvj420p", options={"qmax": "2"}
        )
        for n in range(300):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noise(256, 256, 3, seed=n))))
    web.has_ranges, size = has_ranges, os.path.getsize("site/long.mp4")
    assert scores(f"{web.url}/long.mp4", frames=4) == scores("site/long.mp4", frames=4)
    assert web.sent < (0.25 if has_ranges else 1.1) * size


def long_clip():
    """Return a clip of about 6 MB, which takes several requests."""
    data = io.BytesIO()
    with av.open(data, "w", "matroska") as container:
        stream = container.add_stream("ffv1", 25, width=256, height=256, pix_fmt="bgr0")
        for n in range(30):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noise(256, 256, 3, seed=n))))
    return data.getvalue()


def test_a_connection_lost_midway_is_no_partial_score(web):
    Path("site/long.mkv").write_bytes(long_clip())
    web.fault = lambda method, path: "drop" if len(web.requests) > 1 else None
    (row,) = gv.score_dataset(f"{web.url}/long.mkv", output="r.csv").table.to_pylist()
    assert web.sent > 1 << 20, "the clip must have been opened, and partly read"
    assert (row["status"], row["vividness"]) == ("error", None)
    web.requests.clear()
    web.fault = lambda method, path: "drop" if len(web.requests) == 2 else None
    assert scores(f"{web.url}/long.mkv", output="r.csv") == scores("site/long.mkv")


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip", "a.parquet"])
def test_a_shard_is_fetched_once_and_not_at_all_by_a_rerun(store, name):
    os.mkdir("pictures")
    for n in range(40):
        Image.fromarray(noise(200, 200, 3, seed=n)).save(f"pictures/{n:02}.bmp")
    Path("pictures/bad.bmp").write_text("a bad member is no reason to fetch the shard again")
    if name.endswith("parquet"):
        cells = [path.read_bytes() for path in sorted(Path("pictures").iterdir())]
        pq.write_table(pa.table({"image": cells, "id": range(41)}), name, row_group_size=8)
    else:
        shutil.make_archive("a", {"tar.gz": "gztar"}.get(name[2:], name[2:]), "pictures")
    store.put(name, Path(name).read_bytes())
    expected = scores(name)
    for share in (1.1, 0.02):
        before = store.sent
        assert scores(f"{store.root}/{name}", output="r.csv") == expected
        assert store.sent - before <= share * os.path.getsize(name)


def test_a_small_file_costs_one_request(web):
    swatch("site/a.png", 51)
    lines = [f"{web.url}/a.png?n={n}\n" for n in range(400)]
    Path("m.txt").write_text("".join(lines))
    for resumed in (0, 400):
        web.requests.clear()
        summary = gv.score_dataset(manifest="m.txt", remote=True, output="r.csv")
        assert (summary.counts["ok"], summary.resumed, len(web.requests)) == (400, resumed, 400)


def test_scoring_begins_while_a_store_is_still_being_listed(s3, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    monkeypatch.setattr("gpuvivid.dataset.execution._HEAD_START_ENTRIES", 2)
    monkeypatch.setattr("gpuvivid.dataset.execution._LISTING_TURN_SECONDS", 0)
    score_in_this_process(monkeypatch)
    for n in range(10):
        s3.put(f"many/{n}.jpg", (EXAMPLES / "grey.jpg").read_bytes())
    s3.requests.clear()
    assert len(scores(f"{s3.root}/many/")) == 10
    are_listings = ["list-type" in path for _, path in s3.requests]
    assert any(are_listings[are_listings.index(False) :])


def test_clips_in_a_store_score_as_from_disk_though_the_run_is_killed(s3, here, monkeypatch):
    os.mkdir("clips")
    for n in range(6):
        Path(f"clips/{n}.mkv").write_bytes(
            long_clip() if n == 5 else (EXAMPLES / "dawn.mp4").read_bytes()
        )
        s3.put(f"clips/{n}.mkv", Path(f"clips/{n}.mkv").read_bytes())
    expected = scores("clips")
    log = hook_workers(monkeypatch, here, "time.sleep(0.4)")
    process = start("score", f"{s3.root}/clips", "-o", "r.csv", "--workers", 1)
    wait_for(lambda: len(log()) >= 4)
    process.send_signal(signal.SIGKILL)
    process.wait()
    summary = gv.score_dataset(f"{s3.root}/clips", output="r.csv")
    assert summary.resumed and summary.table["vividness"].to_pylist() == expected


def test_an_output_that_cannot_be_written_is_refused_before_any_scoring(web, here, monkeypatch):
    log = hook_workers(monkeypatch, here)
    with pytest.raises(OSError, match="cannot be written"):
        gv.score_dataset("site/set", output=f"{web.url}/r.csv")
    assert not log()


def test_two_machines_do_not_overwrite_each_other_s_output(s3, here, monkeypatch):
    swatch("first.png", 10)
    swatch("second.png", 20)
    output = f"{s3.root}/r.csv"
    wait = "while name == 'first.png' and not os.path.exists('go'): time.sleep(0.02)"
    log = hook_workers(monkeypatch, here, wait)
    first = start("score", "first.png", "-o", output)
    wait_for(log)
    with monkeypatch.context() as other_machine:
        other_machine.setenv("XDG_CACHE_HOME", str(here / "other"))
        gv.score_dataset("second.png", output=output)
    Path("go").touch()
    assert "another run wrote" in first.communicate()[1] and first.returncode
    summary = gv.score_dataset("first.png", output=output)
    assert (summary.resumed, summary.table["path"].to_pylist()) == (1, ["first.png", "second.png"])


def test_a_signature_is_no_part_of_an_identity(web):
    signed = (
        web.url + "/set/balloons.jpg?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=c"
        "&X-Amz-Date={0}&X-Amz-Signature={0}"
    )
    gv.score_dataset(signed.format(1), output="r.csv")
    summary = gv.score_dataset(signed.format(2), output="r.csv")
    assert (summary.resumed, summary.table.num_rows) == (1, 1)


def test_a_manifest_s_urls_need_remote_and_keep_their_secrets(web, cli):
    signed = web.url.replace("//", "//user:SECRET@") + "/set/{}?X-Amz-Signature=SECRET%2F&v=1"
    lines = [
        signed.format(name) + "," + signed.format("x") for name in ("balloons.jpg", "gone.jpg")
    ]
    Path("m.csv").write_text(
        "\n".join(["url,source", *lines, "ftp://127.0.0.1/a.jpg,", "file:///dev/zero,"])
    )
    status, _, err = cli("score", "--manifest", "m.csv")
    assert status == 2 and "--remote" in err and not web.requests
    printed = cli("score", "--manifest", "m.csv", "--remote", "-o", "r.csv")
    printed += cli("report", "r.csv", "-o", "r.html")
    assert ("GET", "/set/balloons.jpg?X-Amz-Signature=SECRET%2F&v=1") in web.requests
    rows = rows_of("r.csv")
    assert [row["status"] for row in rows] == ["ok", "error", "error", "error"]
    assert all("only URLs that start" in row["message"] for row in rows[2:])
    assert "SECRET" not in str(printed) + Path("r.csv").read_text() + Path("r.html").read_text()
    with pytest.raises(OSError) as caught:
        gv.score_file(signed.format("gone.jpg"))
    assert "SECRET" not in str(caught.value)
