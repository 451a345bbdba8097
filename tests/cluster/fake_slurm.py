"""A stand-in for SLURM's commands, inside the test's own process. Its jobs are real workers, and start at once."""

import os
import signal
import subprocess
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from rsdist.cluster import commands, job_keeper, submitter

TIMED_OUT = "error: Socket timed out on send/recv operation"


@dataclass
class Job:
    id: str
    options: dict
    node: str
    process: subprocess.Popen | None
    state: str | None = None  # in place of what its process shows
    reason: str = "None"

    def label(self):
        return self.state or {None: "RUNNING", 0: "COMPLETED"}.get(self.process.poll(), "FAILED")

    def end(self, state="CANCELLED"):
        self.state = state
        if self.process and self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


class FakeSlurm:
    """Puts each job on the first of its `nodes` that is allowed and has room.

    `hiccups` maps a command and the number of its call to "before" or "after": when it times out, relative to its work.
    """

    def __init__(self):
        self.nodes = {"a": 2, "b": 2}  # the jobs that fit
        self.jobs, self.calls, self.hiccups = {}, Counter(), {}
        self.pending_reason = None  # with one, new jobs wait for ever
        self.pending = {}  # the same for single jobs, by id

    def run(self, command, input, **_):
        name, self.calls[command[0]] = command[0], self.calls[command[0]] + 1
        hiccup = self.hiccups.get((name, self.calls[name]))
        try:
            output = "" if hiccup == "before" else getattr(self, name)(command[1:], os.fsdecode(input))
        except LookupError as refusal:
            return subprocess.CompletedProcess(command, 1, b"", str(refusal).encode())
        return subprocess.CompletedProcess(command, int(bool(hiccup)), output.encode(), TIMED_OUT.encode())

    def alive(self):
        return [job for job in self.jobs.values() if job.label() in ("PENDING", "RUNNING", "SUSPENDED")]

    def sbatch(self, arguments, script):
        options, job_id = _options(arguments), str(len(self.jobs) + 1)
        allowed = [node for node in self.nodes if node not in options.get("exclude", "").split(",")]
        if not allowed:
            raise LookupError("Requested node configuration is not available")
        busy = Counter(job.node for job in self.alive())
        node = next((node for node in allowed if busy[node] < self.nodes[node]), allowed[0])
        if reason := self.pending_reason or self.pending.get(job_id):
            self.jobs[job_id] = Job(job_id, options, "n/a", None, "PENDING", reason)
        else:
            env = os.environ | {"SLURMD_NODENAME": node, "FAKE_JOB": job_id}
            with open(options["output"].replace("%j", job_id), "w") as log:
                process = subprocess.Popen(["bash", "-c", script], env=env, stdout=log, stderr=log, process_group=0)
            self.jobs[job_id] = Job(job_id, options, node, process)
        return ";".join(filter(None, [job_id, options.get("clusters")])) + "\n"

    def _seen_with(self, options):
        jobs = [job for job in self.jobs.values() if job.options.get("clusters") == options.get("clusters")]
        return [job for job in jobs if options.get("name") in (None, job.options["job-name"])]

    def squeue(self, arguments, _):
        jobs = self._seen_with(_options(arguments))
        return "".join(f"{job.id}|{job.label()}|UNLIMITED|{job.reason}|{job.node}|N/A|debug|\n" for job in jobs)

    def scancel(self, arguments, _):
        ids = [each for each in arguments if each.isdecimal()]
        for job in self._seen_with(_options([each for each in arguments if each not in ids])):
            if job in self.alive() and (job.id in ids or not ids):
                job.end()
        return ""

    def scontrol(self, arguments, _):
        return ""


def _options(arguments):
    return {name: value or "" for name, _, value in (each.removeprefix("--").partition("=") for each in arguments)}


@pytest.fixture
def fake_slurm(monkeypatch):
    fake = FakeSlurm()
    monkeypatch.setattr(commands, "subprocess", SimpleNamespace(run=fake.run, TimeoutExpired=subprocess.TimeoutExpired))
    monkeypatch.setattr(commands, "time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setattr(job_keeper, "_QUICK_POLL_SECONDS", 0.05)
    monkeypatch.setattr(job_keeper, "_LEAVING_SECONDS", 0.0)
    monkeypatch.setattr(submitter, "_TIMED_OUT_SECONDS", 600.0)  # a loaded machine is slow to refuse, too
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    yield fake
    for job in fake.jobs.values():
        job.end()
