"""Calling SLURM's commands, and translating their answers."""

import math
import os
import re
import subprocess
import time

from rsdist.cluster.jobs import JobState, JobStatus
from rsdist.errors import RsdistError

JOB_VARIABLE = "SLURM_JOB_ID"

_COMMAND_SECONDS = 60
_ENDED = ("BOOT_FAIL", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL", "PREEMPTED", "TIMEOUT")
_STATES = dict.fromkeys(_ENDED, JobState.ENDED)  # a job in a state that is not listed is waiting
_STATES |= {"RUNNING": JobState.RUNNING, "CANCELLED": JobState.CANCELLED, "OUT_OF_MEMORY": JobState.OUT_OF_MEMORY}
# sbatch accepts a job with one of these reason codes, and the job then waits for ever.
_UNSTARTABLE = re.compile("PartitionTimeLimit|PartitionConfig|BadConstraints|InvalidAccount|InvalidQOS|PerJob")
# These say how to reach SLURM. The other SLURM_ variables describe the job that we are in.
_SETTINGS = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT", "SLURM_MPI_TYPE"}


def own_job() -> str | None:
    return os.environ.get(JOB_VARIABLE)


def sbatch(script: str, name: str) -> str:
    """Submit a script and return its job's id. The error has sbatch's own words."""
    env = dict(os.environ)
    if own_job():  # a new job would inherit them, and its srun would ask for the old job's memory and CPUs
        env = {key: value for key, value in env.items() if not key.startswith(("SLURM_", "SRUN_")) or key in _SETTINGS}
    # The name goes on the command line, where neither a directive nor SBATCH_JOB_NAME overrides it.
    answer = call(["sbatch", "--parsable", f"--job-name={name}"], script, env)
    if not (job := re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE) or re.search(r"job (\d+)", answer)):
        raise RsdistError(f"sbatch gave no job id: {answer.strip()}")
    return job[1]


def squeue(selection: str) -> dict[str, JobStatus]:
    """This user's jobs that the option selects, by id, with those that ended a short while ago."""
    # A user's defaults for squeue, such as a partition, would hide jobs.
    env = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%A|%T|%L|%r", selection]
    jobs, now = {}, time.monotonic()
    for job, label, left, reason in re.findall(r"(?m)^(\d+)\|(\w+)\|(.*?)\|(.*)$", call(["squeue", *options], env=env)):
        state = _STATES.get(label, JobState.WAITING)
        if label == "PENDING" and _UNSTARTABLE.search(reason):
            state = JobState.UNSTARTABLE
        jobs[job] = JobStatus(state, label, reason="" if reason == "None" else reason, deadline=now + _seconds(left))
    return jobs


def _seconds(time_left: str) -> float:
    if time_left == "INVALID":  # how squeue shows a job that is over its time
        return 0.0
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", time_left)):
        return math.inf
    return sum(int(count or 0) * unit for count, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def call(command: list[str], text: str = "", env: dict[str, str] | None = None) -> str:
    """Run a command with `text` as its input, and return its output. A failure raises RsdistError."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            env=env,
            capture_output=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise RsdistError(
            f"{command[0]} is not on the PATH; run this on a machine that can submit SLURM jobs"
        ) from None
    except subprocess.TimeoutExpired:
        raise RsdistError(f"{command[0]} gave no answer within {_COMMAND_SECONDS} s") from None
    if done.returncode:
        raise RsdistError(os.fsdecode(done.stderr or done.stdout).strip() or f"{command[0]} failed without a message")
    return os.fsdecode(done.stdout)
