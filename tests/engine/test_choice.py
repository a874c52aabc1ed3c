import os
import subprocess
import sys

import cupy
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.color.encoding import Encoding
from gpuvivid.engine import choice
from gpuvivid.engine.cuda.cuda_backend import CudaBackend
from gpuvivid.engine.devices import visible_gpus
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from tests.support.images import EXAMPLES, photo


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


def test_the_environment_overrides_auto(monkeypatch):
    assert choice.get_backend().name == "auto"
    monkeypatch.setenv("GPUVIVID_BACKEND", "numpy")
    assert (choice.get_backend().name, choice.get_backend("native").name) == ("numpy", "native")


def _picture(dtype, channels_first=False):
    array = np.empty((1, 3, 2160, 3840) if channels_first else (1, 2160, 3840, 3), dtype)
    array = np.moveaxis(array, 1, -1) if channels_first else array
    return Picture((array,), packed_layout(3), storage_of(array.dtype, "rgb"))


def test_auto_goes_by_where_the_pixels_are_and_what_the_work_costs(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    auto = choice.get_backend(threads=2)
    many_cores = choice.get_backend(threads=64)
    deep = _picture("u2")
    assert auto.suited_to(_picture("u1"), 1, repeats=1e6).name == "native"
    assert auto.suited_to(deep, 50).name == "native"  # one picture does not repay the start
    assert auto.suited_to(deep, 50, repeats=100).name == "cuda"
    assert auto.suited_to(deep, 50).name == "cuda"
    assert many_cores.suited_to(deep, 50).name == "native"
    assert auto.suited_to(_picture("f4", channels_first=True), 50).name == "native"
    small = Picture((cupy.zeros((1, 2, 2, 3), "u1"),), packed_layout(3), Encoding())
    assert many_cores.suited_to(small, 1).name == "cuda"


def test_host_work_does_not_even_import_cupy(tmp_path):
    script = f"""
import sys, numpy as np, gpuvivid as gv
image = np.zeros((2160, 3840, 3), np.uint8)
gv.score(image, "all"), gv.vibrancy(image, 1), gv.pixel_map(image), gv.characterize(image)
gv.score_file("{EXAMPLES}/flight.mp4"), gv.score_dataset("{EXAMPLES}")
assert "cupy" not in sys.modules"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, env={**os.environ, "CUDA_VISIBLE_DEVICES": "0"}
    )


@pytest.mark.parametrize(
    ("listed", "names"), [("3,1", ["3", "1"]), ("", []), ("0,-1,2", ["0"]), ("GPU-1a", ["GPU-1a"])]
)
def test_gpus_are_listed_as_cuda_would(monkeypatch, listed, names):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert visible_gpus() == names


def test_a_wrong_answer_from_cuda_falls_back_with_one_warning(wrong_cuda):
    with pytest.warns(gv.GpuvividWarning, match="self-test") as caught:
        scores = [gv.score(cupy.asarray(photo()), threads=n).overall for n in (1, 2)]
    assert len(caught) == 1 and set(scores) == {gv.score(photo(), backend="numpy").overall}
    with pytest.raises(gv.BackendError, match="self-test"):
        gv.score(photo(), backend="cuda")


def test_doctor_tests_each_back_end(cli, request):
    status, out, _ = cli("doctor")
    assert (
        status == 0
        and out.count("passed its self-test") == 3
        and "auto uses cuda for arrays" in out
    )
    assert "4K 8-bit, vividness: native" in out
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
print(get_backend().cpu.name, flush=True)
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
