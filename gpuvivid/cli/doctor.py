"""gpuvivid doctor"""

import platform
from argparse import ArgumentParser, Namespace
from importlib.metadata import PackageNotFoundError, version

from gpuvivid.cli.terminal import print_table
from gpuvivid.engine import choice
from gpuvivid.engine.cores import usable_cores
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
    print(f"\nauto uses {next((name for name, state, _ in rows if state == 'works'), 'nothing')}.")
    return int(any(state == "BROKEN" for _, state, _ in rows))
