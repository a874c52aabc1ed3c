"""What the CUDA kernels cost, as far as that shows with no GPU. It runs on the tests' emulator."""

import heapq
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gpuvivid as gv
from benchmarks.harness import Row, median_times, within
from tests import cuda_emulator


def listing_of(call: Callable[[], object], name: str) -> list[str]:
    """The sm_86 code of the kernel that `call` launches."""
    from cupy.cuda import compiler

    cuda_emulator.log.clear()
    call()
    launch = next(e for e in cuda_emulator.log if e.kind == "launch" and e.name == name)
    toolkit = next(path for folder in sys.path for path in Path(folder).glob("nvidia/cu13"))
    with tempfile.NamedTemporaryFile() as file:
        file.write(compiler.compile_using_nvrtc(*launch.source, "86")[0] + b"\0")
        file.flush()
        text = subprocess.check_output([toolkit / "bin/nvdisasm", "-c", file.name], text=True)
    found = re.findall(r"^(\.L_\w+:)|/\*[0-9a-f]{4,}\*/\s+(.*?) ?;", text, re.MULTILINE)
    return [label or instruction for label, instruction in found]


def shortest_turn(listing: list[str], marker: str, count: int) -> list[str]:
    """The fewest instructions round a loop that loads a pixel and has `count` of the `marker`."""
    labels = {line[:-1]: i for i, line in enumerate(listing) if line.endswith(":")}

    def following(i: int) -> list[int]:
        line = listing[i]
        if jump := re.search(r"\bBRA\b.*\((\.L_\w+)\)", line):
            return [labels[jump[1]], *[i + 1] * bool(re.search(r"^@|P\d,", line))]
        return [] if re.match(r"EXIT|RET|CALL", line) or i + 1 == len(listing) else [i + 1]

    turns = []
    for head in {j for i in range(len(listing)) for j in following(i) if j <= i}:
        queue, seen = [(0, head, 0, False, ())], set()
        while queue:
            length, i, marks, loaded, path = heapq.heappop(queue)
            if i == head and path:
                if marks == count and loaded:
                    turns.append([listing[j] for j in path if not listing[j].endswith(":")])
                    break
            elif (i, marks, loaded) not in seen and marks <= count:
                seen.add((i, marks, loaded))
                line = listing[i]
                after = marks + bool(re.search(marker, line)), loaded or "LDG" in line, (*path, i)
                for j in following(i):
                    heapq.heappush(queue, (length + (line[-1] != ":"), j, *after))
    return min(turns, key=len)


def _counted(work: str, count: float, target: int, note: str = "") -> Row:
    return Row(
        f"CUDA: {work}",
        f"{count:.0f} instructions a pixel{note}",
        "",
        "",
        f"{target} at most",
        count <= target,
    )


def rows() -> Iterator[Row]:
    cuda_emulator.install()
    import cupy

    random = np.random.default_rng(0)
    image = cupy.asarray(random.integers(0, 256, (256, 256, 3), np.uint8))
    planes = gv.Planes(image[..., 0].copy(), image[::2, ::2, :2].copy())
    for work, source, target in (
        ("8-bit RGB histogram", image, 60),
        ("NV12 histogram", planes, 55),
    ):
        listing = listing_of(partial(gv.score, source), "gv_histograms")
        yield _counted(work, len(shortest_turn(listing, r"ATOMS\.(ADD|POPC)", 4)) / 4, target)
    turn = shortest_turn(listing_of(partial(gv.pixel_map, image), "gv_transform"), "STG", 1)
    loads = sum(bool(re.search(r"\bLD[GL]?\b", line)) for line in turn)
    row = _counted("map", len(turn), 100, f", with {loads} loads")
    yield row._replace(target="100 at most, and 3", met=row.met and loads == 3)
    gv.score(image, "all")
    counters = next(e.counters for e in reversed(cuda_emulator.log) if e.kind == "launch")
    slots = sum(
        len(s.counts) + 2 for s in gv.score(image[:1], "all").values() if s.counts is not None
    )
    beyond = max(slots - counters.dynamic_bytes // 2, 0)
    yield Row(
        "CUDA: `all`", f"{beyond} of {slots:,} slots in global memory", "", "", "none", not beyond
    )

    small = image[:64, :64].copy()
    host = small.get()
    with cuda_emulator.idle(partial(gv.score, small)):
        ours, native = median_times(
            partial(gv.score, small), partial(gv.score, host, backend="native")
        )
    yield within(
        "CUDA: Python's share of a call on 64×64", ours, "a whole `native` call", native, 2
    )


if __name__ == "__main__":
    print(json.dumps(list(rows())))
