"""gpuvivid doctor"""

import math
import platform
from argparse import ArgumentParser, Namespace
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from gpuvivid.arrays.requests import make_request
from gpuvivid.cli.terminal import print_table
from gpuvivid.engine import choice, cost
from gpuvivid.engine.cores import usable_cores
from gpuvivid.engine.picture import Picture, packed_layout, storage_of
from gpuvivid.engine.program import program_for
from gpuvivid.engine.self_test import self_test
from gpuvivid.errors import BackendError
from gpuvivid.version import __version__


def add_arguments(parser: ArgumentParser) -> None:
    pass


def _installed(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


def _what_auto_does(working: set[str]) -> str:
    auto = choice.Auto(usable_cores())
    if "cuda" not in working:
        return f"auto uses {auto.cpu.name}, since there is no working GPU."
    lines = [
        "auto uses cuda for arrays that are on a GPU. Files and host arrays use "
        f"{auto.cpu.name}, unless copying them up saves time:"
    ]
    for kind, dtype in (("8-bit", np.dtype("u1")), ("float", np.dtype("f4"))):
        encoding = storage_of(dtype, "rgb")
        picture = Picture((np.empty((1, 2160, 3840, 3), dtype),), packed_layout(3), encoding)
        for measures in ("vividness", "li_vividness", "all"):
            steps = len(program_for(make_request(measures), encoding).steps)
            saved = cost.seconds_saved(picture, steps, 0, auto.cpu)
            if saved > 0:
                count = math.ceil(cost.START_SECONDS / saved)
                verdict = f"cuda saves {1e3 * saved:.0f} ms; {count} such frames repay its start"
            else:
                verdict = f"{auto.cpu.name}, since cuda would lose {-1e3 * saved:.0f} ms"
            lines.append(f"  4K {kind}, {measures}: {verdict}")
    return "\n".join(lines)


def run(args: Namespace) -> int:
    rows = []
    for name in choice.NAMES:
        try:
            backend = choice.load(name, usable_cores())
            self_test(backend)
            rows.append([name, "works", f"passed its self-test; {backend.describe()}"])
        except BackendError as error:
            rows.append(
                [
                    name,
                    "absent" if isinstance(error, choice.NotInstalledError) else "BROKEN",
                    str(error),
                ]
            )
    print(
        f"gpuvivid {__version__}, Python {platform.python_version()}, "
        f"{platform.machine()}, {usable_cores()} cores"
    )
    print(", ".join(map(_installed, ("numpy", "av", "pillow", "pyarrow", "ray"))) + "\n")
    print_table(["back end", "state", "details"], rows)
    print("\n" + _what_auto_does({name for name, state, _ in rows if state == "works"}))
    return int(any(state == "BROKEN" for _, state, _ in rows))
