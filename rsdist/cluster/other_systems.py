"""Grid Engine, PBS and LSF.

dask-jobqueue's job classes write their scripts and know how to submit and cancel a job. They cannot list jobs, and have
no notion of ranks or GPUs, so that is what is added here.

SGECluster and its like do not hold the jobs, because they never look at the queue: they count a job that was refused,
or that died before it connected, as a worker for ever, and forget one whose cancellation failed.
"""

import getpass
import math
import os
import re
import shlex
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar
from xml.etree import ElementTree

from rsdist.cluster.commands import CommandFailed, CommandMissing, call
from rsdist.cluster.dask_internals import jobqueue_class
from rsdist.cluster.jobs import BatchSystem, Config, JobState, JobStatus, WorkerSpec, hours_and_minutes, worker_log

# A batch system's word that it has no place for a job is believed after this long: its hosts may be down for a while.
_DOUBT_SECONDS = 3600.0


class _JobqueueSystem(BatchSystem):
    account_key: ClassVar[str]  # dask-jobqueue's name for the account
    walltime_format: ClassVar[str] = "{}:00"  # of hours and minutes
    walltime_directive: ClassVar[str]  # how dask-jobqueue's line for it begins

    @abstractmethod
    def _resources(self, worker: WorkerSpec) -> tuple[list[str], dict[str, Any]]:
        """Our own directives for a worker's job, and further arguments for dask-jobqueue."""

    def _in_order(self, directives: list[str]) -> list[str]:
        """Our own directives, between the site's and the study's: of two that disagree, the later holds."""
        return [*self.site.directives, *directives, *self.options_in(self.config.directives)]

    def worker_script(self, worker: WorkerSpec) -> str:
        config, site = self.config, self.site
        directives, arguments = self._resources(worker)
        walltime = self.walltime_format.format(hours_and_minutes(config.walltime)) if config.walltime else site.walltime
        arguments[self.account_key] = config.account
        skipped = [*site.skipped, *arguments.pop("skipped", [])]
        skipped += [
            f"{self.directive_mark} {each}" for each in ("-e ", "-o ", *([] if walltime else [self.walltime_directive]))
        ]
        # The job's id names its log. Not every system fills that into the name of a file, so the script does.
        before, _, after = map(shlex.quote, str(worker_log(worker.store, "\0")).partition("\0"))
        redirection = f'exec > {before}"${{{self.job_variable}%%.*}}"{after} 2>&1'
        job = self._jobqueue_job(
            worker,
            queue=config.partition,
            walltime=walltime,
            job_directives_skip=skipped,
            job_extra_directives=self._in_order(["-o /dev/null", *directives]),
            job_script_prologue=[redirection, f"cd {shlex.quote(os.getcwd())}", *self.prologue],
            **arguments,
        )
        return str(job.job_script())

    def submit(self, worker: WorkerSpec) -> str:
        job_class = jobqueue_class(self.kind)
        answer = call(shlex.split(job_class.submit_command), self.worker_script(worker))
        if not (found := re.search(job_class.job_id_regexp, answer.strip().rpartition("\n")[2])):
            raise CommandFailed(f"{job_class.submit_command} gave no job id: {answer.strip()}")
        return found["job_id"]

    def cancel(self, jobs: list[str]) -> None:
        call([*shlex.split(jobqueue_class(self.kind).cancel_command), *jobs])


