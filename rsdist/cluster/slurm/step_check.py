"""Finding out whether SLURM has ended a simulation's step.

At the start of a grace time, and when a node fails, SLURM signals a job's steps before its script. It notes the time of
the preemption, or the job's new state, before it signals. So asking for those after a simulation leaves no gap.
"""

from rsdist.cluster.slurm.commands import own_job
from rsdist.simulator.execution.step_check import describe_check

# A step that began after the preemption was not signalled, so only a time that is new counts.
_SCRIPT = """\
command -v squeue > /dev/null || { echo unknown; exit; }
unset SQUEUE_PARTITION SQUEUE_ACCOUNT SQUEUE_QOS SQUEUE_NAMES SQUEUE_USERS SLURM_CLUSTERS
answer=$(SLURM_TIME_FORMAT=%s squeue -h --all --states=all --jobs="$SLURM_JOB_ID" -O State:30,PreemptTime:30) || exit
preempted=$(printf %s "$answer" | tr -dc 0-9)
case $answer in
    RUNNING* | SUSPENDED*) [ -z "$preempted" ] || [ "$preempted" = "$1" ] ;;
    *) false ;;
esac && echo untouched "$preempted" || echo touched "$preempted"
"""


def step_check() -> str | None:
    return describe_check("srun", _SCRIPT) if own_job() else None
