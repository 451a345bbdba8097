"""Telling the user why a job brought no worker, from the end of its log."""

import textwrap
from pathlib import Path

from rsdist.cluster.jobs import JobState, WorkerSpec, worker_log
from rsdist.text_files import tail

# What a worker writes to its log, which is all that reaches us from one that cannot connect.
NO_ANSWER = "no answer from the scheduler"
NO_KEY = "cannot find the key"
NO_PLACES = "cannot divide the job"


def diagnose(worker: WorkerSpec, job: str, state: JobState, *, has_prologue: bool) -> str:
    """The indented lines that follow the message about the job."""
    log = worker_log(worker.store, job)
    last_lines = tail(log, 6)
    cause = _cause_in_log(worker, log, last_lines) or _cause_by_state(state, has_prologue)
    return f"  likely cause: {cause}\n  its log: {log}\n{textwrap.indent(last_lines, '    ')}".rstrip()


def _cause_in_log(worker: WorkerSpec, log: Path, last_lines: str) -> str | None:
    if not log.exists() or NO_KEY in last_lines:
        return f"the node cannot see {worker.store}; put the store on a shared file system"
    if NO_ANSWER in last_lines or "Waiting to connect" in last_lines:
        return f"the node cannot reach {worker.address}; set the cluster's `host` or `interface` to one that it can"
    if NO_PLACES in last_lines:
        return "the `prologue` or the `directives` leave the job fewer GPUs than `per_job` times `gpus`"
    if "No module named" in last_lines or ("python" in last_lines and "No such file" in last_lines):
        return "the node does not have the controller's Python; install rsdist on a shared file system"
    if "interface" in last_lines:
        return "the node has no such network interface; give the cluster a `host` instead"
    return None


def _cause_by_state(state: JobState, has_prologue: bool) -> str:
    if state is JobState.OUT_OF_MEMORY:
        return "too little `memory`"
    if has_prologue:
        return "the `prologue` fails" if state.has_ended else "the `prologue` hangs, or is slow"
    return "the worker fails as it starts" if state.has_ended else "Python is slow to load from this file system"
