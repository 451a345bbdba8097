import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.commands import call
from tests.harness import GATE, NOT_AT_START, open_gate, until

FAIL_ONCE = rf'if {NOT_AT_START} && mkdir "$here/failed" 2> /dev/null; then echo "ERROR [/bold] mesh"; fi'


def test_a_log_gets_plain_lines_and_a_summary(make_witness):
    parameters = {"x": {"start": 0, "min": -10, "max": 0.5}}
    witness = make_witness(FAIL_ONCE, parameters=parameters, constraints=["y <= 1"], simulator={"fail_if": ["ERROR"]})
    witness.env["FORCE_COLOR"] = "1"
    result = witness.start().wait()
    assert (result.code, result.stderr) in [(0, ""), (0, "waiting for workers to start\n")]  # if they start slowly
    log = result.stdout
    assert "\x1b" not in log and "\r" not in log
    assert len(re.findall(r"(?m)^[-\d]+ [:\d]+ \[\d+/600\] run \d{4} ", log)) == len(witness.runs())
    assert re.search(r"run 0002 failed: .*ERROR \[/bold\] mesh; see \S+/runs/0002\n", log)
    assert "\nConverged: " in log and "0 reused from the store, 1 failed" in log
    assert re.search(r"x +0\.5 +at its max", log) and "y <= 1 is active" in log
    best = json.loads(call("status", witness.path, "--json").out)["best"]
    assert f"Its directory: {best['directory']}\n" in log


@pytest.mark.slow
def test_status_report_and_export_work_beside_a_live_run(make_witness):
    witness = make_witness(f"if {NOT_AT_START}; then {GATE}; fi", cluster={"workers": 2})
    command = witness.start("--json", "--max-evals", 4)
    until(lambda: "2 running" in (out := call("status", witness.path).out) and "run 0003" in out)
    now = json.loads(call("status", witness.path, "--json").out)
    assert (now["state"], now["evaluations"], now["best"]["objective"]) == ("running", 1, 23)
    assert call("report", witness.path).code == 0
    assert '<i class="running">' in witness.path.with_suffix(".report.html").read_text()
    assert len(call("export", witness.path, "-").out.splitlines()) == 2
    open_gate(witness)
    assert command.wait().json == json.loads(call("status", witness.path, "--json").out)
    assert (command.json["state"], command.json["evaluations"]) == ("budget", 4)


@pytest.mark.slow
def test_a_terminal_gets_the_live_view(make_witness):
    witness = make_witness(f"{FAIL_ONCE}\nsleep 0.3", simulator={"fail_if": ["ERROR"]}, stop={"max_evals": 4})
    ours, theirs = pty.openpty()
    env = os.environ | witness.env | {"TERM": "xterm", "COLUMNS": "100", "LINES": "24"}
    arguments = [sys.executable, "-m", "rsdist", "run", witness.path]
    with subprocess.Popen(
        arguments, stdin=theirs, stdout=theirs, stderr=theirs, env=env, start_new_session=True
    ) as run:
        os.close(theirs)
        drawn = b""
        with suppress(OSError):  # how a terminal says that it was closed
            while chunk := os.read(ours, 4096):
                drawn += chunk
    os.close(ours)
    screen = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", drawn.decode())
    assert run.returncode == 0 and b"\x1b[2K" in drawn
    for part in ("2 of 4 simulations", "best, run 0001: 23", "1 running, 0 waiting, 1 failed", "ERROR [/bold] mesh"):
        assert part in screen
    assert "Stopped: the budget of 4" in screen and "] run 0001 gave" not in screen


@pytest.mark.slow
def test_a_reader_that_goes_away_does_not_end_the_study(make_witness):
    witness = make_witness(stop={"max_evals": 3})
    arguments = [sys.executable, "-m", "rsdist", "run", witness.path]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env=os.environ | witness.env) as run:
        run.stdout.close()
    assert (run.returncode, len(witness.runs())) == (0, 3)
