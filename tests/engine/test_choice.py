import os
import subprocess
import sys

import pytest

import gpuvivid as gv
from gpuvivid.engine import choice
from gpuvivid.engine.cuda.backend import CudaBackend
from tests.support.images import photo


@pytest.fixture(autouse=True)
def fresh_choice(monkeypatch):
    monkeypatch.delenv("GPUVIVID_BACKEND")
    choice.forget_choice()
    yield
    choice.forget_choice()


@pytest.fixture
def wrong_cuda(monkeypatch):
    score = CudaBackend.score

    def off_by_one(self, picture, program):
        totals = score(self, picture, program)()
        totals.slots[0, 200] += 1
        return lambda: totals

    monkeypatch.setattr(CudaBackend, "score", off_by_one)


def test_auto_takes_cuda_and_the_environment_overrides_it(monkeypatch):
    assert choice.get_backend().name == "cuda"
    monkeypatch.setenv("GPUVIVID_BACKEND", "numpy")
    assert (choice.get_backend().name, choice.get_backend("native").name) == ("numpy", "native")


def test_a_wrong_answer_from_cuda_falls_back_with_one_warning(wrong_cuda):
    with pytest.warns(gv.GpuvividWarning, match="self-test") as caught:
        scores = [gv.score(photo(), threads=n).overall for n in (1, 2)]
    assert len(caught) == 1 and set(scores) == {gv.score(photo(), backend="numpy").overall}
    with pytest.raises(gv.BackendError, match="self-test"):
        gv.score(photo(), backend="cuda")


def test_doctor_tests_each_back_end(cli, request):
    status, out, _ = cli("doctor")
    assert status == 0 and out.count("passed its self-test") == 3 and "auto uses cuda" in out
    request.getfixturevalue("wrong_cuda")
    status, out, _ = cli("doctor")
    assert status == 1 and "BROKEN" in out and "auto uses native" in out


@pytest.mark.parametrize(
    ("hidden", "chosen", "advice"),
    [("", "native", "nvidia-smi"), ("cupy gpuvivid._native", "numpy", "cuda12 or cuda13")],
)
def test_absent_back_ends_are_passed_over_in_silence(hidden, chosen, advice):
    script = f"""
import sys
sys.modules.update(dict.fromkeys({hidden!r}.split()))
from gpuvivid.engine.choice import get_backend
print(get_backend().name, flush=True)
get_backend("cuda")"""
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    assert done.stdout.strip() == chosen and advice in done.stderr and "Warning" not in done.stderr


@pytest.mark.parametrize("options", [{"backend": "gpu"}, {"threads": 0}, {"threads": 1.5}])
def test_bad_choices_are_refused(options):
    with pytest.raises(ValueError, match=r"back end|threads"):
        gv.score(photo(), **options)
