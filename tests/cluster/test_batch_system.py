"""The neutral interface to batch systems: how SLURM's answers are translated, and that SLURM stays behind it."""

import math
import re
from pathlib import Path

import pytest

from rsdist.cluster import other_systems
from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.jobs import JobState, WorkerSpec
from rsdist.cluster.slurm import commands, gres
from rsdist.cluster.tasks import changed_environment, environment_changes
from rsdist.study.cluster_schema import ClusterBlock
from tests.studies import ROOT

NEVER = "QOSMinCpuNotSatisfied QOSMaxGRESPerNode MaxMemPerLimit QOSNotAllowed AccountNotAllowed ReservationDeleted"


def test_slurms_states_are_translated(monkeypatch):
    expected = {
        "PENDING|1:00|Resources": JobState.WAITING,
        "PENDING|1:00|QOSMaxWallDurationPerJobLimit": JobState.UNSTARTABLE,
        **dict.fromkeys((f"PENDING|1:00|{reason}" for reason in NEVER.split()), JobState.UNSTARTABLE),
        "PENDING|1:00|QOSMaxNodePerUserLimit": JobState.WAITING,
        "SUSPENDED|1:00|None": JobState.SUSPENDED,
        "RUNNING|UNLIMITED|None": JobState.RUNNING,
        "CANCELLED|1:00|PartitionTimeLimit": JobState.CANCELLED,
        "OUT_OF_MEMORY|1:00|OutOfMemory": JobState.OUT_OF_MEMORY,
        "COMPLETING|INVALID|None": JobState.ENDING,
        "PREEMPTED|0:00|None": JobState.CANCELLED,
    }
    answer = "".join(f"{job}|{line}|n1|N/A|debug|\n" for job, line in enumerate(expected))
    answer = f"CLUSTER: other\n{answer}"
    monkeypatch.setattr(commands, "call", lambda command, env: answer)
    statuses = commands.squeue("--name=any")
    assert [status.state for status in statuses.values()] == list(expected.values())
    assert (statuses["0"].reason, statuses[str(len(expected) - 1)].reason) == ("Resources", "")


def test_what_squeue_shows_in_passing_is_not_taken_for_the_end(monkeypatch):
    answer = "1|RUNNING|INVALID|None|n1|2026-01-01T10:00:00|long|\n2|PENDING|1:00:00|PartitionTimeLimit|n/a|N/A|a,b|\n"
    monkeypatch.setattr(commands, "call", lambda command, env: answer)
    over_a_year, in_two_partitions = commands.squeue().values()
    assert (over_a_year.deadline, over_a_year.node, over_a_year.is_preempted) == (math.inf, "n1", True)
    assert (in_two_partitions.state, in_two_partitions.is_preempted) == (JobState.WAITING, False)


def test_a_gres_count_may_have_a_suffix():
    counts = gres.counts_in("gres:gpu:a100:4,gres/tmpspace:100G,gres/card=8,N/A")
    assert gres.share(counts, 4, 0, 4) == {"SLURM_GRES": f"gpu:a100:1,tmpspace:{25 * 2**30},card:2"}
    assert (gres.share(counts, 5, 0, 5), gres.share({}, 1, 3, 4), gres.counts_in("gres:card")) == (
        None,
        None,
        {"card": 1},
    )


@pytest.mark.parametrize(("tres", "left"), [("cpu=8", None), ("cpu:8,gres/card:1", "gres/card:1")])
def test_a_local_simulations_srun_is_told_its_cores_in_a_way_that_newer_releases_accept(monkeypatch, tres, left):
    for name, value in {"SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "8", "SLURM_TRES_PER_TASK": tres}.items():
        monkeypatch.setenv(name, value)
    env = changed_environment(environment_changes(ClusterBlock(workers="4", cores="2")))
    assert (env["SLURM_CPUS_PER_TASK"], env.get("SLURM_TRES_PER_TASK"), env["SLURM_EXACT"]) == ("2", left, "1")


def test_pbs_and_lsf_are_asked_and_understood(monkeypatch):
    answers = {
        "qsub": "17.server\n",
        "qselect": "17.server\n18.server\n",
        "qstat": "Job Id: 17.server\n    Job_Name = ours\n    job_state = R\n\nJob Id: 18.server\n    job_state = Q\n",
        "bsub": "Job <17> is submitted to queue <normal>.\n",
        "bjobs": "17 RUN ours\n18 PEND ours\n19 RUN another\n",
    }
    commands_run = []

    def call(command, text=""):
        commands_run.append(command)
        return answers.get(command[0], "")

    monkeypatch.setattr(other_systems, "call", call)
    for kind, cancel, server in [("pbs", "qdel", ".server"), ("lsf", "bkill", "")]:
        system = batch_system(ClusterBlock(kind=kind))
        assert system.submit(WorkerSpec(Path("/s"), Path("/s/ours"), "worker-1", "tls://127.0.0.1:1")) == "17"
        states = {job: status.state for job, status in system.statuses("ours").items()}
        assert states == {"17": JobState.RUNNING, "18": JobState.WAITING}
        system.cancel_all("ours", only_waiting=True)
        assert commands_run[-1] == [cancel, f"18{server}"]
        system.cancel_all("ours", only_waiting=False)
        assert commands_run[-1] == [cancel, f"17{server}", f"18{server}"]


def test_no_file_outside_its_package_uses_slurms_commands_or_variables():
    pattern = re.compile(r"\b(?:scancel|squeue|scontrol|SLURM_[A-Z]|SBATCH|SRUN_)")
    users = {
        path.parent for path in (ROOT / "rsdist").rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))
    }
    assert users == {ROOT / "rsdist/cluster/slurm"}
