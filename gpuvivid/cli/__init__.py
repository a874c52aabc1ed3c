"""The command line. Each command's module has `add_arguments(parser)` and `run(args)`."""

import argparse
import gc
import os
import sys
import warnings
from importlib import import_module
from typing import NoReturn

from gpuvivid.errors import BackendError, GpuvividWarning, MediaError, unknown
from gpuvivid.tables.columns import keep_pandas_out
from gpuvivid.version import __version__

COMMANDS = {
    "score": "Score images, videos, folders and datasets",
    "merge": "Join the outputs of a run's shards",
    "select": "Pick files from results",
    "report": "Make an HTML report of results",
    "compare": "Show how each measure differs between two files or two sets of results",
    "map": "Draw a measure's value at each pixel",
    "characterize": "Describe an image's luminance, saturation and hue",
    "enhance": "Change how vivid an image, a video or a folder of them looks",
    "lut": "Write an edit as a .cube file, for editors and FFmpeg",
    "evaluate": "Rank the measures against visual ratings",
    "measures": "List the measures",
    "doctor": "Check which back ends work",
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Imports and listings make many objects and little garbage."""
_FAILED = 1
_WRONG_CALL = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141
_EXIT_CODES = "Exit status: 0 done; 1 some file failed or a gate was met; 2 the call was wrong."


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors point to --help, and do not print the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(_WRONG_CALL, f"{self.prog}: {message}\nSee `{self.prog} --help`.\n")


def _run_command(name: str, arguments: list[str], owns_process: bool) -> int:
    module = import_module(f"{__name__}.{name}")  # only this command's imports are paid for
    parser = _Parser(
        f"gpuvivid {name}", description=COMMANDS[name] + ".", epilog=_EXIT_CODES, allow_abbrev=False
    )
    module.add_arguments(parser)
    parser.set_defaults(owns_process=owns_process)
    return int(module.run(parser.parse_intermixed_args(arguments)))


def _run(arguments: list[str], owns_process: bool) -> int:
    if arguments and arguments[0] in COMMANDS:
        return _run_command(arguments[0], arguments[1:], owns_process)
    if arguments and not arguments[0].startswith("-"):
        raise unknown("command", arguments[0], COMMANDS)
    parser = _Parser("gpuvivid", description=import_module("gpuvivid").__doc__, epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"gpuvivid {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    parser.parse_args(arguments)
    parser.print_help(sys.stderr)
    return _WRONG_CALL


def _fail(message: object, status: int) -> int:
    from gpuvivid.cli.terminal import say

    say(f"gpuvivid: {message}")
    return status


def _print_warning(message: object, *_: object, **__: object) -> None:
    print(f"gpuvivid: warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Without `arguments`, it reads `sys.argv` and may change process-wide settings for speed.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads only slow the start
    owns_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        keep_pandas_out()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(action="default", category=GpuvividWarning):
        warnings.showwarning = _print_warning
        try:
            status = _run(arguments, owns_process)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            # Python flushes standard output at exit, which would fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except KeyboardInterrupt:
            return _fail("interrupted", _INTERRUPTED)
        except MediaError as error:
            return _fail(error, _FAILED)
        except (ValueError, BackendError) as error:
            return _fail(error, _WRONG_CALL)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            status = _WRONG_CALL if isinstance(error, FileNotFoundError) else _FAILED
            return _fail(f"{where}{error.strerror or error}", status)
