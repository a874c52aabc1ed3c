"""The recipes of docs/datasets.md, through the real Data-Juicer and `datasets`."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("data_juicer"), reason="run `make test-data-juicer`"
)

# Data-Juicer installs what it misses, and has no switch for that.
_SEALED = """
import sys
def refuse(event, arguments):
    installs = event == "subprocess.Popen" and "install" in str(arguments[1])
    peer = event == "socket.getaddrinfo" and arguments
    peer = arguments[1] if event == "socket.connect" else peer
    if installs or (isinstance(peer, tuple) and peer and peer[0] != "127.0.0.1"):
        raise PermissionError(f"refused: {event} {arguments}")
sys.addaudithook(refuse)
"""
_OFFLINE = "HF_HUB_OFFLINE HF_DATASETS_OFFLINE HF_HUB_DISABLE_TELEMETRY PIP_NO_INDEX UV_OFFLINE"


def run(script, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    environment = (
        os.environ
        | dict.fromkeys(_OFFLINE.split(), "1")
        | {"HOME": str(folder), "HF_HOME": str(folder)}
    )
    done = subprocess.run(
        [sys.executable, "-c", _SEALED + script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def recipe(language):
    return re.search(
        rf"```{language}\n(.*?)```", (ROOT / "docs/datasets.md").read_text(), re.DOTALL
    )[1]


def test_the_recipe_keeps_what_is_in_range(tmp_path):
    samples = {
        "vivid": {"images": ["examples/balloons.jpg"], "videos": ["examples/flight.mp4"]},
        "grey": {"images": ["examples/grey.jpg"], "videos": []},
        "one of two": {"images": ["examples/grey.jpg", "examples/balloons.jpg"], "videos": []},
        "dull clip": {"images": [], "videos": ["examples/dawn.mp4"]},
        "unreadable": {"images": ["samples.jsonl"], "videos": []},
        "text alone": {"images": [], "videos": []},
    }
    lines = (json.dumps({"text": text, **files}) for text, files in samples.items())
    (tmp_path / "samples.jsonl").write_text("\n".join(lines))
    (tmp_path / "recipe.yaml").write_text(recipe("yaml"))
    run(
        "from data_juicer.tools.process_data import main\n"
        "sys.argv[1:] = '--config', 'recipe.yaml'; main()",
        tmp_path,
    )
    kept = [
        json.loads(line)["text"] for line in (tmp_path / "out/kept.jsonl").read_text().splitlines()
    ]
    assert kept == ["vivid", "one of two", "text alone"]


def test_datasets_map(tmp_path):
    start = "import datasets, gpuvivid as gv\n"
    files = {"image": ["examples/grey.jpg", "examples/balloons.jpg"]}
    start += f"dataset = datasets.Dataset.from_dict({files})\n"
    assert run(start + recipe("py") + "print(list(dataset['vividness']))", tmp_path).startswith(
        "[0.258"
    )