class GridEngine(_JobqueueSystem):
    """The names of its parallel environments and resources differ by site. `directives` can replace the usual ones."""

    kind = "sge"
    name = "Grid Engine"
    job_variable = "JOB_ID"
    directive_mark = "#$"
    account_key = "project"
    walltime_directive = "-l h_rt="
    cpu_variables = ("NSLOTS",)

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._verdicts: dict[str, JobStatus] = {}  # on the waiting jobs that were verified, by id

    @classmethod
    def own_job(cls) -> str | None:
        return super().own_job() if "SGE_JOB_SPOOL_DIR" in os.environ else None  # other programs set JOB_ID too

    def _resources(self, worker: WorkerSpec) -> tuple[list[str], dict[str, Any]]:
        config = self.config
        slots, memory = config.cores * config.ranks * worker.workers, self.job_memory(worker)
        given = " ".join([*self.site.directives, *config.directives]).split()
        directives = ["-V", "-S /bin/bash", "-r n"]
        if slots > 1 and "-pe" not in given:
            may_span_hosts = config.ranks > 1 and config.per_job == 1
            directives.append(f"-pe {'mpi' if may_span_hosts else 'smp'} {slots}")
        if memory:
            directives.append(f"-l h_vmem={math.ceil(memory / slots)}M")  # for each slot
        if config.gpus:
            directives.append(f"-l gpu={config.gpus * worker.workers}")
        return directives, {}

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        try:
            listing = ElementTree.fromstring(call(["qstat", "-xml", "-u", getpass.getuser()]))
        except ElementTree.ParseError as error:
            raise CommandFailed(f"qstat's answer is not XML: {error}") from None
        jobs = [job for job in listing.iter("job_list") if job.findtext("JB_name") == job_name]
        statuses = {job.findtext("JB_job_number", ""): self._status(job.findtext("state", "")) for job in jobs}
        waiting = [job for job, status in statuses.items() if status.label == "qw"]
        if waiting:  # they all ask for much the same, so one is enough
            statuses[waiting[0]] = self._verified(waiting[0], statuses[waiting[0]])
        return statuses

    def _verified(self, job: str, status: JobStatus) -> JobStatus:
        """qsub accepts a job that no queue can ever hold. `qalter -w v` tries it on an empty cluster."""
        if job not in self._verdicts or self._verdicts[job].state is JobState.UNSTARTABLE:
            try:
                answer = call(["qalter", "-w", "v", job])
            except (CommandFailed, CommandMissing) as error:
                answer = str(error)
            if "no suitable queues" in answer:
                causes = dict.fromkeys(re.findall(r"(?m)^Job \d+ (.*)$", answer))
                reason = "; ".join(["no suitable queues", *list(causes)[-2:]])
                status = JobStatus(JobState.UNSTARTABLE, status.label, reason, doubt_seconds=_DOUBT_SECONDS)
            self._verdicts[job] = status
        return self._verdicts[job]

    @staticmethod
    def _status(letters: str) -> JobStatus:
        states = {"d": JobState.ENDING, "E": JobState.UNSTARTABLE, **dict.fromkeys("sST", JobState.SUSPENDED)}
        states |= dict.fromkeys("rt", JobState.RUNNING)
        state = next((state for letter, state in states.items() if letter in letters), JobState.WAITING)
        reason = "it is in the error state, as when its node cannot see the current folder" if "E" in letters else ""
        return JobStatus(state, letters, reason)


class Pbs(_JobqueueSystem):
    """Asks for resources as PBS Professional and OpenPBS do. For Torque, jobqueue.yaml can give a `resource-spec`."""

    kind = "pbs"
    name = "PBS"
    job_variable = "PBS_JOBID"
    directive_mark = "#PBS"
    account_key = "account"
    walltime_directive = "-l walltime="
    cpu_variables = ("NCPUS",)
    _STATES: ClassVar = {"R": JobState.RUNNING, "S": JobState.SUSPENDED, "U": JobState.SUSPENDED}
    _STATES |= {"E": JobState.ENDING, "C": JobState.ENDED, "F": JobState.ENDED}

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._full_ids: dict[str, str] = {}  # by number; the rest of an id names the job's server

    def _in_order(self, directives: list[str]) -> list[str]:
        """qsub keeps the first value of a resource, and the last of any other option."""
        resources = [each for each in self.site.directives if each.startswith("-l")]
        others = [each for each in self.site.directives if each not in resources]
        return [*others, *directives, *self.options_in(self.config.directives), *resources]

    def _resources(self, worker: WorkerSpec) -> tuple[list[str], dict[str, Any]]:
        config, ranks, memory = self.config, self.config.ranks * worker.workers, self.job_memory(worker)
        chunk = {"ncpus": config.cores * ranks, "mpiprocs": ranks, "ompthreads": config.cores}
        chunk |= {"ngpus": config.gpus * worker.workers} if config.gpus else {}
        select = "select=1" + "".join(f":{name}={count}" for name, count in chunk.items())
        select += f":mem={memory}mb" if memory else ""
        given = " ".join(config.directives)
        skipped = ["select=", "nodes="] if re.search(r"\b(?:select|nodes)=", given) else []
        skipped += [self.walltime_directive] if re.search(r"\bwalltime=", given) else []
        return ["-V", "-j oe", "-r n"], {"resource_spec": self.site.resources or select, "skipped": skipped}

    def _server_option(self) -> list[str]:
        """Without it, qselect asks the default server. It names no queue, since a job may be routed to another."""
        queue = self.config.partition or self.site.queue or ""
        named = re.findall(r"(?:^|\s)-q\s*(\S+)", " ".join(self._in_order([])))
        server = [queue, *named][-1].partition("@")[2]
        return ["-q", f"@{server}"] if server else []

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        jobs = call(["qselect", *self._server_option(), "-u", getpass.getuser(), "-N", job_name]).split()
        self._full_ids |= {job.partition(".")[0]: job for job in jobs}
        listing = call(["qstat", "-f", *jobs]).replace("\n\t", "") if jobs else ""  # it folds long lines
        found = re.findall(r"(?ms)^Job Id: (\d+)(.*?)(?=^Job Id: |\Z)", listing)
        return {job: self._status(dict(re.findall(r"(?m)^\s*(\w+) = (.*)$", text))) for job, text in found}

    def _status(self, attributes: dict[str, str]) -> JobStatus:
        letter, comment = attributes.get("job_state", ""), attributes.get("comment", "")
        state = self._STATES.get(letter, JobState.WAITING)
        if state is JobState.WAITING and comment.startswith("Can Never Run"):
            return JobStatus(JobState.UNSTARTABLE, letter, comment, doubt_seconds=_DOUBT_SECONDS)
        return JobStatus(state, letter, comment if state is JobState.WAITING else "")

    def cancel(self, jobs: list[str]) -> None:
        super().cancel([self._full_ids.get(job, job) for job in jobs])


