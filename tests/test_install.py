"""The package as a user gets it: installed outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from tests.studies import ROOT


def run(*command, cwd):
    # With bytecode, only the first command has to compile the libraries.
    dropped = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "GIT_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def snapshot(folder):
    """A repository of the working tree, less what git ignores, so that no stale build can supply a file."""
    for name in run("git", "ls-files", "-coz", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.mark.slow
@pytest.mark.needs("git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_run_and_report_work_when_installed(tmp_path, source):
    repository, programs = snapshot(tmp_path / "source"), tmp_path / "venv/bin"
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    if source == "wheel":  # with nothing but the dependencies that it declares
        run(programs / "pip", "wheel", "--no-deps", "--wheel-dir", "dist", repository, cwd=tmp_path)
        run(programs / "pip", "install", "--no-compile", *(tmp_path / "dist").glob("*.whl"), cwd=tmp_path)
    else:  # which borrows them, to save a minute
        run(programs / "pip", "install", "--no-deps", f"git+{repository.as_uri()}", cwd=tmp_path)
        (own,) = (tmp_path / "venv/lib").glob("python*/site-packages")
        (own / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.rmtree(repository)

    package = Path(run(programs / "python", "-c", "import rsdist; print(*rsdist.__path__)", cwd=tmp_path).strip())
    assert package.is_relative_to(tmp_path / "venv")
    assert (package / "py.typed").exists() and json.loads((package / "study/study.schema.json").read_text())
    run(programs / "rsdist", "init", "my study", cwd=tmp_path)
    result = json.loads(run(programs / "rsdist", "run", "my study/study.yaml", "--json", cwd=tmp_path))
    assert (result["failed"], result["best"]["objective"]) == (0, pytest.approx(25.13, abs=0.02))
    run(programs / "rsdist", "report", "my study/study.yaml", cwd=tmp_path)
    assert "<svg" in (tmp_path / "my study/study.report.html").read_text()
