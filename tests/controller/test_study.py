"""Whole studies and their resuming, on a scheduler that already runs."""

import json
import shutil
from pathlib import Path

import pytest

import rsdist
from rsdist.api.study import add_imported, simulate_start
from rsdist.controller.resume import open_store
from rsdist.controller.view import view_study
from rsdist.method.settings import default_budget
from rsdist.simulator.outcome import Outcome
from rsdist.study import load_study
from rsdist.tables.run_status import ImportedRun
from tests.commands import call
from tests.harness import NOT_AT_START


@pytest.fixture
def run(client):
    def run(witness, max_evals=None, workers=4, **options):
        return rsdist.run_study(witness.path, client=client, workers=workers, max_evals=max_evals, **options)

    return run


def view(witness):
    return view_study(load_study(witness.path))


def directories(witness):
    return {int(path.name) for path in (witness.store / "runs").iterdir()}


def test_a_larger_budget_spends_the_difference_and_a_finished_study_nothing(make_witness, run):
    witness = make_witness()
    for budget, reused in [(5, 0), (5, 5), (11, 5), (3, 11)]:
        status = run(witness, budget)
        assert (status.state, status.reused) == ("budget", reused)
        assert status.evaluations == len(witness.simulations()) == max(budget, reused)
    first = run(witness)
    assert (first.state, first.evaluations) == ("converged", len(witness.simulations()))
    assert first.best.parameters == pytest.approx({"x": 1, "y": 2}, abs=1e-2)
    again = run(witness, workers=2)
    assert (again.state, again.best, len(witness.simulations())) == ("converged", first.best, first.evaluations)
    assert json.loads(call("status", witness.path, "--json").out) == again.to_json()
    assert witness.repeats() == []

    witness.edit(parameters={"x": {"start": 3, "min": -5, "max": 5}}, method={"seed": 1}, stop={"target": 1e-4})
    assert (run(witness).state, len(witness.simulations())) == ("target", first.evaluations)


@pytest.mark.slow
def test_stored_runs_shorten_a_search_with_another_start_and_objective(make_witness, run):
    used, new = make_witness(), make_witness(folder="new")
    stored = run(used, 20, workers=1).evaluations
    for witness in (used, new):
        witness.edit(parameters={"x": {"start": -2, "step": 0.5}}, maximize="-f - (x - 1.2)^2", minimize=None)
        witness.edit(stop={"target": -0.0195})  # the best is about -0.0194
    assert [run(witness, workers=1).state for witness in (used, new)] == ["target", "target"]
    assert len(used.simulations()) - stored < len(new.simulations()) / 2
    assert used.repeats() == []


def test_the_best_is_feasible_under_the_present_bounds_and_constraints(make_witness, run):
    witness = make_witness()
    assert run(witness, 14).best.parameters["y"] > 0.5
    witness.edit(parameters={"y": {"start": 0, "min": -1, "max": 0.5}})
    assert run(witness, 14).best.parameters["y"] <= 0.5
    witness.edit(constraints=["f <= -1"])
    assert run(witness, 14).best is None


def test_max_time_adds_up_over_resumes(make_witness, run):
    witness = make_witness("sleep 0.3", stop={"max_time": "0.5s"})
    first = run(witness, workers=1)
    assert (first.state, first.budget, first.evaluations) == ("time", None, len(witness.finished()))
    assert (run(witness).state, len(witness.simulations())) == ("time", first.evaluations)


def test_a_study_with_no_stop_block_has_a_budget(make_witness):
    assert load_study(make_witness().path).problem.max_evals == default_budget(2) == 600


def test_a_failing_start_stops_the_run_and_is_forgotten_once_mended(make_witness, run):
    witness = make_witness("echo no licence >&2; exit 42")
    for _ in range(2):
        with pytest.raises(rsdist.RsdistError) as caught:
            run(witness)
        for part in ("start point failed", "sim.sh 0.0 0.0", f"{witness.store}/runs/", "exit code: 42", "no licence"):
            assert part in str(caught.value)
    assert view(witness).status.state == "failed"
    witness.hook("")  # nothing that has a fingerprint changes
    status = run(witness, 6)
    assert (status.evaluations, status.failed, len(witness.finished())) == (6, 0, 6)


def test_mending_the_command_after_a_failed_start_needs_no_flag(make_witness, run):
    witness = make_witness(simulator={"command": "no-such-program {{ x }} {{ y }}"})
    with pytest.raises(rsdist.RsdistError, match="not found"):
        run(witness)
    witness.edit(simulator={"command": "sh {{ study_dir }}/sim.sh {{ x }} {{ y }}"})
    assert run(witness, 4).failed == 0


def test_mending_an_output_rule_after_a_failed_start_wastes_no_simulation(make_witness, run):
    witness = make_witness(outputs={"f": {"after": "F0 ="}})
    with pytest.raises(rsdist.RsdistError, match="F0"):
        run(witness, workers=1)
    witness.edit(outputs={"f": {"after": "f ="}})
    assert (run(witness, 3).reused, len(witness.simulations())) == (1, 3)


