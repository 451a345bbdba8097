"""SLURM's commands."""

import math
import os
import re
import subprocess
import time
from dataclasses import dataclass

from rsdist.errors import RsdistError

_COMMAND_SECONDS = 60
_ENDED_STATES = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL"}
_ENDED_STATES |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
# These say how to reach SLURM. The other SLURM_ variables describe the job that we are in.
_SETTINGS = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT", "SLURM_MPI_TYPE"}


@dataclass(frozen=True)
class Queued:
    state: str
    deadline: float = math.inf  # on time.monotonic's clock
    reason: str = ""  # why it waits

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED_STATES


def own_job() -> str | None:
    return os.environ.get("SLURM_JOB_ID")


def sbatch(script: str, name: str) -> str:
    """Submit a script and return its job's id. The error has sbatch's own words."""
    env = dict(os.environ)
    if own_job():  # a new job would inherit them, and its srun would ask for the old job's memory and CPUs
        env = {key: value for key, value in env.items() if not key.startswith(("SLURM_", "SRUN_")) or key in _SETTINGS}
    # The name goes on the command line, where neither a directive nor SBATCH_JOB_NAME overrides it.
    answer = _call(["sbatch", "--parsable", f"--job-name={name}"], script, env)
    if not (job := re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE) or re.search(r"job (\d+)", answer)):
        raise RsdistError(f"sbatch gave no job id: {answer.strip()}")
    return job[1]


def queued(*selection: str) -> dict[str, Queued]:
    """Our jobs by id, with those that ended a short while ago."""
    # A user's defaults for squeue, such as a partition, would hide jobs.
    env = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    command = [
        "squeue",
        "--noheader",
        "--all",
        "--states=all",
        f"--user={os.getuid()}",
        "--format=%A|%T|%L|%r",
        *selection,
    ]
    jobs, now = {}, time.monotonic()
    for job, state, left, reason in re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*)$", _call(command, env=env), re.MULTILINE):
        jobs[job] = Queued(state, now + _seconds(left), reason)
    return jobs


def scancel(job: str) -> None:
    _call(["scancel", job])


def requeue(job: str) -> None:
    _call(["scontrol", "requeue", job])


def _seconds(time_left: str) -> float:
    if time_left == "INVALID":  # how squeue shows a job that is over its time
        return 0.0
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", time_left)):
        return math.inf
    return sum(int(count or 0) * unit for count, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def _call(command: list[str], text: str = "", env: dict[str, str] | None = None) -> str:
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
