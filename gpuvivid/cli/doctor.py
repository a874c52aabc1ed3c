"""The `gpuvivid doctor` command."""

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


def _package_version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


def _explain_auto(has_gpu: bool) -> str:
    """Say which back end `auto` picks on this machine, for some typical inputs."""
    auto = choice.Auto(usable_cores())
    if not has_gpu:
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
                decision = f"cuda saves {1e3 * saved:.0f} ms; {count} such frames repay its start"
            else:
                decision = f"{auto.cpu.name}, since cuda would lose {-1e3 * saved:.0f} ms"
            lines.append(f"  4K {kind}, {measures}: {decision}")
    return "\n".join(lines)


def _check_backend(name: str) -> tuple[str, str]:
    """Run a back end's self-test, and return its state and the details."""
    try:
        backend = choice.load(name, usable_cores())
        self_test(backend)
        return "works", f"passed its self-test; {backend.describe()}"
    except choice.NotInstalledError as error:
        return "absent", str(error)
    except BackendError as error:
        return "BROKEN", str(error)


def run(args: Namespace) -> int:
    """Print the versions and each back end's state, and return 1 if one is broken."""
    states = {}
    rows = []
    for name in choice.NAMES:
        states[name], details = _check_backend(name)
        rows.append([name, states[name], details])
    print(
        f"gpuvivid {__version__}, Python {platform.python_version()}, "
        f"{platform.machine()}, {usable_cores()} cores"
    )
    print(", ".join(map(_package_version, ("numpy", "av", "pillow", "pyarrow", "ray"))) + "\n")
    print_table(["back end", "state", "details"], rows)
    print("\n" + _explain_auto(has_gpu=states.get("cuda") == "works"))
    return 1 if "BROKEN" in states.values() else 0
