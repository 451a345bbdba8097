"""The kinds of search and of parameter, with workers that are jobs."""

import pytest

from rsdist.store.store import StoreReader
from tests.chaos import add_mesh_stage, stage_faults
from tests.harness import GATE, open_gate, until

pytestmark = pytest.mark.slow

# Wrought iron is worse than steel in both objectives. With steel, the front is 0 <= x <= 2.
SIMULATOR = """\
case $2 in steel) extra=0 ;; "wrought iron") extra=30 ;; *) exit 9 ;; esac
awk -v x="$1" -v extra=$extra 'BEGIN { printf "f = %.12g\\ng = %.12g\\n", x ^ 2 + extra, (x - 2) ^ 2 + extra }'
"""


@pytest.mark.parametrize("goal", ["f", ["f", "g"]], ids=["one objective", "two"])
def test_a_global_search_with_a_choice_survives_a_cancelled_job(on_slurm, slurm, goal):
    witness = on_slurm(max_evals=30)
    script = f'here={witness.folder}; touch "$here/began $$"; {GATE}\n{SIMULATOR}'
    (witness.folder / "choice.sh").write_text(script)
    witness.edit(parameters=None)
    witness.edit(
        parameters={"x": {"min": -3, "max": 4}, "metal": {"choices": ["wrought iron", "steel"]}},
        simulator={"command": "sh {{ study_dir }}/choice.sh {{ x }} {{ metal }}"},
        outputs={"g": {"after": "g ="}},
        method={"search": "global"},
        stop={"tolerance": 0} if goal != "f" else {},
        minimize=goal,
    )
    command = witness.start("--json")
    until(lambda: len(list(witness.folder.glob("began *"))) == 2 or command.process.poll() is not None, 180)
    assert command.process.poll() is None, command.stderr
    slurm("scancel", slurm.jobs("RUNNING")[0])
    until(lambda: "its point runs again" in command.stderr)
    open_gate(witness)

    result = command.wait(300).json
    assert (command.code, result["evaluations"], result["failed"]) == (0, 30, 0), command.stderr
    (lost,) = StoreReader(witness.store).contents.lost
    assert [run.parameters for run in witness.runs()].count(lost.parameters) == 1
    designs = [each["parameters"] for each in result["front"] or [result["best"]]]
    assert {design["metal"] for design in designs} == {"steel"}
    if goal == "f":
        assert designs[0]["x"] == pytest.approx(0, abs=0.05)
    else:
        assert len(designs) >= 8 and all(-0.3 < design["x"] < 2.3 for design in designs)
    until(lambda: not slurm.jobs())


def test_stages_are_shared_between_jobs_and_survive_a_cancelled_one(on_slurm, slurm):
    witness = on_slurm(max_evals=4)
    witness.edit(cases={"low": {"a": 2}, "high": {"a": 4}}, minimize="mean(cases(f))")
    witness.edit(simulator={"command": "sh {{ study_dir }}/sim.sh {{ x }} {{ y }} {{ a }}"})
    add_mesh_stage(witness, GATE.replace("$here", str(witness.folder)))
    command = witness.start("--json")
    until(lambda: list(witness.store.glob("stages/mesh-*/mesh")), 180)
    slurm("scancel", *slurm.jobs("RUNNING"))
    until(lambda: StoreReader(witness.store).contents.lost, 180)
    open_gate(witness)
    assert (command.wait(300).code, command.json["simulations"], command.json["failed"]) == (0, 8, 0), command.stderr
    assert command.json["stages"]["mesh"]["runs"] == len({run.parameters["x"] for run in witness.runs()})
    assert (stage_faults(witness), witness.repeats()) == ((0, 0), [])
