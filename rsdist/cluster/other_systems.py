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
from typing import Any, ClassVar
from xml.etree import ElementTree

from rsdist.cluster.commands import CommandFailed, call
from rsdist.cluster.dask_internals import jobqueue_class
from rsdist.cluster.jobs import BatchSystem, JobState, JobStatus, WorkerSpec, hours_and_minutes, worker_log


class _JobqueueSystem(BatchSystem):
    account_key: ClassVar[str]  # dask-jobqueue's name for the account
    walltime_format: ClassVar[str] = "{}:00"  # of hours and minutes
    walltime_directive: ClassVar[str]  # how dask-jobqueue's line for it begins

    @abstractmethod
    def _resources(self) -> tuple[list[str], dict[str, Any]]:
        """Our own directives for a worker's job, and further arguments for dask-jobqueue."""

    def worker_script(self, worker: WorkerSpec) -> str:
        config, site = self.config, self.site
        directives, arguments = self._resources()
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
            job_extra_directives=[*site.directives, "-o /dev/null", *directives, *self.options_in(config.directives)],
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

    @classmethod
    def own_job(cls) -> str | None:
        return super().own_job() if "SGE_JOB_SPOOL_DIR" in os.environ else None  # other programs set JOB_ID too

    def _resources(self) -> tuple[list[str], dict[str, Any]]:
        config = self.config
        slots, given = config.cores * config.ranks, " ".join([*self.site.directives, *config.directives]).split()
        directives = ["-V", "-S /bin/bash", "-r n"]
        if slots > 1 and "-pe" not in given:
            directives.append(f"-pe {'mpi' if config.ranks > 1 else 'smp'} {slots}")
        if self.memory:
            directives.append(f"-l h_vmem={math.ceil(self.memory / slots)}M")  # for each slot
        if config.gpus:
            directives.append(f"-l gpu={config.gpus}")
        return directives, {}

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        try:
            listing = ElementTree.fromstring(call(["qstat", "-xml", "-u", getpass.getuser()]))
        except ElementTree.ParseError as error:
            raise CommandFailed(f"qstat's answer is not XML: {error}") from None
        jobs = [job for job in listing.iter("job_list") if job.findtext("JB_name") == job_name]
        return {job.findtext("JB_job_number", ""): self._status(job.findtext("state", "")) for job in jobs}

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
    _STATES: ClassVar = {"R": JobState.RUNNING, "S": JobState.SUSPENDED, "U": JobState.SUSPENDED}
    _STATES |= {"E": JobState.ENDING, "C": JobState.ENDED, "F": JobState.ENDED}

    def _resources(self) -> tuple[list[str], dict[str, Any]]:
        config = self.config
        chunk = {"ncpus": config.cores * config.ranks, "mpiprocs": config.ranks, "ompthreads": config.cores}
        chunk |= {"ngpus": config.gpus} if config.gpus else {}
        select = "select=1" + "".join(f":{name}={count}" for name, count in chunk.items())
        select += f":mem={self.memory}mb" if self.memory else ""
        is_given = any(re.search(r"\b(?:select|nodes)=", each) for each in config.directives)
        arguments = {
            "resource_spec": self.site.resources or select,
            "skipped": ["select=", "nodes="] if is_given else [],
        }
        return ["-V", "-j oe", "-r n"], arguments

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        jobs = call(["qselect", "-u", getpass.getuser(), "-N", job_name]).split()
        listing = call(["qstat", "-f", *jobs]) if jobs else ""
        found = re.findall(r"(?ms)^Job Id: (\d+).*?^\s*job_state = (\w)", listing)
        return {job: JobStatus(self._STATES.get(letter, JobState.WAITING), letter) for job, letter in found}


class Lsf(_JobqueueSystem):
    kind = "lsf"
    name = "LSF"
    job_variable = "LSB_JOBID"
    directive_mark = "#BSUB"
    account_key = "project"
    walltime_format = "{}"
    walltime_directive = "-W "
    _STATES: ClassVar = {"RUN": JobState.RUNNING, "USUSP": JobState.SUSPENDED, "SSUSP": JobState.SUSPENDED}
    _STATES |= dict.fromkeys(("DONE", "EXIT", "ZOMBI"), JobState.ENDED) | {"UNKWN": JobState.RUNNING}

    def _resources(self) -> tuple[list[str], dict[str, Any]]:
        config = self.config
        directives = ["-rn", *([f'-gpu "num={config.gpus}"'] if config.gpus else [])]
        return directives, {"ncpus": config.cores * config.ranks, "skipped": [] if self.memory else ["#BSUB -M "]}

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        # All of the user's jobs: asking for a name that has none is an error in some releases.
        listing = call(["bjobs", "-noheader", "-o", "jobid stat job_name"])
        found = re.findall(rf"(?m)^(\d+)\s+(\w+)\s+{re.escape(job_name)}\s*$", listing)
        return {job: JobStatus(self._STATES.get(label, JobState.WAITING), label) for job, label in found}
