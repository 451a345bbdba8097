"""Calling SLURM's commands, and translating their answers."""

import math
import os
import re
import time

from rsdist.cluster.commands import CommandFailed, call
from rsdist.cluster.jobs import JobState, JobStatus
from rsdist.cluster.slurm.options import directives_in, named_options, words_of
from rsdist.errors import StudyError

JOB_VARIABLE = "SLURM_JOB_ID"

# A job in a state that is not listed is waiting.
_STATES = dict.fromkeys(("BOOT_FAIL", "COMPLETED", "DEADLINE", "FAILED", "TIMEOUT"), JobState.ENDED)
_STATES |= dict.fromkeys(("CANCELLED", "NODE_FAIL", "PREEMPTED"), JobState.CANCELLED)
_STATES |= dict.fromkeys(("SUSPENDED", "STOPPED"), JobState.SUSPENDED)
_STATES |= {"RUNNING": JobState.RUNNING, "COMPLETING": JobState.ENDING, "OUT_OF_MEMORY": JobState.OUT_OF_MEMORY}
_FIELDS = ("JobID", "State", "TimeLeft", "Reason", "BatchHost", "PreemptTime", "Partition")
# sbatch accepts a job with one of these reason codes, and the job then waits for ever.
_UNSTARTABLE = re.compile(
    "PartitionTimeLimit|PartitionConfig|BadConstraints|PerJob|PerNode|QOSMin|MaxMemPerLimit"
    "|QOSNotAllowed|AccountNotAllowed|ReservationDeleted|DependencyNeverSatisfied"
)
# So it does with these. But 23.11 and 24.05 also show them for a while on jobs that go on to start.
_PERHAPS_UNSTARTABLE = ("InvalidAccount", "InvalidQOS")
_DOUBT_SECONDS = 3600.0
# These say how to reach SLURM. The other SLURM_ variables describe the job that we are in.
_SETTINGS = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ACCOUNT", "SLURM_MPI_TYPE"}
# With these, sbatch would not return, would make several jobs, or would put the errors where we do not look.
_UNWANTED_DEFAULTS = {"SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_ERROR"}


def own_job() -> str | None:
    return os.environ.get(JOB_VARIABLE)


def sbatch(script: str, name: str) -> str:
    """Submit a script and return its job's id. The error has sbatch's own words."""
    env = {key: value for key, value in os.environ.items() if key not in _UNWANTED_DEFAULTS}
    if own_job():  # a new job would inherit them, and its srun would ask for the old job's memory and CPUs
        env = {key: value for key, value in env.items() if not key.startswith(("SLURM_", "SRUN_")) or key in _SETTINGS}
    # SBATCH_ variables override a script's directives, but not the command line. So the directives go there too.
    directives = directives_in(script)
    options = [*words_of(directives), *cluster_of(directives)]
    answer = call(["sbatch", *options, "--parsable", f"--job-name={name}"], script, env)
    if not (job := re.search(r"^(\d+)(;.*)?$", answer, re.MULTILINE) or re.search(r"job (\d+)", answer)):
        raise CommandFailed(f"sbatch gave no job id: {answer.strip()}")
    return job[1]


def cluster_of(directives: list[str]) -> list[str]:
    """The option without which squeue and scancel do not see a job that has gone to another cluster."""
    default = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
    cluster = dict(named_options(directives)).get("clusters", default)
    if cluster and ("," in cluster or cluster == "all"):
        raise StudyError(f"--clusters={cluster}: name one cluster, since jobs on several may have the same id")
    return [f"--clusters={cluster}"] if cluster else []


def plain_environment() -> dict[str, str]:
    """Without a user's defaults for squeue and scancel, such as a partition, which would hide jobs."""
    return {key: value for key, value in os.environ.items() if not key.startswith(("SQUEUE_", "SCANCEL_"))}


def query(fields: tuple[str, ...], *selection: str) -> list[list[str]]:
    """These fields of each of this user's jobs that the options select, with those that ended a short while ago."""
    columns = ",".join(f"{field}:|" for field in fields)
    command = ["squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}", f"--Format={columns}"]
    rows = [line.split("|") for line in call([*command, *selection], env=plain_environment()).splitlines()]
    return [[cell.strip() for cell in row[: len(fields)]] for row in rows if len(row) > len(fields)]


def squeue(*selection: str) -> dict[str, JobStatus]:
    """The states of the jobs that `query` finds, by id."""
    jobs, now = {}, time.monotonic()
    for job, label, left, reason, node, preempted, partitions in query(_FIELDS, *selection):
        state = _STATES.get(label, JobState.WAITING)
        # With several partitions, the reason is that of only one of them.
        is_doubtful = reason in _PERHAPS_UNSTARTABLE or "," in partitions
        if label == "PENDING" and (reason in _PERHAPS_UNSTARTABLE or (_UNSTARTABLE.search(reason) and not is_doubtful)):
            state = JobState.UNSTARTABLE
        jobs[job] = JobStatus(
            state,
            label,
            reason="" if reason == "None" else reason,
            deadline=now + _seconds(left),
            node="" if node in ("n/a", "(null)") else node,
            is_preempted=any(map(str.isdigit, preempted)),
            doubt_seconds=_DOUBT_SECONDS if is_doubtful else 0.0,
        )
    return jobs


def _seconds(time_left: str) -> float:
    """Infinite for UNLIMITED, and for INVALID: that is how squeue shows more than a year, and also less than none."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", time_left)):
        return math.inf
    return sum(int(count or 0) * unit for count, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
