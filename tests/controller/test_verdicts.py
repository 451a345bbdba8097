"""What the end of a search is called, by every command."""

import io
import json
import re

import numpy as np
import pytest
from rich.console import Console

import rsdist
from rsdist.cli.display.live import LiveView
from rsdist.cli.display.log import ProgressLog
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.resume import open_store
from rsdist.controller.streak import safest_new_point
from rsdist.controller.view import view_study
from rsdist.method.engine import Engine
from rsdist.method.geometry.space import Space
from rsdist.method.reasons import StopReason
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from tests.commands import call, search, study_of
from tests.marks import slow_after
from tests.studies import load

X = {"x": "start: 1, min: -2, max: 2"}
IMPOSSIBLE = """
parameters: {x: {start: 1, min: -2, max: 2}}
simulator: {command: "awk 'BEGIN { x = {{ x }}; print x * x + 1 }'", keep: best}
minimize: x
constraints: [value <= 0]
cluster: {host: 127.0.0.1}
"""


def banner(study):
    call("report", study.path)
    return re.search(r'class="headline (\w+)"', study.path.with_suffix(".report.html").read_text())[1]


def record_as_converged(study):
    """As the first release did at every end of a search."""
    with open_store(study, print) as store:
        store.begin(1, 60, 0)
        store.end("converged", "no better point exists", [])


@pytest.mark.slow
def test_an_impossible_design_is_infeasible_and_shows_its_nearest_run(tmp_path, client):
    study = load(tmp_path, IMPOSSIBLE)
    ran = call("run", study.path, "--json")
    result = json.loads(ran.out)
    assert (ran.code, result["state"], result["best"]) == (0, "infeasible", None)
    assert result["nearest"]["parameters"]["x"] == pytest.approx(0, abs=0.1)
    assert result["nearest"]["outputs"]["value"] == pytest.approx(1, abs=0.01)
    assert "run 0001 gave 1 but is infeasible: value <= 0 is violated: 2 is above 0 by 2\n" in ran.err
    assert "\nInfeasible: " in ran.err and f"Its directory: {result['nearest']['directory']}" in ran.err
    assert json.loads(call("status", study.path, "--json").out) == result
    assert rsdist.run_study(study.path, client=client).state == banner(study) == "infeasible"

    record_as_converged(study)
    assert call("status", study.path).out.startswith("Infeasible: ") and banner(study) == "infeasible"
    assert view_study(load(tmp_path, IMPOSSIBLE.replace("<= 0", "<= 1.5"))).status.state == "interrupted"


def test_minimize_calls_an_impossible_design_infeasible():
    result = rsdist.minimize(lambda x: {"objective": x[0], "constraints": 1 + x[0] ** 2}, [1.0], bounds=[(-2, 2)])
    assert (result.success, result.status, result.state) == (False, 4, "infeasible")
    assert result.maxcv == pytest.approx(1, abs=0.01)


def test_an_end_without_evidence_of_a_minimum_is_stuck(tmp_path, monkeypatch):
    monkeypatch.setattr(StopReason, "is_evidence", False)
    result = rsdist.minimize(lambda x: x[0] ** 2, [1.0])
    assert (result.success, result.status, result.state) == (False, 5, "stuck")
    study = study_of(tmp_path, X, "minimize: f")
    assert search(study, lambda x: {"f": x * x}).status.state == banner(study) == "stuck"
    out = call("status", study.path).out
    assert out.startswith("Stuck, not converged: ") and "Run it again" in out


@pytest.mark.slow
def test_a_recorded_verdict_that_the_search_would_go_on_from_is_not_shown_as_converged(tmp_path):
    study = study_of(tmp_path, X, "minimize: f")
    search(study, lambda x: {"f": x * x}, 2)
    record_as_converged(study)
    status = call("status", study.path)
    assert "Converged" not in status.out and "`rsdist run` would go on" in status.err
    assert banner(study) == "interrupted"
    assert search(study, lambda x: {"f": x * x}).status.state == banner(study) == "converged"


