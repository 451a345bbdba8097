"""`launcher: sbatch`: the workers run in jobs of their own."""

import os
import re

from rsdist.cluster.commands import call
from rsdist.cluster.jobs import BatchSystem, Config, JobStatus, WorkerSpec, worker_log
from rsdist.cluster.slurm import commands, gres
from rsdist.cluster.slurm.options import named_options, option, output_option, time_option
from rsdist.cluster.slurm.step_check import step_check
from rsdist.errors import StudyError


class Slurm(BatchSystem):
    """Of two directives that disagree, the later holds: the site's, then the study's keys, then its `directives`."""

    kind = "slurm"
    name = "SLURM"
    job_variable = commands.JOB_VARIABLE
    directive_mark = "#SBATCH"
    can_avoid_nodes = True
    step_check = staticmethod(step_check)

    @property
    def directives(self) -> list[str]:
        return self.options_in(self.config.directives)

    def site_options(self) -> list[str]:
        site = self.site
        options = [*option("partition", site.queue), *option("account", site.account), *option("time", site.walltime)]
        return options + self.options_in(site.directives)

    def value_of(self, name: str) -> str | None:
        """Of an option in the directives."""
        return dict(named_options([*self.site_options(), *self.directives])).get(name)

    @property
    def cluster_option(self) -> list[str]:
        return commands.cluster_of([*self.site_options(), *self.directives])

    def worker_script(self, worker: WorkerSpec) -> str:
        config = self.config
        has_own_memory = any(name.startswith("mem") for name, _ in named_options(self.directives)) and not config.memory
        keys = [*option("partition", config.partition), *option("account", config.account)]
        keys += [f"--ntasks={config.ranks * worker.workers}", f"--cpus-per-task={config.cores}"]
        keys += option("gpus", config.gpus * worker.workers)
        if config.per_job > 1:  # a step gets whole cores, so two workers on one core's hyperthreads would take turns
            self._refuse_other_layout()
            keys += ["--nodes=1", "--threads-per-core=1"]
        memory = None if has_own_memory else self.job_memory(worker)
        keys += [*time_option(config.walltime), *option("mem", memory and f"{memory}M")]
        options = [*self.site_options(), *self.accepted(keys), output_option(worker_log(worker.store, "%j"))]
        options += ["--no-requeue", *self.directives]
        if worker.avoided_nodes:
            excluded = filter(None, [self.value_of("exclude"), *sorted(worker.avoided_nodes)])
            options += option("exclude", ",".join(excluded))
        # dask-jobqueue's own directives would ask for one task on one node, and make up a memory and a wall time.
        own = ("-e ", "-o ", "-p ", "-A ", "-n ", "-N ", "-t ", "--cpus-per-task", "--mem")
        skipped = [f"#SBATCH {each}" for each in own]
        job = self._jobqueue_job(
            worker, node='"$SLURMD_NODENAME"', job_directives_skip=skipped, job_extra_directives=options
        )
        return str(job.job_script())

    def _refuse_other_layout(self) -> None:
        for name, value in named_options(self.directives):
            if name in ("n", "ntasks") or (name in ("N", "nodes") and value not in ("1", "1-1")):
                raise StudyError(
                    f"cluster.directives: {'-' * min(len(name), 2)}{name} {value} cannot go with `per_job`, "
                    "which asks for one node with a task for each rank of its workers"
                )

    def submit(self, worker: WorkerSpec) -> str:
        return commands.sbatch(self.worker_script(worker), worker.keys.name)

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        return commands.squeue(*self.cluster_option, f"--name={job_name}")

    def cancel(self, jobs: list[str]) -> None:
        call(["scancel", *self.cluster_option, *jobs], env=commands.plain_environment())

    def cancel_all(self, job_name: str, *, only_waiting: bool) -> None:
        self.cancel([f"--user={os.getuid()}", f"--name={job_name}", *(["--state=PENDING"] if only_waiting else [])])

    def environment(self) -> dict[str, str | None]:
        if self.config.per_job == 1:
            return self._for_srun()
        return self.share_of_own_job(self.config) | self._share_of_gres()

    def _share_of_gres(self) -> dict[str, str | None]:
        """For a step in a job of several workers. What the directives ask for is the whole job's."""
        workers, per_node = self.config.per_job, gres.counts_in(self.value_of("gres") or "")
        asked = self.value_of("gpus") or self.value_of("G") or self.value_of("gpus-per-node") or "0"
        gpus = self.config.gpus * workers or sum(map(int, re.findall(r"(?:^|[:,])(\d+)(?=,|$)", asked)))
        shares = gres.share(per_node, workers, gpus, workers)
        return {"SLURM_GPUS_PER_NODE": None, **({"SLURM_OVERLAP": "1"} if shares is None else shares)}

    def _for_srun(self) -> dict[str, str | None]:
        return {
            "SRUN_CPUS_PER_TASK": str(self.config.cores),  # since SLURM 22.05, srun does not take it from the job
            "SLURM_EXPORT_ENV": "ALL",  # after --export=NONE, srun would drop what the prologue has set
        }

    @classmethod
    def share_of_own_job(cls, config: Config) -> dict[str, str | None]:
        size = dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(config.ranks))
        layout = dict.fromkeys(("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_NTASKS_PER_NODE", "SLURM_MEM_PER_CPU"))
        # From 23.11 on, srun reads these two in place of SRUN_CPUS_PER_TASK, and dies if they disagree.
        others = [each for each in os.environ.get("SLURM_TRES_PER_TASK", "").split(",") if not each.startswith("cpu")]
        cores = {"SLURM_CPUS_PER_TASK": str(config.cores), "SLURM_TRES_PER_TASK": ",".join(others) or None}
        return {**cls(config)._for_srun(), **cores, **size, **layout, "SLURM_EXACT": "1", "SLURM_MEM_PER_NODE": "0"}
