import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.jobs import WorkerSpec, mebibytes
from rsdist.cluster.slurm import controller_job
from rsdist.cluster.slurm.options import directives_in, named_options
from rsdist.cluster.slurm.workers import Slurm
from rsdist.errors import StudyError
from rsdist.study.cluster_schema import ClusterBlock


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
        ("slurm", "srun", {"--ntasks=12", "--cpus-per-task=2", "--mem-per-cpu=1024M", "--threads-per-core=1"}),
        ("local", "sbatch", {"--nodes=1", "--ntasks=12", "--cpus-per-task=2", "--mem=26624M"}),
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


def options(script):
    """As sbatch reads them: the last of a name holds."""
    return dict(named_options(directives_in(script)))


def test_the_controller_inherits_who_pays_and_its_own_block_comes_last():
    workers = ["-q normal --gres=gpu:4", "--reservation maint", "-Mother", "--exclusive", "--mem=100G", "-C a100"]
    own = {"partition": "long", "walltime": "7 days", "directives": ["--qos=low", "--mem=8G"]}
    config = ClusterBlock(kind="slurm", gpus="1", partition="gpu", account="lab", directives=workers, controller=own)
    asked = options(controller_job.script(config, Path("/s"), ["rsdist"], walltime=None))
    assert not asked.keys() & {"gres", "gpus", "exclusive", "C"}
    expected = {"partition": "long", "account": "lab", "qos": "low", "reservation": "maint", "clusters": "other"}
    assert asked.items() >= (expected | {"time": "168:00:00", "mem": "8G"}).items()
    assert options(controller_job.script(config, Path("/s"), ["rsdist"], walltime=60))["time"] == "0:01:00"


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"kind": "pbs"}, "needs SLURM"), ({"kind": "local", "workers": "2", "gpus": "1"}, "the same GPUs")],
)
def test_a_controllers_job_that_cannot_work_is_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        controller_job.script(ClusterBlock(**keys), Path("/s"), ["rsdist"], walltime=None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "slurm", "directives": ["--comment='open"]}, "quotation mark is not closed"),
        ({"kind": "lsf", "launcher": "srun"}, "is for SLURM"),
        ({"kind": "slurm", "launcher": "srun", "ranks": "4", "gpus": "1"}, "multiple of ranks"),
        ({"gpus": "1"}, "no effect without"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        ClusterBlock(**keys)


def test_ranks_are_not_confined_to_the_one_node_that_newer_releases_of_dask_jobqueue_ask_for():
    slurm = Slurm(ClusterBlock(kind="slurm", ranks="256"))
    slurm._jobqueue_job = lambda worker, job_directives_skip, **_: SimpleNamespace(job_script=job_directives_skip.copy)
    assert "#SBATCH -N " in slurm.sample_script(Path("/s"))


def test_jobs_go_to_one_cluster_only():
    with pytest.raises(StudyError, match="name one cluster"):
        Slurm(ClusterBlock(kind="slurm", directives=["-M a,b"])).statuses("any")


def test_avoided_nodes_are_added_to_the_users_own():
    worker = WorkerSpec(Path("/s"), Path("/s/k"), "worker-1", "tls://127.0.0.1:1", frozenset({"n9", "n7"}))
    script = Slurm(ClusterBlock(kind="slurm", directives=["-x n[1-2]"])).worker_script(worker)
    assert options(script)["exclude"] == "n[1-2],n7,n9"


def test_a_jobqueue_yaml_fills_in_what_the_study_leaves_open(tmp_path, monkeypatch):
    (tmp_path / "jobqueue.yaml").write_text(
        "jobqueue: {slurm: {queue: short, account: proj, walltime: '00:09:00', memory: 2GiB, "
        f"job_extra_directives: [--qos=site, --constraint=avx2], log-directory: {tmp_path}/logs, "
        "job-script-prologue: [module load site]}}"
    )
    monkeypatch.setattr(dask.config, "collect", partial(dask.config.collect, [str(tmp_path)]))
    written = dask.config.collect()["jobqueue"]["slurm"]
    site = {"partition": "short", "account": "proj", "time": "00:09:00", "qos": "site"}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in written.items()}):
        config = ClusterBlock(kind="slurm")
        script = Slurm(config).sample_script(Path("/s"))
        assert options(script).items() >= (site | {"constraint": "avx2", "mem": "2048M"}).items()
        assert "module load site" in script and str(tmp_path) not in script
        assert options(controller_job.script(config, Path("/s"), ["rsdist"], None)).items() >= site.items()

        config = ClusterBlock(kind="slurm", partition="mine", walltime="1h", memory="1G", directives=["--qos=own"])
        expected = {"partition": "mine", "time": "1:00:00", "mem": "1024M", "qos": "own", "constraint": "avx2"}
        assert options(Slurm(config).sample_script(Path("/s"))).items() >= expected.items()