def test_the_broken_constraint_and_entry_are_named_in_the_log_the_live_view_the_summary_and_the_report(tmp_path):
    outputs = "{v: {after: v, line: 1, rows: 3}}"
    study = study_of(tmp_path, X, "minimize: x\nconstraints: [0 <= v <= 3, sum(v) <= 99]", outputs)
    view = search(study, lambda x: {"v": [1.0, 4.0, 5.0]}, 1)
    detail = "5 is above 3 by 2 at entry [2], the worst of 2"
    for kind in (ProgressLog, LiveView):
        stream = io.StringIO()
        observer = kind(study, stream)
        observer.finished(view.evaluations.nearest, view.status)
        assert stream.getvalue().endswith(f"but is infeasible: 0 <= v <= 3 is violated: {detail}\n")
    Console(file=stream, width=200).print(observer.picture(view.status))
    assert f"nearest, run 0001: 0 <= v <= 3 is violated: {detail}" in stream.getvalue()
    call("report", study.path)
    assert detail in call("status", study.path).out and detail in study.path.with_suffix(".report.html").read_text()


@pytest.mark.parametrize("seed", range(10))
def test_a_probe_works_where_the_first_good_runs_lie_round_an_island_of_failures(tmp_path, seed):
    problem = study_of(tmp_path, dict.fromkeys("xy", "start: 1, min: -5, max: 5"), "minimize: f").problem
    radii = [1.001] * 4 + [1.5] + [0.99] * 20  # it fails inside the unit circle
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(radii))
    evaluations = Evaluations(problem)
    for number, (radius, angle) in enumerate(zip(radii, angles, strict=True), 1):
        outcome = Outcome({"f": 0.0}) if radius > 1 else Outcome({}, "diverged")
        evaluations.add(Run(number, {"x": radius * np.cos(angle), "y": radius * np.sin(angle)}, outcome))
    assert np.hypot(*safest_new_point(evaluations)) > 1


def test_status_builds_no_optimizer_for_a_spent_budget_without_noise(tmp_path, monkeypatch):
    study = study_of(tmp_path, X, "minimize: f")
    search(study, lambda x: {"f": x**4}, 4)
    monkeypatch.setattr(Engine, "__init__", lambda *_, **__: pytest.fail("an optimizer was built"))
    status = view_study(study).status
    assert (status.state, status.estimate) == ("budget", None)


@pytest.mark.slow
def test_status_gives_the_estimate_of_a_resumed_search_wherever_the_budget_ends(tmp_path):
    study = study_of(tmp_path, dict.fromkeys("xy", "start: 1, min: -5, max: 5"), "minimize: f")
    rng = np.random.default_rng(1)
    for budget in range(10, 200, 4):
        view = search(study, lambda x, y: {"f": (x - 2) ** 2 + y * y + rng.normal(0, 0.2)}, budget)
        assert view.status.estimate == view.search.estimate()
        if view.status.state != "budget":
            break
    assert view.status.estimate is not None


@pytest.mark.parametrize(
    "changed", slow_after(1, ["min: 0, max: 2, fixed: 1.25", "min: 1.7, max: 2", "min: 0.9, max: 2"])
)
def test_a_converged_study_whose_runs_are_now_out_of_bounds_is_interrupted(tmp_path, changed):
    def chain(a, b):
        return {"f": (a - 0.7) ** 2 + (b - a) ** 2 + 1}

    parameters = dict.fromkeys("ab", "min: 0, max: 2")
    assert search(study_of(tmp_path, parameters, "minimize: f"), chain).status.state == "converged"
    study = study_of(tmp_path, parameters | {"a": changed}, "minimize: f")
    assert json.loads(call("status", study.path, "--json").out)["state"] == banner(study) == "interrupted"
    assert search(study, chain).status.state == "converged"


@pytest.mark.parametrize(("bounds", "limit"), [("min: -9, max: 2", 0), ("min: -2, max: 2", 0.5)])
def test_an_infeasible_study_that_was_eased_is_interrupted_though_no_run_is_feasible_yet(tmp_path, bounds, limit):
    def far_away(x):
        return {"f": x + 5}

    study = study_of(tmp_path, X, "minimize: x\nconstraints: [f <= 0]")
    assert search(study, far_away).status.state == "infeasible"
    eased = study_of(tmp_path, {"x": f"start: 1, {bounds}"}, f"minimize: x\nconstraints: [f <= {limit}]")
    assert view_study(eased).status.state == "interrupted"


def test_a_stuck_study_is_stuck_only_until_it_is_changed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Space, "admit_all", lambda *_: [])  # no point but the start can be found
        search(study_of(tmp_path, X, "minimize: f"), lambda x: {"f": x * x})
    assert view_study(study_of(tmp_path, X, "minimize: f")).status.state == "stuck"
    assert view_study(study_of(tmp_path, X, "maximize: f")).status.state == "interrupted"
