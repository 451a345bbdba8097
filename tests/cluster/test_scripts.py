import os
import subprocess
import sys
from pathlib import Path

import pytest

from rsdist.cluster.slurm import controller_job
from rsdist.cluster.slurm.options import mebibytes
from rsdist.cluster.slurm.workers import Slurm
from rsdist.study.schema import ClusterBlock


def directives(script):
    return {line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH")}


def test_a_worker_asks_for_no_memory_or_time_that_the_study_does_not_name():
    asked = directives(Slurm(ClusterBlock(kind="slurm")).sample_script(Path("/s")))
    assert asked == {
        "-J rsdist-RANDOM",
        "--ntasks=1",
        "--cpus-per-task=1",
        '--output="/s/logs/worker-%j.log"',
        "--no-requeue",
    }


@pytest.mark.parametrize(
    ("kind", "launcher", "expected"),
    [
        ("slurm", "sbatch", {"--ntasks=1", "--cpus-per-task=1", "--mem=2048M"}),
        ("slurm", "srun", {"--ntasks=12", "--cpus-per-task=2", "--mem-per-cpu=1024M"}),
        ("local", "sbatch", {"--ntasks=1", "--cpus-per-task=24", "--mem=26624M"}),
    ],
)
def test_the_controllers_job_has_room_for_what_runs_inside_it(kind, launcher, expected):
    config = ClusterBlock(
        kind=kind, workers="4", cores="2", ranks="3", memory="6GB", launcher=launcher, directives="#SBATCH --qos=long"
    )
    script = controller_job.script(
        config, Path("/s"), ["rsdist", "run", "my study.yaml", "--requeue"], walltime=36 * 3600 + 1
    )
    assert directives(script) >= expected | {"--time=36:01:00", "--qos=long", "--requeue"}
    assert script.endswith("rsdist run 'my study.yaml' --requeue\n")


def test_sizes_are_read_as_slurm_reads_them():
    sizes = {"4GB": 4096, "4g": 4096, "1.5 GiB": 1536, "500": 500, "500MB": 500, "1T": 1024**2, "10k": 1}
    assert {text: mebibytes(text) for text in sizes} == sizes


def test_dask_jobqueue_is_loaded_in_any_thread_and_writes_nothing_to_the_home_folder(tmp_path):
    code = """
import concurrent.futures, pathlib
from rsdist.cluster.slurm.workers import Slurm
from rsdist.study.schema import ClusterBlock
slurm = Slurm(ClusterBlock(kind="slurm"))
concurrent.futures.ThreadPoolExecutor().submit(slurm.sample_script, pathlib.Path("s")).result()
"""
    env = {name: value for name, value in os.environ.items() if name != "DASK_CONFIG"} | {"HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=env)
    assert list(tmp_path.iterdir()) == []