WORKER = {"cores": "2", "ranks": "3", "gpus": "1", "memory": "6GB", "walltime": "90m", "partition": "q", "account": "a"}


@pytest.mark.parametrize(
    ("kind", "always", "asked"),
    [
        (
            "sge",
            "-N rsdist-RANDOM; -cwd; -j y; -o /dev/null; -V; -S /bin/bash; -r n",
            "-q q; -P a; -l h_rt=1:30:00; -pe mpi 6; -l h_vmem=1024M; -l gpu=1",
        ),
        (
            "pbs",
            "-N rsdist-RANDOM; -o /dev/null; -V; -j oe; -r n",
            "-q q; -A a; -l walltime=1:30:00; -l select=1:ncpus=6:mpiprocs=3:ompthreads=2:ngpus=1:mem=6144mb",
        ),
        (
            "lsf",
            "-J rsdist-RANDOM; -o /dev/null; -rn",
            '-q q; -P "a"; -W 1:30; -n 6; -M 6443; -R "rusage[mem=6144]"; -R "span[hosts=1]"; -gpu "num=1"',
        ),
    ],
)
def test_the_scripts_of_the_other_batch_systems(kind, always, asked, tmp_path):
    def script_for(**keys):
        system = batch_system(ClusterBlock(kind=kind, **keys))
        script = system.sample_script(tmp_path / "my store")
        lines = [line for line in script.splitlines() if line.startswith(system.directive_mark)]
        return script, {line.partition(" ")[2] for line in lines}

    with dask.config.set({"jobqueue.lsf.lsf-units": "mb"}):
        assert script_for(**WORKER)[1] == {*always.split("; "), *asked.split("; ")}
        script, bare = script_for(prologue=["echo hello", "exit"])
    assert bare - set(always.split("; ")) <= {"-l select=1:ncpus=1:mpiprocs=1:ompthreads=1", "-n 1"}

    (tmp_path / "my store/logs").mkdir(parents=True)
    ids = {"JOB_ID": "17", "PBS_JOBID": "17.server", "LSB_JOBID": "17"}
    subprocess.run(["bash", "-c", script], env=os.environ | ids, check=True)
    assert (tmp_path / "my store/logs/worker-17.log").read_text() == "hello\n"


def test_sizes_are_read_as_slurm_reads_them():
    sizes = {"4GB": 4096, "4g": 4096, "1.5 GiB": 1536, "500": 500, "500MB": 500, "1T": 1024**2, "10k": 1}
    assert {text: mebibytes(text) for text in sizes} == sizes


def test_dask_jobqueue_is_loaded_in_any_thread_and_writes_nothing_to_the_home_folder(tmp_path):
    code = """
import concurrent.futures, pathlib
from rsdist.cluster.slurm.workers import Slurm
from rsdist.study.cluster_schema import ClusterBlock
slurm = Slurm(ClusterBlock(kind="slurm"))
concurrent.futures.ThreadPoolExecutor().submit(slurm.sample_script, pathlib.Path("s")).result()
"""
    env = {name: value for name, value in os.environ.items() if name != "DASK_CONFIG"} | {"HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=env)
    assert list(tmp_path.iterdir()) == []
