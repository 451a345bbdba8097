"""Running commands under PBS and on macOS, as far as stand-ins can show it."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from rsdist.simulator.directory import STDOUT_FILE
from rsdist.simulator.execution.leftovers import Watch
from rsdist.simulator.execution.shell import Shell

RUN = """
import os, pathlib, sys
from tests.simulator.test_process import run
run(f"{sys.executable} -S -c 'import os; print(os.getsid(0), os.getpgid(0))'", pathlib.Path(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("environment", "stays"), [("PBS_BATCH", True), ("PBS_INTERACTIVE", False)])
def test_a_simulator_stays_in_the_session_by_which_pbs_knows_its_job(tmp_path, environment, stays):
    subprocess.run([sys.executable, "-c", RUN, tmp_path], env=os.environ | {"PBS_ENVIRONMENT": environment}, check=True)
    session, group = map(int, (tmp_path / STDOUT_FILE).read_text().split())
    assert (session == os.getsid(0), group == os.getpgid(0)) == (stays, False)


def test_a_library_path_reaches_the_command_through_a_shell_that_removes_it(tmp_path):
    (tmp_path / "sh").write_text('#!/bin/sh\nunset DYLD_LIBRARY_PATH\nexec /bin/sh "$@"\n')
    (tmp_path / "sh").chmod(0o755)
    env = os.environ | {"DYLD_LIBRARY_PATH": "/my lib's"}
    shell = Shell("printenv DYLD_LIBRARY_PATH", str(tmp_path / "sh"), tmp_path, env, may_record=False, step_check="")
    code = shell.exit_code()
    shell.dismiss()
    assert (code, (tmp_path / STDOUT_FILE).read_text()) == (0, "/my lib's\n")


def test_an_open_file_whose_mode_is_unknown_is_unfinished(tmp_path, monkeypatch):
    (tmp_path / "job.dat").write_text("99")
    opened = [SimpleNamespace(path=str(tmp_path / "job.dat"), fd=3)]
    monkeypatch.setattr(psutil.Process, "open_files", lambda _: opened)
    watch = Watch(tmp_path, ["job.dat"], [psutil.Process()])
    watch.observe(lambda: [psutil.Process()], lambda: False, hurry=True)
    assert watch.evidence(were_ended=True).unfinished == ["job.dat"]
