"""The report, in headless Chromium."""

import base64
import io
import json
import shlex
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from playwright.sync_api import sync_playwright

import gpuvivid as gv
from gpuvivid.views.report.page import thresholds_for
from tests.support.datasets import rows_of
from tests.support.images import EXAMPLES

HOSTILE = "<img src=x onerror=alert(1)>{{script}}<!--.jpg"


@contextmanager
def opened(path, width=1280):
    faults = []
    with sync_playwright() as playwright:
        found = next(
            filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
        )
        browser = playwright.chromium.launch(
            executable_path=found, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("data:", path.as_uri())) or faults.append(request.url)
            ),
        )
        yield page
        browser.close()
    assert not faults


def test_the_threshold_counts_what_its_command_selects(cli, here):
    shutil.copytree(EXAMPLES, "in")
    (here / "in/<").mkdir()
    shutil.copy("in/sepia.jpg", f"in/</script>{HOSTILE}")
    (here / "in" / HOSTILE).touch()
    gv.score_dataset("in", ["vividness", "chroma"], output="it's here.csv", per_frame="f.csv")
    assert (
        cli("report", "it's here.csv", "--per-frame", "f.csv")[0]
        == cli("report", "it's here.csv", "--per-frame", "f.csv")[0]
        == 0
    )
    with opened(here / "report.html", width=380) as page:
        page.goto((here / "report.html").as_uri())
        counts = []

        def check():
            command = shlex.split(page.inner_text("#command"))
            counts.append(int(page.inner_text("#count")))
            assert (
                counts[-1]
                == len(cli(*command[1:])[1].splitlines())
                == page.locator("#gallery figure:not(.out)").count()
            )

        for step in (0, 30, 50, 80):
            page.fill("#threshold", str(step))
            check()
        assert counts == sorted(counts, reverse=True) and counts[0] == 10 and counts[-1] == 1
        page.fill("#typed", "0.1719")
        check()
        near = [page.locator(f"#{side} .score b").all_inner_texts() for side in ("under", "over")]
        every = sorted(r["vividness"] for r in rows_of("it's here.csv") if r["frames"])
        under, over = [v for v in every if v < 0.1719], [v for v in every if v >= 0.1719]
        assert near == [[f"{v:.3f}" for v in side[:4]] for side in (under[::-1], over)]
        assert page.eval_on_selector("#under img", "e => getComputedStyle(e).opacity") == "0.4"
        assert "0.2" in page.locator("#axis span").all_inner_texts()
        page.click("#over img")
        assert page.locator("#enlarged img").bounding_box()["width"] > 300
        page.keyboard.press("Escape")
        page.click("#measures button:has-text('chroma')")
        page.check("#without-single_tint")
        check()
        page.select_option("#side", "<")
        check()
        scores = [float(text) for text in page.locator("#gallery .score b").all_inner_texts()]
        assert scores == sorted(scores) and page.locator("#gallery .timeline polyline").count() == 4
        assert HOSTILE in page.text_content(
            "#failures"
        ) and f"script>{HOSTILE}" in page.text_content("#gallery")
        assert "single_tint: 2 files" in page.inner_text("#flags")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        sources = [
            page.get_attribute(f"#gallery img[alt='in/{name}.mp4']", "src")
            for name in ("flight", "flight_hdr")
        ]
    sdr, hdr = (
        np.asarray(Image.open(io.BytesIO(base64.b64decode(s.split(",")[1]))), float)
        for s in sources
    )
    assert np.abs(sdr - hdr).mean() < 3


@pytest.mark.parametrize("max_exact", [10, 10**6])
def test_100_000_rows_stay_small(cli, here, monkeypatch, max_exact):
    monkeypatch.setattr("gpuvivid.views.report.page._MAX_EXACT_VALUES", max_exact)
    gv.score_dataset(EXAMPLES / "balloons.jpg", output="one.jsonl")
    row, values = (
        json.loads((here / "one.jsonl").read_text()),
        np.random.default_rng(0).beta(2, 8, 100_000),
    )
    row = {name: row[name] for name in ("path", "status", "frames", "format_version", "settings")}
    (here / "r.jsonl").write_text(
        "".join(json.dumps({**row, "vividness": v}) + "\n" for v in values.tolist())
    )
    assert cli("report", "r.jsonl")[0] == 0 and (here / "report.html").stat().st_size < 20e6
    with opened(here / "report.html") as page:
        page.goto((here / "report.html").as_uri())
        page.fill("#typed", "0.20123")
        threshold = float(page.inner_text("#verdict").split()[-1])
        assert threshold == (0.20123 if max_exact > 10 else 0.2)
        assert page.inner_text("#count") == f"{(values >= threshold).sum():,}"


def test_results_with_no_score_and_other_outputs(cli, here):
    gv.score_dataset("missing.jpg", output="r.csv")
    (here / "index.html").write_text("mine")
    assert cli("report", "r.csv", "-o", "index.html")[0] == 2 and cli("report", "r.csv")[0] == 0
    with opened(here / "report.html") as page:
        page.goto((here / "report.html").as_uri())
        assert "No such file" in page.inner_text("#failures")


@given(st.lists(st.floats(-200, 1e4), min_size=1, max_size=5))
def test_thresholds_span_the_values_in_few_steps(values):
    thresholds = thresholds_for(np.array(values))
    assert thresholds[0] <= min(values) and max(values) < thresholds[-1]
    assert len(thresholds) < 255 and np.diff(thresholds) == pytest.approx(
        thresholds[1] - thresholds[0]
    )
