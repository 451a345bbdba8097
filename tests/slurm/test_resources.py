"""That simulations get what the study asks for, and the controller no more than it needs."""

import subprocess

import pytest

from tests.harness import GATE, assert_whole, open_gate, until
from tests.slurm.jobs import assert_finished, final_state, submit
from tests.studies import ROOT

pytestmark = pytest.mark.slow


def all_at_once(witness, slurm, count):
    """Submit a study whose hook ends at the gate, and return what each of its simulations wrote to `seen`."""
    job = submit(witness)
    until(lambda: len(list(witness.store.glob("runs/*/seen"))) == count or not slurm.jobs(), 120)
    open_gate(witness)
    assert final_state(slurm, job)["JobState"] == "COMPLETED"
    assert_finished(witness, count)
    return sorted(" ".join(path.read_text().split()) for path in witness.store.glob("runs/*/seen"))


def seeing(command):
    return f"{{ {command}; }} > seeing || exit; mv seeing seen; {GATE}"


def test_the_controller_holds_none_of_the_workers_resources(on_slurm, slurm):
    directives = ["--exclusive", "--licenses=solver:2", "--gres=card:1", "--comment 'my study'"]
    controller = {"partition": "smt", "walltime": "7 days", "directives": ["--nice=5"]}
    keys = {"gpus": 2, "directives": directives, "controller": controller}
    witness = on_slurm(seeing("echo $CUDA_VISIBLE_DEVICES"), workers=1, max_evals=1, **keys)
    assert all_at_once(witness, slurm, 1) == ["0,1"]
    (log,) = witness.store.glob("logs/controller-*")
    job = slurm.show(log.stem.partition("-")[2])
    expected = {"Partition": "smt", "TimeLimit": "7-00:00:00", "Nice": "5", "Licenses": "(null)", "Comment": "my"}
    assert job.items() >= expected.items()


def test_the_study_beats_sbatchs_variables_and_srun_keeps_the_prologue(on_slurm, slurm):
    hook = seeing("echo $SLURM_JOB_PARTITION $SLURM_JOB_ACCOUNT; srun /usr/bin/printenv LOADED")
    prologue = ["export LOADED=module", f"export PYTHONPATH={ROOT}"]
    witness = on_slurm(hook, workers=1, max_evals=1, partition="long", prologue=prologue)
    witness.env |= {"SBATCH_PARTITION": "short", "SBATCH_EXPORT": "NONE", "SBATCH_ACCOUNT": "site", "SBATCH_WAIT": "1"}
    command = witness.start("--json")
    until(lambda: list(witness.store.glob("runs/*/seen")), 120)
    assert slurm("squeue", "--noheader", "--format=%L") == "INVALID"  # the partition's limit is over a year
    open_gate(witness)
    assert_whole(witness, command.wait(), 1)
    assert (witness.store / "runs/0001/seen").read_text().split() == ["long", "site", "module"]


NODE = "echo $SLURMD_NODENAME"
STEP_NODES = "srun printenv SLURMD_NODENAME"
# Newer releases refuse -N beside a host file.
NO_HOST_FILE = "srun -N1 sh -c 'echo $SLURMD_NODENAME $SLURM_HOSTFILE'"


@pytest.mark.parametrize(
    ("keys", "command", "seen"),
    [
        ({"partition": "smt"}, NODE, ["n3"] * 4),
        ({"gpus": 1}, f"{NODE} $CUDA_VISIBLE_DEVICES", ["n1 0", "n1 1", "n2 0"]),
        ({"directives": ["--gres=gpu:2"]}, f"{NODE} $CUDA_VISIBLE_DEVICES", ["n1 0", "n1 1"]),
        ({"directives": ["--gres=card:1"]}, NODE, ["n1"] * 3),
        ({"cores": 4}, f"{NODE}; {STEP_NODES}; /usr/bin/{STEP_NODES}; {NO_HOST_FILE}", ["n1 n1 n1 n1", "n2 n2 n2 n2"]),
    ],
    ids=["hyperthreads", "gpus", "gres to divide", "gres to share", "two nodes"],
)
def test_every_worker_runs_inside_an_allocation_and_in_its_own_place(on_slurm, slurm, keys, command, seen):
    witness = on_slurm(seeing(command), launcher="srun", workers=len(seen), max_evals=len(seen), **keys)
    assert all_at_once(witness, slurm, len(seen)) == seen


@pytest.fixture
def mpi_program(tmp_path, monkeypatch):
    (tmp_path / "ranks.c").write_text(
        "#include <mpi.h>\n#include <stdio.h>\nint main(int count, char **words) {\n"
        'MPI_Init(&count, &words); MPI_Comm_size(MPI_COMM_WORLD, &count); printf("%d\\n", count);\n'
        "return MPI_Finalize(); }\n"
    )
    subprocess.run(["mpicc", "ranks.c", "-o", "ranks"], cwd=tmp_path, check=True)
    settings = {"ALLOW_RUN_AS_ROOT": "1", "ALLOW_RUN_AS_ROOT_CONFIRM": "1", "MCA_btl": "self,vader"}
    for name, value in (settings | {"MCA_oob_tcp_if_include": "lo", "MCA_hwloc_base_binding_policy": "none"}).items():
        monkeypatch.setenv(f"OMPI_{name}", value)
    return tmp_path / "ranks"


@pytest.mark.needs("mpicc", "mpirun")
@pytest.mark.parametrize(
    ("keys", "launch", "seen"),
    [({"launcher": "srun"}, "", "1"), ({"kind": "local", "ranks": 2}, "mpirun -np $RSDIST_RANKS", "2 2")],
)
def test_an_mpi_program_gets_its_ranks_inside_the_controllers_job(on_slurm, slurm, mpi_program, keys, launch, seen):
    witness = on_slurm(seeing(f"{launch} {mpi_program}"), workers=1, max_evals=1, **keys)
    assert all_at_once(witness, slurm, 1) == [seen]


def test_srun_starts_the_ranks_of_one_simulation_among_local_workers(on_slurm, slurm):
    witness = on_slurm(seeing("srun printenv SLURM_PROCID | sort"), kind="local", ranks=2, max_evals=2)
    assert all_at_once(witness, slurm, 2) == ["0 1", "0 1"]


def test_the_steps_of_local_workers_of_one_rank_run_side_by_side(on_slurm, slurm):
    witness = on_slurm(seeing("echo $SLURM_CPUS_ON_NODE"), kind="local", cores=2, max_evals=2)
    witness.edit(simulator={"command": "srun sh {{ study_dir }}/sim.sh {{ x }} {{ y }}"})
    assert all_at_once(witness, slurm, 2) == ["2", "2"]
