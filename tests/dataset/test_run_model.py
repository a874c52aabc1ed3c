"""The six rules of a dataset run, checked against a model while files, servers and runs fail.

`make test-long` runs it for longer.
"""

import gzip
import io
import json
import os
import shutil
import tarfile
import tempfile
from contextlib import ExitStack, chdir, suppress
from pathlib import Path
from unittest.mock import ANY

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from PIL import Image

import gpuvivid as gv
from gpuvivid.dataset.results.journal import Journal
from tests.support.datasets import score_in_this_process
from tests.support.servers import serving

MEASURES = ["vividness", "chroma", "lightness"]
FORMATS = ["csv", "jsonl", "parquet"]
FILES = ["in/a.png", "in/b.png", "listed/c.png", "site/get-1", "site/get-2"]
LISTED = FILES[2:]
ARCHIVES = ["in/x.tar", "in/y.tar.gz", "site/z.tar"]
LEVELS = st.integers(1, 255)
MEMBERS = st.lists(
    st.tuples(st.sampled_from(["m.png", "n.png", "o.png"]), LEVELS), min_size=1, max_size=4
)


class Model:
    """What the files hold, and so what the rows must say. A picture's level is its vividness."""

    def __init__(self, url):
        self.url = url
        self.files = dict.fromkeys(FILES, 10) | {"site/get-2": 20}
        self.archives = {name: [("m.png", 30), ("n.png", 40)] for name in ARCHIVES}
        self.damaged = set()
        self.manifest = list(LISTED)
        self.measures = 1
        self.is_down = False
        self.scored = {}
        """The level that each remote entry's row had after the last run that ended."""

    def locator(self, name):
        return name.replace("site/get-", "site/get?key=").replace("site", self.url)

    def entries(self):
        """Yield each entry's key and level, in input order. None is an error."""
        for number, name in enumerate(self.manifest):
            is_unread = self.is_down and name.startswith("site")
            yield f"caption {number}", None if is_unread else self.files.get(name)
        for name in [*FILES[:2], *ARCHIVES]:
            if name in self.files:
                yield name, self.files[name]
            elif name.startswith("site") and self.is_down:
                yield name, None
            elif name in self.archives:
                yield from ((f"{name}/{m}", x) for m, x in dict(self.archives[name]).items())
                if name in self.damaged:
                    yield name, None

    def passed_over(self):
        listed = [m for name, m in self.archives.items() if not (self.is_down and "site" in name)]
        repeats = sum(len(members) - len(dict(members)) for members in listed)
        return {"hidden file": 1} | ({"replaced member": repeats} if repeats else {})


def png(level):
    data = io.BytesIO()
    Image.new("RGB", (4, 4), (level, 0, 0)).save(data, "png", compress_level=0)
    return data.getvalue()


def tar(members, is_damaged):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, level in members:
            entry = tarfile.TarInfo(name)
            entry.size = len(png(level))
            archive.addfile(entry, io.BytesIO(png(level)))
        end = archive.offset
    return data.getvalue()[: end if is_damaged else None]