@pytest.mark.slow
def test_failures_are_recorded_and_the_search_goes_on(make_witness, run):
    hook = 'case $(grep -c start "$here/ledger") in 2) exit 5;; 3) sleep 300;; 4) exit 0;; esac'
    witness = make_witness(hook, simulator={"timeout": "1s"})
    status = run(witness, 8, workers=1)
    assert (status.evaluations, status.failed) == (8, 3)
    assert [each.outcome.kind for each in witness.runs()[:5]] == [None, "exit code", "timeout", "output", None]
    assert run(witness, 8).failed == 3
    witness.edit(simulator={"timeout": "1h"})
    assert run(witness, 8).failed == 2


@pytest.mark.slow
def test_a_streak_of_failures_stops_the_run_and_is_forgotten_once_mended(make_witness, run):
    witness = make_witness(f"if {NOT_AT_START}; then echo licence expired >&2; exit 1; fi; sleep 0.2")
    with pytest.raises(rsdist.RsdistError, match=r"(?s)in a row failed.*licence expired"):
        run(witness)
    assert len(witness.simulations()) < 60
    witness.hook("")
    status = run(witness, 5)
    assert (status.reused, status.failed) == (1, 0)


@pytest.mark.parametrize("keep", ["all", "failed", "best"])
def test_keep(make_witness, run, keep):
    witness = make_witness('[ $(grep -c start "$here/ledger") != 3 ] || exit 1', simulator={"keep": keep})
    run(witness, 4, workers=1)
    best = run(witness, 8, workers=1).best
    assert directories(witness) == {"all": set(range(1, 9)), "failed": {3, best.run}, "best": {best.run}}[keep]
    assert (best.directory / "rsdist.stdout").exists()


def test_a_changed_output_rule_reads_again_and_runs_nothing(make_witness, run):
    witness = make_witness()
    before = run(witness, 6).best
    witness.edit(outputs={"f": {"after": "g ="}})
    assert view(witness).status.best.objective == pytest.approx(before.objective + 100)
    assert run(witness, 6).best.objective == pytest.approx(before.objective + 100)
    assert len(witness.simulations()) == 6


def test_a_value_that_cannot_be_read_again_is_not_used_until_its_rule_is_back(make_witness, run, caplog):
    witness = make_witness()
    before = run(witness, 6).best
    shutil.rmtree(before.directory)
    witness.edit(outputs={"f": {"after": "g ="}})
    assert run(witness, 6).best.objective > 100 + before.objective
    assert "not using 1 run that other output rules read" in caplog.text
    shutil.rmtree(witness.store / "runs")
    witness.edit(outputs={"f": {"after": "f ="}})
    assert run(witness, 6).best.objective == before.objective
    assert "files of 5 runs were read again" in caplog.text


def test_a_changed_simulator_needs_a_decision_and_neither_deletes_anything(make_witness, run):
    witness, journal = make_witness(), Path("journal.jsonl")
    run(witness, 4)
    with open(witness.folder / "sim.sh", "a") as script:
        script.write("# a remark\n")
    with pytest.raises(rsdist.StudyError, match=r"(?s)sim\.sh changed.*--keep-results.*--fresh"):
        run(witness, 6)
    assert "sim.sh changed" in view(witness).notices[0]
    assert run(witness, 5, keep_results=True).reused == 4
    assert run(witness, 6).reused == 5

    before = (witness.store / journal).read_bytes()
    witness.edit(simulator={"version": "2"})
    with pytest.raises(rsdist.StudyError, match="version was added"):
        run(witness, 6)
    status = run(witness, 3, fresh=True)
    assert (status.reused, status.evaluations, run(witness, 3).reused) == (0, 3, 3)
    assert directories(witness) == set(range(1, 10))
    assert (witness.store / journal).read_bytes().startswith(before)


def test_runs_without_a_new_parameter_are_not_used(make_witness, run, caplog):
    witness = make_witness()
    run(witness, 3)
    command = "sh {{ study_dir }}/sim.sh {{ x }} {{ y }} {{ z }}"
    witness.edit(parameters={"z": {"start": -9}}, simulator={"command": command})
    assert run(witness, 4, keep_results=True).best.parameters == {"x": 0, "y": 0, "z": -9}
    assert "not using 3 runs with other parameters" in caplog.text


def test_a_damaged_record_is_reported_and_restored_from_its_directory(make_witness, run, caplog):
    witness = make_witness()
    before = run(witness, 5)
    journal = witness.store / "journal.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([*lines[:3], lines[3].replace(b'"f":', b'"f":1'), *lines[4:6], lines[6][:50]]))
    assert run(witness, 5).best == before.best
    assert "lines 4, 7 are damaged" in caplog.text and "picked up 2 results" in caplog.text
    assert len(witness.simulations()) == len(witness.runs()) == 5


def test_the_runs_of_check_and_import_are_not_simulated_again(make_witness, run):
    witness = make_witness()
    study = load_study(witness.path)
    with open_store(load_study(witness.path), print) as store:
        assert [simulate_start(study, store, print)[1] for _ in range(2)] == [{1}, set()]
        runs = [({"x": 1.0, "y": 2.0}, Outcome({"f": 0.0})), ({"x": 9.0, "y": 9.0}, Outcome({"h": 1.0}))]
        add_imported(store, [ImportedRun(*each) for each in runs], study.cases)
    witness.edit(outputs={"g": {"after": "g ="}})
    status = run(witness, 6)
    assert (status.reused, status.failed, status.best.objective, status.best.directory) == (3, 0, 0, None)
    assert (len(witness.simulations()), witness.repeats()) == (4, [])
