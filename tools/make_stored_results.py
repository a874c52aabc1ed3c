"""Has an earlier release write the results and the journal that the tests must still open.

usage: python tools/make_stored_results.py OLD_PYTHON FOLDER

OLD_PYTHON has that release installed. The dataset is `tests.support.stored_dataset`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.stored_dataset import ARGUMENTS, write_dataset

# The run is killed as it is about to write its outputs, so that every row is in its journal.
_KILLED = """
import os, signal, sys
from gpuvivid.cli import main
os.replace = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""

python = os.path.abspath(sys.argv[1])
target = Path(sys.argv[2]).absolute()
target.mkdir(parents=True, exist_ok=True)
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    write_dataset()
    for form in ("csv", "jsonl", "parquet"):
        outputs = ["-o", f"r.{form}", "--per-frame", f"f.{form}"]
        subprocess.run([python, "-m", "gpuvivid", "score", *ARGUMENTS, *outputs])
        shutil.copy(f"r.{form}", target)
        shutil.copy(f"f.{form}", target)
    outputs = ["-o", "cut.csv", "--per-frame", "cut-frames.csv"]
    subprocess.run([python, "-c", _KILLED, "score", *ARGUMENTS, *outputs])
    shutil.copy(".cut.csv.gpuvivid-journal", target / "journal.sqlite")
