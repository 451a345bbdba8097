import errno
import fcntl
import json
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from rsdist.errors import RsdistError
from rsdist.store import lock
from rsdist.store.lock import Lock, live_holder

HOLD = (
    "import pathlib, sys; from rsdist.cluster.batch_systems import current_job; from rsdist.store.lock import Lock; "
    "Lock(pathlib.Path(sys.argv[1]), print, current_job()).acquire()"
)


@pytest.fixture
def holder(tmp_path):
    command = [sys.executable, "-c", HOLD + "; print(flush=True); input()", tmp_path]
    env = os.environ | {"SLURM_JOB_ID": "4711"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env) as process:
        process.stdout.readline()
        yield process
        process.kill()


def edit_holder(store, **changes):
    (file,) = (store / "lock").iterdir()
    fields = json.loads(file.read_text())
    fields["process"] |= changes
    file.write_text(json.dumps(fields | {"since": fields["since"] - 60}))
    return file


def test_a_second_writer_is_refused_and_told_who_holds_the_store(tmp_path, holder):
    with pytest.raises(RsdistError, match=rf"process {holder.pid} on {socket.gethostname()} \(SLURM job 4711\)"):
        Lock(tmp_path, print).acquire()
    assert live_holder(tmp_path).process.pid == holder.pid


def test_a_dead_holder_is_replaced_even_as_a_zombie(tmp_path, holder):
    holder.kill()
    os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)
    assert live_holder(tmp_path) is None
    Lock(tmp_path, print).acquire()
    assert live_holder(tmp_path).process.pid == os.getpid()


def test_a_process_that_only_has_the_holders_id_does_not_hold_the_lock(tmp_path, holder):
    edit_holder(tmp_path, born=-100.0)
    Lock(tmp_path, print).acquire()
    assert live_holder(tmp_path).process.pid == os.getpid()


@pytest.mark.slow
def test_a_holder_on_another_node_is_known_by_its_heartbeat(tmp_path, holder, monkeypatch):
    edit_holder(tmp_path, host="node17", machine="another")
    with pytest.raises(RsdistError, match="on node17"):
        Lock(tmp_path, print).acquire()
    holder.kill(), holder.wait()
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.0)
    Lock(tmp_path, print).acquire()
    assert live_holder(tmp_path).process.pid == os.getpid()


def test_a_live_holder_whose_clock_is_behind_keeps_the_lock(tmp_path, monkeypatch):
    """On Lustre, a file's time is by the clock of the node that touched it."""

    def beat(seconds=0):
        os.utime(file, (time.time() - 40,) * 2)

    with monkeypatch.context() as patch:
        patch.setattr(Lock, "_send_heartbeats", lambda _: None)
        Lock(tmp_path, print).acquire()
    file = edit_holder(tmp_path, host="node17", machine="another")
    beat()
    monkeypatch.setattr(lock, "time", SimpleNamespace(**vars(time) | {"sleep": beat}))
    with pytest.raises(RsdistError, match="on node17"):
        Lock(tmp_path, print).acquire()


def test_a_holder_that_was_taken_for_dead_finds_out(tmp_path):
    suspended = Lock(tmp_path, print)
    suspended.acquire()
    os.utime(edit_holder(tmp_path, host="node17", machine="another"), (0, 0))
    suspended.verify()
    Lock(tmp_path, print).acquire()
    with pytest.raises(RsdistError, match="taken over"):
        suspended.verify()
    suspended.release()
    assert live_holder(tmp_path) is not None


@pytest.mark.slow
def test_contenders_never_hold_it_together_even_where_flock_is_refused(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    inside, barrier = [], threading.Barrier(6)

    def contend(_):
        mine = Lock(tmp_path, print)
        barrier.wait()
        try:
            mine.acquire()
        except RsdistError:
            return 0
        inside.append(mine)
        time.sleep(0.02)
        together = len(inside)
        inside.remove(mine)
        mine.release()
        return together

    with ThreadPoolExecutor(6) as threads:
        for _ in range(4):
            assert max(threads.map(contend, range(6))) == 1
