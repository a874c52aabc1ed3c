"""Installs the package as users do, outside the checkout, and runs the docs and notebooks."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import version

import nbformat
import pytest
from nbclient import NotebookClient

import gpuvivid as gv
from tests.support.images import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
UV = [sys.executable, "-m", "uv", "--quiet"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, requirement, **variables):
    """A new environment that borrows the dependencies, but not the package, from this one."""
    run(*UV, "venv", "--python", sys.executable, folder / "venv")
    environment = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "GPUVIVID_BACKEND")
    }
    python = folder / "venv/bin/python"
    run(
        *UV,
        "pip",
        "install",
        "--no-deps",
        "--python",
        python,
        requirement,
        env=environment | variables,
    )
    next(folder.glob("venv/lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    shutil.copytree(EXAMPLES, folder / "examples")
    return {"cwd": folder, "env": environment | {"PATH": f"{python.parent}:{os.environ['PATH']}"}}


def snippets(page, language):
    return "\n".join(
        re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    )


def test_the_docs_run_from_an_installed_wheel(tmp_path):
    # Sharing the Makefile's build folder saves compiling the extension again.
    run(
        *UV,
        "build",
        "--wheel",
        "--no-build-isolation",
        "--python",
        sys.executable,
        "-C",
        "build-dir=build/native",
        "--out-dir",
        tmp_path,
        ROOT,
    )
    user = install(tmp_path, next(tmp_path.glob("*.whl")))
    assert re.search(r"native +works", run("gpuvivid", "doctor", **user))
    script = (
        "from gpuvivid.engine.cuda import codegen; print(codegen.__file__, "
        "codegen.header('cuda/histograms.h'))"
    )
    assert run("python", "-c", script, **user).startswith(str(tmp_path))
    for page in PAGES:
        printed = run("sh", "-e", "-c", snippets(page, "sh"), **user)
        printed += run("python", "-W", "error::UserWarning", "-c", snippets(page, "python"), **user)
        if page.name == "README.md":
            assert set(snippets(page, "text").split("\n")) - {""} == set(printed.splitlines())
    assert (tmp_path / "report.html").exists() and (tmp_path / "segments.csv").exists()


def test_a_git_install_with_no_compiler_runs_on_numpy(tmp_path):
    clone = tmp_path / "clone"
    for name in ("gpuvivid", "kernels"):
        shutil.copytree(
            ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__", "*.so")
        )
    for name in ("pyproject.toml", "CMakeLists.txt", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    commit = (
        "git init -q && git add . && git -c user.name=test -c "
        "user.email=test@localhost commit -qm test"
    )
    run("sh", "-c", commit, cwd=clone)
    user = install(tmp_path, f"git+{clone.as_uri()}", CXX="/bin/false")
    assert re.search(r"native +absent", run("gpuvivid", "doctor", **user))
    assert ",ok," in run("gpuvivid", "score", "examples/flight.mp4", "--frames", "2", **user)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    assert any(cell.get("outputs") for cell in notebook.cells), "run make pictures"
    assert path.stat().st_size < 1e6
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if "GpuvividWarning" in output.get("text", "")]


def test_the_reference_names_the_whole_public_interface():
    text = (ROOT / "docs/python.md").read_text()
    assert not [name for name in gv.__all__ if not re.search(rf"\b{name}\b", text)]
    assert gv.__version__ == version("gpuvivid")


def test_links_between_pages_hold():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower(), (
                page.name,
                anchor,
            )
