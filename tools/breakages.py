"""Breaks the code in one way after another, and fails if the tests do not notice.

An argument chooses the breakages whose names start with it, such as `run`.
"""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_CUDA, _ORDER = "gpuvivid/engine/cuda/", "tests/engine/test_cuda_order.py"
_RACES = "tests/engine/test_cuda_code.py -k thread"
_MODEL = "tests/dataset/test_run_model.py"
_SCORES = "tests/arrays/test_scoring.py -k cuda"
_FUSED = "gpuvivid/arrays/tensors/fused.py"
_TENSORS = "tests/engine/test_cuda_tensor_work.py"
_PREPARED = "tests/engine/test_cuda_prepared_launches.py"
# The file, its right text, the wrong text, and the tests that must notice.
BREAKAGES = {
    "an upload is freed while in use": (
        _CUDA + "score_launch.py",
        "stream, (picture, launch))",
        "stream, launch)",
        _ORDER,
    ),
    "kernels run on the current device": (
        _CUDA + "cuda_backend.py",
        "None if picture.on_host else picture.arrays[0].device.id",
        "None",
        _ORDER,
    ),
    "an upload is not waited for": (
        _CUDA + "cuda_backend.py",
        "cupy.cuda.get_current_stream().wait_event(uploaded)",
        "pass",
        _ORDER,
    ),
    "tables are not waited for": (_CUDA + "job.py", "table, blocking=True", "table", _ORDER),
    "NVDEC's frame is not waited for": (
        "gpuvivid/media/video/nvdec.py",
        "cupy.cuda.get_current_stream().wait_event(",
        "(",
        "tests/media/test_nvdec.py -k stay",
    ),
    "blocks race on the counts": (
        "kernels/cuda/histograms.h",
        "atomicAdd(&totals[i], u64(count))",
        "totals[i] += count",
        _RACES,
    ),
    "blocks race on the sums": (
        "kernels/cuda/histograms.h",
        "atomicAdd(&sums[1 + 2 * thread], ",
        "sums[1 + 2 * thread] += (",
        _RACES,
    ),
    "threads race on a plot": (
        "kernels/cuda/window_counts.h",
        "atomicAdd(&counts[triangle_cell(low, high)], 1u)",
        "++counts[triangle_cell(low, high)]",
        _RACES,
    ),
    "blocks race on a plot": (
        "kernels/cuda/window_counts.h",
        "atomicAdd(&totals[total], ",
        "totals[total] += (",
        _RACES,
    ),
    "threads race on packed counts": (
        "kernels/cuda/histograms.h",
        "atomicAdd(&counts[slot >> 1], ",
        "counts[slot >> 1] += (",
        _RACES,
    ),
    "a download is not waited for": (
        _CUDA + "score_launch.py",
        "and not done.done:",
        "and False:",
        _ORDER,
    ),
    "totals are zeroed on another stream": (
        _CUDA + "score_launch.py",
        "0, self.bytes, stream.ptr)",
        "0, self.bytes, 0)",
        _ORDER,
    ),
    "a foreign array is read on the wrong device": (
        "gpuvivid/arrays/buffers.py",
        "Device(cupy.cuda.runtime.pointerGetAttributes(address).device)",
        "Device()",
        _ORDER,
    ),
    "a result is handed over on the wrong device": (
        "gpuvivid/arrays/buffers.py",
        "with on_device_of(array):\n        return sys",
        "with nullcontext():\n        return sys",
        "tests/arrays/test_everyday.py -k handed",
    ),
    "shared memory is too small": (
        _CUDA + "score_launch.py",
        "_shared_bytes = 4 * (",
        "_shared_bytes = 3 * (",
        _SCORES,
    ),
    "a spoilt worker lives on": (
        "gpuvivid/dataset/workers/worker.py",
        "if is_device_fault(error):",
        "if False:",
        "tests/dataset/test_gpus.py -k sticky",
    ),
    "gpu: the backward pass waits": (
        _FUSED,
        "Upstream._make(None if a is None else beside(a, out) for a in upstream)",
        "Upstream._make(a if a is None else beside(beside(a, np.empty(0)), out) for a in upstream)",
        _TENSORS,
    ),
    "gpu: a map waits to check its samples": (
        _FUSED,
        "picture = given.picture if image.is_cpu else unchecked(given.picture)",
        "picture = given.picture",
        _TENSORS,
    ),
    "gpu: the backward pass is on another stream": (
        _FUSED,
        "callers_stream(image):\n        given = _read(image, mask, settings)\n        per_pixel",
        "callers_stream(None):\n        given = _read(image, mask, settings)\n        per_pixel",
        _TENSORS,
    ),
    "gpu: the forward pass is on another stream": (
        _FUSED,
        "callers_stream(image):\n        given = _read(image, mask, settings)\n        in_order",
        "callers_stream(None):\n        given = _read(image, mask, settings)\n        in_order",
        _TENSORS,
    ),
    "gpu: counts leave no room for static shared memory": (
        _CUDA + "score_launch.py",
        "shared_limit - _STATIC_SHARED_BYTES * accumulators - 64",
        "shared_limit",
        _PREPARED + " -k shared",
    ),
    "gpu: a launch is reused at another alignment": (
        _CUDA + "score_launch.py",
        "address & 15",
        "0",
        _PREPARED + " -k reused",
    ),
    "run: URLs that differ in their query are one file": (
        "gpuvivid/dataset/sources/identity.py",
        "location = storable(unsigned_url(url))",
        "location = _format_2_name(url)",
        _MODEL,
    ),
    "run: an outage erases scores": (
        "gpuvivid/dataset/results/assembly.py",
        "np.where(has_failed & ~has_scores, failures, rows)",
        "np.where(has_failed, failures, rows)",
        _MODEL,
    ),
    "run: a row that lacks a measure stays ok": (
        "gpuvivid/dataset/results/stored.py",
        "is_whole &= _truths(scores[measure].is_valid())",
        "pass",
        _MODEL,
    ),
    "run: a repeated manifest row vanishes": (
        "gpuvivid/dataset/sources/inputs.py",
        "if not is_new and request is None:",
        "if not is_new:",
        _MODEL,
    ),
    "run: rows stay for members that have gone": (
        "gpuvivid/dataset/results/retention.py",
        "if scope and not scope.is_local_folder:",
        "if False:",
        _MODEL,
    ),
    "run: a repeated member is the first one": (
        "gpuvivid/dataset/planning.py",
        "if entry.repeat:",
        "if False:",
        _MODEL,
    ),
}