class Runs(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.stack.enter_context(chdir(self.stack.enter_context(tempfile.TemporaryDirectory())))
        for folder in ("in", "listed", "site"):
            os.mkdir(folder)
            Path(folder, ".hidden").touch()
        self.server = self.stack.enter_context(serving(Path("site").absolute()))
        self.server.fault = self.answer
        self.model = Model(self.server.url)
        self.clock = 10**18
        for name, level in self.model.files.items():
            self.set_file(name, level)
        for name, members in self.model.archives.items():
            self.set_archive(name, members, False)

    def answer(self, method, path):
        if self.model.is_down:
            return 403
        return lambda handler: handler.answer(path.replace("?key=", "-"))

    def write(self, name, data):
        Path(name).write_bytes(data)
        self.clock += 10**9
        os.utime(name, ns=(self.clock, self.clock))

    def teardown(self):
        self.stack.close()

    @initialize(form=st.sampled_from(FORMATS))
    def first_run(self, form):
        self.output = f"r.{form}"
        self.run(workers=0)

    @rule(name=st.sampled_from(FILES), level=LEVELS)
    def set_file(self, name, level):
        self.model.files[name] = level
        self.write(name, png(level))

    @rule(name=st.sampled_from(FILES))
    def remove_file(self, name):
        self.model.files.pop(name, None)
        Path(name).unlink(missing_ok=True)

    @rule(name=st.sampled_from(ARCHIVES), members=MEMBERS, is_damaged=st.booleans())
    def set_archive(self, name, members, is_damaged):
        self.model.archives[name] = members
        (self.model.damaged.add if is_damaged else self.model.damaged.discard)(name)
        data = tar(members, is_damaged)
        self.write(name, gzip.compress(data) if name.endswith(".gz") else data)

    @rule(name=st.sampled_from(ARCHIVES[:2]))
    def remove_archive(self, name):
        self.model.archives.pop(name, None)
        Path(name).unlink(missing_ok=True)

    @rule(name=st.sampled_from(LISTED))
    def repeat_manifest_row(self, name):
        self.model.manifest.append(name)

    @rule()
    def add_measure(self):
        self.model.measures = min(self.model.measures + 1, len(MEASURES))

    @rule()
    def begin_or_end_outage(self):
        self.model.is_down = not self.model.is_down

    def score(self, workers=0, **options):
        """With no `workers`, score in this process, which is much quicker."""
        model = self.model
        lines = (f"{model.locator(name)},caption {n}\n" for n, name in enumerate(model.manifest))
        Path("m.csv").write_text("path,caption\n" + "".join(lines))
        with pytest.MonkeyPatch.context() as patch:
            if not workers:
                score_in_this_process(patch)
            return gv.score_dataset(
                ["in", model.locator("site/z.tar")],
                MEASURES[: model.measures],
                manifest="m.csv",
                remote=True,
                workers=workers or None,
                **options,
            )

    @rule(saved=st.integers(0, 4))
    def run_cut_short(self, saved):
        """The run dies with only some of its new rows in the journal."""
        record = Journal.record
        left = iter(range(saved))

        def record_or_die(journal, outcome):
            if next(left, None) is None:
                raise KeyboardInterrupt
            record(journal, outcome)

        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Journal, "record", record_or_die)
            return self.run(workers=0)
        self.model.scored = {key: ANY for key in self.model.scored if self.is_there(key)}
        return None

    def is_there(self, key):
        """A run that is cut short may have learnt that a listed file has gone."""
        return "site" in key or self.model.manifest[int(key.split()[1])] in self.model.files

    @rule(workers=st.sampled_from([0] * 10 + [1, 3]))
    def run(self, workers):
        model = self.model
        summary = self.score(workers, output=self.output)
        rows = summary.table.to_pylist()
        keys = [row["caption"] or row["path"].replace(model.url, "site") for row in rows]
        levels = {key: level_of(row) for key, row in zip(keys, rows)}
        expected = list(model.entries())
        # 1. Each entry has one row, in input order, and what is passed over is counted.
        assert keys[: len(expected)] == [key for key, _ in expected]
        assert summary.passed_over == model.passed_over()
        for (_, level), row in zip(expected, rows):
            # 2. `ok` means every measure, from the bytes as they now are.
            assert row["status"] == ("ok" if level else "error")
            assert not level or level_of(row) == level
            assert not level or all(row[m] is not None for m in MEASURES[: model.measures])
        # 3. An outage erases no score, and is reported.
        if model.is_down:
            assert summary.counts["error"] and summary.unverified >= len(model.scored)
            for key, level in model.scored.items():
                assert levels.get(key) is not None and levels[key] == level
        # 4. Other rows go, unless an outage hides whether their members are there.
        for key, row in list(zip(keys, rows))[len(expected) :]:
            assert model.is_down and key.startswith("site/z.tar/") and row["status"] == "error"
        # 5. A row has the settings that made it.
        for row in filter(level_of, rows):
            has = {name for name in MEASURES if row.get(name) is not None}
            assert set(json.loads(row["settings"])["measures"]) == has
        remote = {f"caption {n}" for n, name in enumerate(model.manifest) if "site" in name}
        model.scored = {k: x for k, x in levels.items() if x and (k in remote or "site/" in k)}
        self.rows = rows

    @rule(form=st.sampled_from(FORMATS), shards=st.integers(1, 3))
    def compare_with_fresh_shards(self, form, shards):
        """6. Any format, and any number of shards, give the same rows as a run with a history."""
        self.model.is_down = False
        self.run(workers=0)
        os.mkdir("parts")
        for number in range(shards):
            self.score(output=f"parts/{number}.{form}", shard=(number, shards))
        merged = gv.merge_results(f"parts/*.{form}").table.to_pylist()
        # A row keeps the float32 mean that it got before more measures were added.
        assert merged == [
            {k: pytest.approx(x, abs=1e-5) if isinstance(x, float) else x for k, x in row.items()}
            for row in self.rows
        ]
        shutil.rmtree("parts")


def level_of(row):
    return row["vividness_mean"] and round(255 * row["vividness_mean"])


TestRuns = Runs.TestCase
TestRuns.settings = settings(
    max_examples=int(os.environ.get("GPUVIVID_TEST_EXAMPLES", 25)),
    stateful_step_count=25,
    phases=[Phase.generate, Phase.shrink]
    if "GPUVIVID_TEST_EXAMPLES" in os.environ
    else [Phase.generate],
)
