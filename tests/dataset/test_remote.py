"""Files on a web server and in an object store, both on loopback."""

import os
import shutil
import tarfile
from collections import Counter
from functools import partial
from pathlib import Path

import av
import botocore.session
import pytest
from moto.server import ThreadedMotoServer

import gpuvivid as gv
from tests.support.datasets import rows_of
from tests.support.images import EXAMPLES, noise
from tests.support.servers import serving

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


@pytest.fixture(scope="module")
def moto():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        variables = {
            "ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "ACCESS_KEY_ID": "test",
            "SECRET_ACCESS_KEY": "test",
            "DEFAULT_REGION": "us-east-1",
            "EC2_METADATA_DISABLED": "true",
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in variables.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("no_proxy", "*")
        yield botocore.session.get_session().create_client("s3")
    server.stop()


@pytest.fixture
def bucket(moto, site, tmp_path):
    name = f"b{abs(hash(tmp_path))}"
    moto.create_bucket(Bucket=name)
    for path in filter(Path.is_file, Path("site").rglob("*")):
        moto.put_object(Bucket=name, Key=str(path.relative_to("site")), Body=path.read_bytes())
    return f"s3://{name}"


def scores(place=(), **options):
    rows = gv.score_dataset(place, **options).table.to_pylist()
    return [row["vividness"] or row["message"] for row in rows]


@pytest.mark.parametrize("store", ["web", "bucket"])
def test_a_store_gives_the_local_scores_and_a_report(store, request, cli):
    url, expected = request.getfixturevalue(store), scores("site/set")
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


def test_manifests_and_outputs_may_be_in_the_store(bucket, moto, cli):
    put = partial(moto.put_object, Bucket=bucket[5:])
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


def test_a_listing_of_several_pages(bucket, moto, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    assert moto.list_objects_v2(Bucket=bucket[5:], Prefix="set")["IsTruncated"]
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


def test_a_connection_lost_midway_is_no_partial_score(web):
    Path("site/big.tar").write_bytes(Path("site/shard.tar").read_bytes() + bytes(3 << 20))
    web.fault = lambda method, path: 403 if method == "GET" else None
    assert all("403" in message for message in scores(f"{web.url}/big.tar"))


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