class Lsf(_JobqueueSystem):
    kind = "lsf"
    name = "LSF"
    job_variable = "LSB_JOBID"
    directive_mark = "#BSUB"
    account_key = "project"
    walltime_format = "{}"
    walltime_directive = "-W "
    cpu_variables = ("LSB_DJOB_NUMPROC",)
    _STATES: ClassVar = {"RUN": JobState.RUNNING, "USUSP": JobState.SUSPENDED, "SSUSP": JobState.SUSPENDED}
    _STATES |= dict.fromkeys(("DONE", "EXIT", "ZOMBI"), JobState.ENDED) | {"UNKWN": JobState.RUNNING}

    def _resources(self, worker: WorkerSpec) -> tuple[list[str], dict[str, Any]]:
        config, memory = self.config, self.job_memory(worker)
        directives = ["-rn", *([f'-gpu "num={config.gpus * worker.workers}"'] if config.gpus else [])]
        unit = self.site.lsf_units or _lsf_unit()
        if memory and not re.search(r"rusage\[[^]]*\bmem=", " ".join(self._in_order([]))):
            # -M only limits. Where the site sets no unit, -M is in kilobytes and rusage in megabytes.
            reserved = math.ceil(memory * 1024.0 ** (1 - "kmgtpez".index((unit or "m")[0].lower())))
            directives += self.accepted([f'-R "rusage[mem={reserved}]"'])
        cpus, skipped = config.cores * config.ranks * worker.workers, [] if memory else ["#BSUB -M "]
        return directives, {"ncpus": cpus, "lsf_units": unit or "kb", "skipped": skipped}

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        try:  # all of the user's jobs: asking for a name that has none is an error in some releases
            listing = call(["bjobs", "-noheader", "-o", "jobid stat job_name pend_reason"])
        except CommandFailed as error:
            # With LSB_BJOBS_CONSISTENT_EXIT_CODE, only its words tell an empty queue from an outage.
            if not re.search(r"No (?:unfinished )?job found", str(error)):
                raise
            return {}
        found = re.findall(rf"(?m)^(\d+) +(\w+) +{re.escape(job_name)}(?: +(.*))?$", listing)
        return {job: self._status(label, reasons) for job, label, reasons in found}

    def _status(self, label: str, reasons: str) -> JobStatus:
        if label in self._STATES:
            return JobStatus(self._STATES[label], label)
        reason = re.sub(r": \d+ hosts?", "", reasons).strip("-; ")  # the counts change with every poll
        is_hopeless = re.search("invalid or never satisfied|no longer satisfies", reason)
        return JobStatus(JobState.UNSTARTABLE if is_hopeless else JobState.WAITING, label, reason)


def _lsf_unit() -> str | None:
    """The first letter of lsf.conf's unit of memory. dask-jobqueue reads it too, but fails if it is in quotes."""
    folder = os.environ.get("LSF_ENVDIR") or os.environ.get("LSF_CONFDIR") or "/etc"
    with suppress(OSError):
        settings = Path(folder, "lsf.conf").read_text(errors="replace")
        if units := re.findall(r"""(?im)^\s*LSF_UNIT_FOR_LIMITS\s*=\s*["']?([kmgtpez])""", settings):
            return str(units[-1])
    return None
