"""`rsdist scatter` against a direct Monte Carlo, and `rsdist sample --posterior`."""

import json

import numpy as np
import pytest

from rsdist.analysis.results import Caveat
from rsdist.analysis.scatter import ScatterModel
from tests.analysis.fits import Trial
from tests.commands import call, search, study_of
from tests.studies import load

BAR = """
parameters:
  w: {start: 3, min: 0.5, max: 5}
  t: {start: 6, min: 0.5, max: 20}
  E: {fixed: 70}
  n: {fixed: 2, integer: true}
simulator:
  command: awk 'BEGIN {OFMT = "%.12g"; print "sag", 7000 / ({{ E }} * {{ w }} * {{ t }} ^ 3), {{ n }}}'
outputs: {sag: {after: sag}}
minimize: w * t
constraints: [sag <= 1, t <= 12]
cluster: {host: 127.0.0.1}
"""


@pytest.fixture
def bar(tmp_path):
    return search(load(tmp_path, BAR), lambda w, t, E, n: {"sag": 7000 / (E * w * t**3)})


@pytest.mark.slow
def test_only_the_fixed_parameter_is_simulated_and_only_once(bar):
    arguments = "scatter", bar.study.path, "t=0.1", "E=5%"
    shown, best = json.loads(call(*arguments, "--json").out), bar.status.best.parameters
    t, modulus = np.random.default_rng(1).normal([best["t"], 70], [0.1, 3.5], (100_000, 2)).T
    sag = 7000 / (modulus * best["w"] * t**3)
    assert shown["simulations"] == 2 and shown["deviations"] == {"t": 0.1, "E": 3.5} and not shown["warnings"]
    assert shown["outputs"]["sag"]["sd"] == pytest.approx(sag.std(), rel=0.05)
    assert shown["share"] == shown["constraints"]["sag <= 1"]["share"] == pytest.approx(np.mean(sag <= 1), abs=0.03)
    assert shown["constraints"]["sag <= 1"]["margin_99"] == pytest.approx(np.quantile(sag, 0.99) - 1, rel=0.12)
    assert shown["constraints"]["t <= 12"]["share"] == 1
    again = call(*arguments).out
    assert "It took 0 new simulations" in again and "of the parts meet all constraints" in again
    status = json.loads(call("status", bar.study.path, "--json").out)
    assert (status["state"], status["best"]["parameters"]) == ("converged", best)
    assert f"of a budget of {bar.status.budget}" in call("status", bar.study.path).out


@pytest.mark.slow
def test_bad_deviations_are_explained(bar):
    for arguments, message in (
        (["t"], "as in t=0.1"),
        (["t=-1"], "above 0"),
        (["tt=1"], "no parameter tt"),
        (["rho=1%"], "rho: {fixed"),
        (["t=1", "t=2"], "given twice"),
        (["n=1"], "is discrete"),
    ):
        refused = call("scatter", bar.study.path, *arguments)
        assert refused.code == 2 and message in refused.err
    refused = call("sample", bar.study.path, "--posterior", "--runs", 20)
    assert refused.code == 2 and "has no `least_squares`" in refused.err


@pytest.mark.slow
def test_a_max_of_two_active_entries_fails_three_parts_in_four(tmp_path):
    parameters = dict.fromkeys("xy", "start: 3, min: 0.5, max: 5")
    study = study_of(tmp_path, parameters, "minimize: x + y\nconstraints: [max(s) <= 1]", "{s: {rows: 2}}")
    view = search(study, lambda x, y: {"s": [1 / x, 2 / y]})
    model = ScatterModel(view.evaluations, study.goal, view.evaluations.best, {"x": 0.02, "y": 0.02})
    assert model.scatter().share == pytest.approx(0.25, abs=0.03)


@pytest.mark.slow
def test_the_peak_of_a_field_whose_nodes_are_numbered_anew_is_modelled_whole(tmp_path):
    parameters, rng = dict.fromkeys("xy", "start: 3, min: 0.5, max: 5"), np.random.default_rng(0)
    study = study_of(tmp_path, parameters, "minimize: x + 2 * y\nconstraints: [max(s) <= 1]", "{s: {rows: 40}}")
    view = search(study, lambda x, y: {"s": rng.permutation(np.linspace(-1, 1, 40)) * (1 / x + 1 / y)}, 30)
    best = view.evaluations.best
    found = ScatterModel(view.evaluations, study.goal, best, {"x": 0.02, "y": 0.02}).scatter()
    x, y = rng.normal(list(best.run.parameters.values()), 0.02, (100_000, 2)).T
    assert found.share == pytest.approx(np.mean(1 / x + 1 / y <= 1), abs=0.03) and not found.is_rough


@pytest.mark.slow
def test_curvature_between_a_few_distant_runs_is_not_taken_for_noise(tmp_path):
    starts = np.geomspace(1, 8, 30)
    parameters = {f"x{i}": f"start: {each}, min: 0.5, max: 12" for i, each in enumerate(starts)}
    study = study_of(tmp_path, parameters, "minimize: f\nconstraints: [s <= 1]", "{f: {after: f}, s: {rows: 30}}")
    view = search(study, lambda **x: {"f": sum(x.values()), "s": (starts / list(x.values())) ** 2}, 32)
    model = ScatterModel(view.evaluations, study.goal, view.evaluations.best, {"x29": 0.01})
    assert len(model.missing_points()) == 2


@pytest.mark.slow
def test_an_ensemble_follows_a_curved_valley():
    trial = Trial("a strongly curved model", 1000)
    assert Caveat.NONLINEAR in trial.found.caveats
    trial.add_ensemble(40)
    value, low, high = trial.found.parameters["a"]
    assert trial.found.ensemble == 40 and high - value > 2 * (value - low) and all(trial.holds_truth().values())


@pytest.mark.slow
def test_an_ensemble_gives_a_curved_forecast_its_uneven_interval(tmp_path):
    text = """
        parameters: {a: {start: 0.5, min: -9, max: 9}}
        simulator: {command: 'echo {{ a }}'}
        data: {seen: [0.9, 1.9, 0.1, 1.1]}
        least_squares: [value - seen]
        fit: {sigma: known}
        forecasts: {growth: exp(value)}
        cluster: {host: 127.0.0.1}
    """
    study = load(tmp_path, text)
    assert call("sample", study.path, "--posterior", "--runs", 20).code == 1
    before = search(study, lambda a: {"value": a}).status
    assert "sample --posterior" in call("status", study.path).out
    assert call("sample", study.path, "--posterior", "--runs", 3).code == 2
    shown = json.loads(call("sample", study.path, "--posterior", "--runs", 20, "--json").out)
    growth = shown["uncertainty"]["forecasts"]["growth"]
    assert np.log([growth["low"], growth["high"]]) == pytest.approx([0.02, 1.98], abs=0.12)
    assert (shown["state"], shown["evaluations"], shown["uncertainty"]["caveats"]) == (
        "converged",
        before.evaluations + 20,
        [],
    )
    status = call("status", study.path).out
    assert status.startswith("Converged") and "from an ensemble of 20" in status
    assert call("report", study.path).code == 0 and before.budget > shown["evaluations"]
    for text in (status, study.path.with_suffix(".report.html").read_text(encoding="utf-8")):
        assert f"of a budget of {before.budget}" in text  # the search's
