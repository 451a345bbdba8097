"""`launcher: sbatch`: each worker is a job."""

import os

from rsdist.cluster.commands import call
from rsdist.cluster.jobs import BatchSystem, Config, JobStatus, WorkerSpec, worker_log
from rsdist.cluster.slurm import commands
from rsdist.cluster.slurm.options import named_options, option, output_option, time_option
from rsdist.cluster.slurm.step_check import step_check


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

    def accepted(self, options: list[str]) -> list[str]:
        """Without those that the site's `job-directives-skip` names."""
        return [each for each in options if not any(part in f"#SBATCH {each}" for part in self.site.skipped)]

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
        keys += [f"--ntasks={config.ranks}", f"--cpus-per-task={config.cores}", *option("gpus", config.gpus)]
        memory = None if has_own_memory else self.memory
        keys += [*time_option(config.walltime), *option("mem", memory and f"{memory}M")]
        options = [*self.site_options(), *self.accepted(keys), output_option(worker_log(worker.store, "%j"))]
        options += ["--no-requeue", *self.directives]
        if worker.avoided_nodes:
            excluded = filter(None, [self.value_of("exclude"), *sorted(worker.avoided_nodes)])
            options += option("exclude", ",".join(excluded))
        # dask-jobqueue's own directives would ask for one task, and make up a memory and a wall time.
        skipped = [f"#SBATCH {each}" for each in ("-e ", "-o ", "-p ", "-A ", "-n ", "-t ", "--cpus-per-task", "--mem")]
        job = self._jobqueue_job(
            worker, node='"$SLURMD_NODENAME"', job_directives_skip=skipped, job_extra_directives=options
        )
        return str(job.job_script())

    def submit(self, worker: WorkerSpec) -> str:
        return commands.sbatch(self.worker_script(worker), worker.keys.name)

    def statuses(self, job_name: str) -> dict[str, JobStatus]:
        return commands.squeue(*self.cluster_option, f"--name={job_name}")

    def cancel(self, jobs: list[str]) -> None:
        call(["scancel", *self.cluster_option, *jobs], env=commands.plain_environment())

    def cancel_all(self, job_name: str, *, only_waiting: bool) -> None:
        self.cancel([f"--user={os.getuid()}", f"--name={job_name}", *(["--state=PENDING"] if only_waiting else [])])

    def environment(self) -> dict[str, str | None]:
        return {
            "SRUN_CPUS_PER_TASK": str(self.config.cores),  # since SLURM 22.05, srun does not take it from the job
            "SLURM_EXPORT_ENV": "ALL",  # after --export=NONE, srun would drop what the prologue has set
        }

    @classmethod
    def share_of_own_job(cls, config: Config) -> dict[str, str | None]:
        size = dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(config.ranks))
        layout = dict.fromkeys(("SLURM_NNODES", "SLURM_JOB_NUM_NODES", "SLURM_NTASKS_PER_NODE", "SLURM_MEM_PER_CPU"))
        return {**cls(config).environment(), **size, **layout, "SLURM_EXACT": "1", "SLURM_MEM_PER_NODE": "0"}
