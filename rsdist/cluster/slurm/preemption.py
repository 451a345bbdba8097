"""Finding out whether preemption has touched a simulation.

At the start of a grace time, SLURM signals a job's steps and not its script. The worker notices nothing, while a solver
under srun dies, or catches the signal and exits with 0 and an unconverged value. SLURM notes the time of the preemption
before it signals, so asking for that time after a simulation leaves no gap.
"""

import os
import re
from contextlib import suppress
from functools import cache

from rsdist.cluster.commands import CommandFailed, CommandMissing, call
from rsdist.cluster.slurm.commands import own_job

# The simulation is untouched if the time is the one known before it, or if the job's next step is its very first.
_CHECK = """\
unset SQUEUE_PARTITION SQUEUE_ACCOUNT SQUEUE_QOS SQUEUE_NAMES SQUEUE_USERS SLURM_CLUSTERS
answer=$(SLURM_TIME_FORMAT=%s squeue --noheader --all --states=all --jobs={job} --Format=PreemptTime:40) || exit
time=$(printf %s "$answer" | tr -dc 0-9)
if [ -z "$time" ] || [ "$time" = "$1" ] ||
    [ "$(srun --overlap --immediate=10 --nodes=1 --ntasks=1 printenv SLURM_STEP_ID)" = 0 ]
then echo untouched "$time"
else echo touched "$time"
fi
"""


@cache
def preemption_check() -> str | None:
    """None outside a job, and in one that has no grace time: a question for each simulation is a load on SLURM."""
    job = own_job()
    if job is None or not job.isdecimal():
        return None
    try:
        with suppress(CommandFailed):
            if not _may_get_grace_time():
                return None
    except CommandMissing:  # as in a container, where no step can be started either
        return None
    return _CHECK.format(job=job)


def _may_get_grace_time() -> bool:
    setting = re.search(r"(?m)^PreemptType\s*=\s*(\S+)", call(["scontrol", "show", "config"]))
    if setting and setting[1] in ("preempt/none", "(null)"):
        return False
    if setting and setting[1] == "preempt/partition_prio" and (partition := os.environ.get("SLURM_JOB_PARTITION")):
        return "GraceTime=0" not in call(["scontrol", "--all", "show", "partition", partition]).split()
    return True
