"""Runs pytest with another build of gpuvivid._native, leaving the installed one in place.

Usage: pytest_with_extension.py BUILD_FOLDER [pytest's arguments]
"""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

MODULE = "gpuvivid._native"


class WithoutCuda:
    """Leaves CUDA out of the tests that loop over every engine.

    NVRTC cannot find its own libraries once AddressSanitizer is preloaded.
    """

    def pytest_sessionstart(self) -> None:
        from tests.support import images

        every_engine = images.engines
        images.engines = lambda: [engine for engine in every_engine() if engine != "cuda"]


def main() -> int:
    folder, *arguments = sys.argv[1:]
    (library,) = Path(folder).resolve().glob("_native.*.so")
    spec = importlib.util.spec_from_file_location(MODULE, library)
    sys.modules[MODULE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[MODULE])
    # The programs that tests start, such as compilers, are not the ones being checked.
    os.environ.pop("LD_PRELOAD", None)
    return pytest.main(arguments, plugins=[WithoutCuda()])


if __name__ == "__main__":
    sys.exit(main())
