"""PBS and LSF, with stand-ins that answer as their commands do."""

from pathlib import Path

import pytest

from rsdist.cluster import keys, other_systems
from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.commands import CommandFailed
from rsdist.cluster.jobs import JobState
from rsdist.study.cluster_schema import ClusterBlock


def system(kind, **keys):
    return batch_system(ClusterBlock(kind=kind, **keys))


def directives(system):
    lines = system.sample_script(Path("/s")).splitlines()
    return [line.partition(" ")[2] for line in lines if line.startswith(system.directive_mark)]


@pytest.mark.parametrize("where", [{"partition": "work@far"}, {"partition": "work", "directives": ["-q route@far"]}])
def test_pbs_jobs_on_another_server_are_found_and_cancelled_even_by_the_janitor(monkeypatch, tmp_path, where):
    deleted = []

    def call(command):
        if command[0] == "qselect":
            return "17.far\n" if command[1:3] == ["-q", "@far"] else ""
        if command[0] == "qstat":
            return "Job Id: 17.far\n    job_state = Q\n"
        return deleted.append(command)

    monkeypatch.setattr(other_systems, "call", call)
    with keys.temporary_key(tmp_path / "key", system("pbs", **where)):
        keys._system_of(tmp_path / "key").cancel_all("key", only_waiting=True)
    assert deleted == [["qdel", "17.far"]] * 2


def test_pbs_says_why_a_job_waits_or_can_never_run(monkeypatch):
    listing = (
        "Job Id: 1.s\n    job_state = Q\n    comment = Can Never Run: Insufficient amount of resource: n\n\tcpus\n\n"
        "Job Id: 2.s\n    job_state = Q\n    comment = Not Running: Queue not started\n\n"
        "Job Id: 3.s\n    job_state = R\n    comment = Job run at noon\n"
    )
    monkeypatch.setattr(other_systems, "call", lambda command: listing if command[0] == "qstat" else "1.s 2.s 3.s")
    assert [(each.state, each.reason) for each in system("pbs").statuses("any").values()] == [
        (JobState.UNSTARTABLE, "Can Never Run: Insufficient amount of resource: ncpus"),
        (JobState.WAITING, "Not Running: Queue not started"),
        (JobState.RUNNING, ""),
    ]


def test_the_studys_pbs_resources_come_first_since_qsub_keeps_the_first():
    pbs = system("pbs", walltime="1h", directives=["-l walltime=9:00:00", "-l place=pack", "-m a"])
    pbs.site.directives = ["-l place=free", "-m n"]
    asked = [each for each in directives(pbs) if any(part in each for part in ("walltime", "place", "-m"))]
    assert asked == ["-m n", "-l walltime=9:00:00", "-l place=pack", "-m a", "-l place=free"]


def test_lsf_says_why_a_job_waits_or_can_never_run(monkeypatch):
    listing = (
        "1 PEND ours Not enough hosts to meet the job's spanning requirement;\n"
        "2 PEND ours Job slot limit reached: 12 hosts; Closed by LSF administrator: 1 host;\n"
        "3 PEND ours Job no longer satisfies queue PROCLIMIT configuration;\n"
        "4 PEND ours -\n5 RUN ours -\n6 PEND ours-not New job is waiting for scheduling;\n"
    )
    monkeypatch.setattr(other_systems, "call", lambda command: listing if "pend_reason" in command[-1] else "")
    assert [(each.state, each.reason) for each in system("lsf").statuses("ours").values()] == [
        (JobState.WAITING, "Not enough hosts to meet the job's spanning requirement"),
        (JobState.WAITING, "Job slot limit reached; Closed by LSF administrator"),
        (JobState.UNSTARTABLE, "Job no longer satisfies queue PROCLIMIT configuration"),
        (JobState.WAITING, ""),
        (JobState.RUNNING, ""),
    ]


def test_an_empty_lsf_queue_is_no_outage(monkeypatch):
    def call(command):
        raise CommandFailed(answers.pop(0))

    answers = ["No unfinished job found", "LSF is down. Please wait ..."]
    monkeypatch.setattr(other_systems, "call", call)
    assert system("lsf").statuses("any") == {}
    with pytest.raises(CommandFailed, match="is down"):
        system("lsf").statuses("any")


@pytest.mark.parametrize(
    ("setting", "limit", "reserved"),
    [('LSF_UNIT_FOR_LIMITS="MB"', 2148, 2048), ("LSF_UNIT_FOR_LIMITS=GB", 3, 2), ("", 2147484, 2048)],
)
def test_lsf_reserves_memory_in_the_sites_unit(monkeypatch, tmp_path, setting, limit, reserved):
    (tmp_path / "lsf.conf").write_text(f"# LSF_UNIT_FOR_LIMITS=TB\n{setting}\n")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    assert {f"-M {limit}", f'-R "rusage[mem={reserved}]"'} <= set(directives(system("lsf", memory="2GB")))
    assert "mem" not in " ".join(directives(system("lsf")))
    own = directives(system("lsf", memory="2GB", directives=["-R rusage[mem=5]"]))
    assert [each for each in own if "rusage" in each] == ["-R rusage[mem=5]"]
