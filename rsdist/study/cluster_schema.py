"""The keys of a study's `cluster` block. Their docstrings are what an editor shows."""

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rsdist.study import values
from rsdist.study.block import Block, InvalidKey
from rsdist.study.values import Count, Natural, Text, Texts, Walltime, Word

_JOB_KEYS = ("per_job", "memory", "gpus", "walltime", "partition", "account", "prologue", "directives", "launcher")


def _dashboard(given: Any) -> str | None:
    if re.fullmatch(r"\S*:\d{1,5}", str(given)):
        return str(given)
    return "127.0.0.1:8787" if values.flag(given, wanted="true, false or HOST:PORT") else None


def _closed_quotes(directives: list[str]) -> list[str]:
    for directive in directives:
        try:
            for line in directive.splitlines():
                shlex.split(line.strip().removeprefix("#"), comments=True)
        except ValueError:
            raise ValueError(f"a quotation mark is not closed in {directive!r}") from None
    return directives


_Directives = Annotated[Texts, AfterValidator(_closed_quotes)]


class ControllerBlock(Block):
    partition: Text | None = None
    """Default: the workers' partition."""
    account: Text | None = None
    """Default: the workers' account."""
    walltime: Walltime | None = None
    """Default: the workers' time limit. The job requeues itself before it."""
    directives: _Directives = []
    """Further sbatch options, such as --qos=low."""


class ClusterBlock(Block):
    """Where the simulations run, and what each one gets."""

    place = "under cluster"

    kind: Word[Literal["local", "slurm", "sge", "pbs", "lsf", "address"]] = "local"
    """Where simulations run."""
    workers: Count = 1
    """The number of simulations that run at once."""
    per_job: Count = 1
    """Workers in each job, on one node: for sites that give whole nodes or few jobs."""
    cores: Count = 1
    """Threads of one simulation, or of each of its ranks."""
    ranks: Count = 1
    """MPI ranks of one simulation."""
    gpus: Natural = 0
    """GPUs of one simulation."""
    host: Text | None = None
    """The name or address at which workers reach the scheduler."""
    interface: Text | None = None
    """In place of host: the network interface, such as ib0."""
    address: Text | None = None
    """For kind address: the scheduler that already runs."""
    dashboard: Annotated[str | None, BeforeValidator(_dashboard), values.editor_sees("string", "boolean")] = None
    """true, or HOST:PORT, to serve Dask's dashboard."""
    memory: Text | None = None
    """The memory of one simulation, such as 4GB."""
    walltime: Walltime | None = None
    """The time limit of one worker's job, such as 12:00:00."""
    partition: Text | None = None
    """The partition, or queue."""
    account: Text | None = None
    """The account, or project."""
    prologue: Texts = []
    """Shell lines that run before a worker's job starts the worker."""
    directives: _Directives = []
    """Further options for a worker's job, such as --qos=long."""
    launcher: Word[Literal["sbatch", "srun"]] = "sbatch"
    """sbatch: the workers get jobs of their own; srun: all inside the controller's allocation."""
    controller: ControllerBlock = Field(default_factory=ControllerBlock)
    """The job of `rsdist submit`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_beside("host", "interface")
        if self.kind == "address" and not self.address:
            raise InvalidKey("kind", "is address, so give the scheduler's `address`")
        for key in ("address", *_JOB_KEYS):
            if key in self.model_fields_set and "kind" not in self.model_fields_set:
                raise InvalidKey(key, f"has no effect without `kind: {'slurm' if key in _JOB_KEYS else 'address'}`")
        for key in ("launcher", "controller"):
            if key in self.model_fields_set and self.kind in ("sge", "pbs", "lsf"):
                raise InvalidKey(key, f"is for SLURM, and has no effect with `kind: {self.kind}`")
        if self.launcher == "srun" and self.per_job > 1:
            raise InvalidKey("per_job", "cannot go with `launcher: srun`, which puts all workers into one allocation")
        if self.launcher == "srun" and self.gpus % self.ranks:
            raise InvalidKey("gpus", f"must be a multiple of ranks ({self.ranks}) with `launcher: srun`")
        if self.memory and not re.fullmatch(r"(?i)\d+(?:\.\d+)? ?(?:[kmgt](?:i?b)?)?", self.memory):
            raise InvalidKey("memory", f"must be a size such as 4GB or 512MiB (it is {self.memory!r})")
        return self
