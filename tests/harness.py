"""For tests that run the real command on real processes."""

import shutil
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from rsdist import run_study
from tests.witness import Witness

# A hook that holds every simulation until the test lets go, so that no test depends on how fast the machine is.
GATE = 'while [ ! -e "$here/open" ]; do sleep 0.05; done'
NOT_AT_START = '[ "$x $y" != "0.0 0.0" ]'


@pytest.fixture
def make_witness(tmp_path):
    with ExitStack() as stack:

        def make(hook="", folder="study", **blocks):
            return stack.enter_context(closing(Witness(tmp_path / folder, hook, **blocks)))

        yield make


def open_gate(witness):
    (witness.folder / "open").touch()


def until(condition, seconds=60):
    """Wait for a condition, and return its value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.03)
    return value


def until_started(witness, count, command):
    def have_started():
        assert command.process.poll() is None, command.stderr
        return len(witness.simulations()) >= count

    until(have_started, 180)


def alone(body):
    """A hook that runs `body`, and leaves the file `twice` if its point is being simulated elsewhere just then."""
    return f'exec 9> "$here/point $*"; flock -n 9 || touch "$here/twice"\n{body}'


@pytest.fixture(scope="session")
def client():
    """A scheduler that already runs, with workers in this process: the quickest way to run a whole study."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, processes=False, protocol="tcp", **loopback)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def assert_whole(witness, result, evaluations):
    assert (result.code, result.json["evaluations"], result.json["failed"]) == (0, evaluations, 0), result.stderr
    ledger = len(witness.finished()), witness.lost_results(), witness.repeats()
    assert ledger == (evaluations, [], []), ledger
    assert not (witness.folder / "twice").exists()
    until(lambda: not witness.processes(), 10)


def assert_resumes(witness, client, evaluations):
    """As `assert_whole` after another `run`, but in this process, which saves starting three others."""
    result = run_study(witness.path, max_evals=evaluations, client=client)
    assert_whole(witness, SimpleNamespace(code=0, json=result.to_json(), stderr=result.reason), evaluations)


def wrap(witness, monkeypatch, program, first):
    """From now on, `program` runs the shell code `first` before it does its own work."""
    script = witness.folder / "bin" / program
    script.parent.mkdir(exist_ok=True)
    script.write_text(f'#!/bin/sh\n{first}\nexec {shutil.which(program)} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(script.parent), prepend=":")