def passes(tests: str) -> bool:
    status = subprocess.run(
        [sys.executable, "-m", "pytest", "-qx", *tests.split()], cwd=ROOT, capture_output=True
    ).returncode
    if status > 1:  # a crash, which is negative, is one way to notice
        sys.exit(f"pytest {tests} ended with status {status}")
    return status == 0


def is_noticed(file: str, right: str, wrong: str, tests: str) -> bool:
    path, text = ROOT / file, (ROOT / file).read_text()
    if text.count(right) != 1:
        sys.exit(f"{file} no longer has {right!r} once; update tools/breakages.py")
    kept = Path(shutil.copy2(path, f"{path}.unbroken"))
    try:
        path.write_text(text.replace(right, wrong))
        return not passes(tests)
    finally:
        kept.replace(path)


def main() -> None:
    chosen = {
        name: row for name, row in BREAKAGES.items() if name.startswith(" ".join(sys.argv[1:]))
    }
    if failing := [tests for tests in {row[3] for row in chosen.values()} if not passes(tests)]:
        sys.exit(f"these fail with nothing broken: {failing}")
    missed = 0
    for name, breakage in chosen.items():
        noticed = is_noticed(*breakage)
        missed += not noticed
        print(f"{'noticed  ' if noticed else 'UNNOTICED'} {name}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
