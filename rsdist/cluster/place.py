"""A worker's place in a job that has several: the processors and GPUs that are its own."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rsdist.errors import RsdistError

_GPU_VARIABLES = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK")
# These count within the devices that ROCR_VISIBLE_DEVICES leaves, and SLURM sets them beside it.
_AMD_GPU_VARIABLES = ("HIP_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL")
_AMD_DRIVER = Path("/dev/kfd")
# Open MPI, in releases 4 and 5, would bind the ranks of every simulation to the node's first cores.
_UNBOUND_RANKS = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}


@dataclass(frozen=True)
class Place:
    processors: list[int]  # empty if the worker is not bound
    variables: dict[str, str]

    def enter(self) -> None:
        """Confine this process, and so the simulators that it starts."""
        if self.processors:
            os.sched_setaffinity(0, self.processors)
        os.environ.update(_UNBOUND_RANKS | dict(os.environ) | self.variables)


def places(workers: int, cpus: int, gpus: int) -> list[Place]:
    """Divide this process's job among workers that each need so many processors and GPUs."""
    shares = divide_processors(_allowed_cores(), workers, cpus), divide_gpus(os.environ, workers, gpus)
    return list(map(Place, *shares))


def divide_processors(cores: list[list[int]], workers: int, cpus: int) -> list[list[int]]:
    """Equal shares of these cores, each given as its hyperthreads. They are empty if there are too few.

    A share is not cut down to `cpus`. Where jobs are not confined, those on one node would all take its first cores.
    """
    for units in (cores, [[thread] for core in cores for thread in core]):
        size = len(units) // workers
        shares = [[cpu for unit in units[index * size :][:size] for cpu in unit] for index in range(workers)]
        if min(map(len, shares)) >= cpus:
            return shares
    return [[] for _ in range(workers)]


def divide_gpus(env: Mapping[str, str], workers: int, gpus: int) -> list[dict[str, str]]:
    """The variables that show each worker only its own GPUs. With `gpus` at 0, any that the job has are shared out."""
    listed = {name: env[name].split(",") for name in (*_GPU_VARIABLES, *_AMD_GPU_VARIABLES) if env.get(name)}
    if gpus and not listed:  # the batch system does not say which are the job's
        listed = {_GPU_VARIABLES[0]: list(map(str, range(workers * gpus)))}
    shares: list[dict[str, str]] = [{} for _ in range(workers)]
    for name, devices in listed.items():
        if len(devices) < workers * gpus:
            raise RsdistError(f"{workers} workers need {workers * gpus} GPUs, but the job has {name}={env[name]}")
        size = gpus or len(devices) // workers
        is_relative = "ROCR_VISIBLE_DEVICES" in listed and (
            name in _AMD_GPU_VARIABLES or (name == "CUDA_VISIBLE_DEVICES" and _AMD_DRIVER.exists())
        )
        for index, share in enumerate(shares if size else []):
            share[name] = ",".join(map(str, range(size)) if is_relative else devices[index * size :][:size])
    return shares


def _allowed_cores() -> list[list[int]]:
    """The processors that this process may use, by core, with each socket's cores together."""
    cores: dict[tuple[int, int], list[int]] = {}
    for cpu in sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []:
        topology, key = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology"), (0, cpu)
        with suppress(OSError, ValueError):
            first_thread = (topology / "thread_siblings_list").read_text().replace("-", ",").partition(",")[0]
            key = int((topology / "physical_package_id").read_text()), int(first_thread)
        cores.setdefault(key, []).append(cpu)
    return [cores[key] for key in sorted(cores)]
