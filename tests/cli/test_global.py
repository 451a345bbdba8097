"""A global search and a sample, through the commands and `minimize`."""

import json
import re

import numpy as np
import pytest

import rsdist
from tests.commands import call, search, study_of
from tests.method.test_global_search import BOX, WELLS, wells
from tests.studies import refusal

PARAMETERS = {"x": "start: -3, min: -5, max: 5", "y": "start: -2, min: -5, max: 5"}
GLOBAL = "method: {search: global}\n"


def peaks(x, y, **_):
    return {"f": -wells(np.array([x, y]))}


def report_of(study):
    assert call("report", study.path).code == 0
    return study.path.with_suffix(".report.html").read_text()


@pytest.mark.slow
def test_the_two_searches_take_over_each_others_store(tmp_path):
    local = search(study_of(tmp_path, PARAMETERS, "maximize: f"), peaks).status
    assert (local.state, local.optima) == ("converged", ()) and local.best.objective < 1.1
    study = study_of(tmp_path, PARAMETERS, f"{GLOBAL}maximize: f")
    assert search(study, peaks, 60).status.evaluations == 60
    found = search(study, peaks, 150).status
    assert (found.state, found.evaluations) == ("budget", 150) and "cannot show" in found.reason
    assert [each.objective for each in found.optima[:3]] == pytest.approx([2, 1.5, 1], abs=0.1)
    assert json.loads(call("status", study.path, "--json").out)["optima"][0]["converged"]
    assert re.search(r"distinct optima of f.*\n +run \d+ +2\S* +converged +x = 3\.\d", call("status", study.path).out)
    page = report_of(study)
    assert 'id="optima"' in page and 'id="box"' in page
    again = search(study_of(tmp_path, PARAMETERS, "maximize: f"), peaks).status
    assert again.state == "converged" and again.best.objective == pytest.approx(2, abs=1e-4)


@pytest.mark.slow
def test_it_works_with_cases_and_a_constraint(tmp_path):
    goal = f"{GLOBAL}cases: {{a: {{w: 1}}, b: {{w: 3}}}}\nmaximize: sum(cases(w * f))\nconstraints: [f <= 1.75]"
    status = search(study_of(tmp_path, PARAMETERS, goal), peaks, 70).status
    assert status.simulations == 140 and status.best.objective == pytest.approx(7, abs=0.01)


@pytest.mark.slow
def test_without_a_feasible_run_it_is_infeasible(tmp_path):
    status = search(study_of(tmp_path, PARAMETERS, f"{GLOBAL}maximize: f\nconstraints: [f >= 3]"), peaks, 60).status
    assert (status.state, status.optima) == ("infeasible", ()) and status.nearest.objective > 1.9


@pytest.mark.slow
def test_a_sample_adds_even_points_and_the_report_ranks_the_parameters(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "parameters: {a: {min: 0, max: 1}, b: {min: 0, max: 1}, c: {min: 1, max: 100, scale: log}, d: {fixed: 2}}\n"
        """simulator: {command: "awk 'BEGIN {print {{ a }} + {{ d }} * {{ b }} + 0 * {{ c }}}'"}\n"""
        "stop: {target: 10}\ncluster: {workers: 2}\n"
    )
    for runs, total in ((8, 8), (24, 32)):
        sampled = call("sample", path, "--runs", runs, "--json")
        result = json.loads(sampled.out)
        assert (sampled.code, result["evaluations"], result["reason"]) == (0, total, "the sample is complete")
    rows = [line.split(",") for line in call("export", path, "-").out.splitlines()]
    values = np.array([row[rows[0].index("c")] for row in rows[1:]], dtype=float)
    assert np.histogram(np.log10(values), 4, (0, 2))[0].min() >= 6
    assert call("report", path).code == 0
    shares = re.findall(r'<td>([abc])<td class="n">(\d+)%', path.with_suffix(".report.html").read_text())
    assert [name for name, _ in shares] == ["b", "a", "c"]
    assert [int(share) for _, share in shares] == pytest.approx([80, 20, 0], abs=6)


@pytest.mark.slow
def test_the_report_ranks_nothing_that_cross_validation_does_not_bear_out(tmp_path):
    rng = np.random.default_rng(0)
    study = study_of(tmp_path, PARAMETERS, f"{GLOBAL}minimize: f")
    search(study, lambda x, y: {"f": rng.standard_normal()}, 70)
    assert "too little to say which parameters matter" in report_of(study)


@pytest.mark.slow
def test_a_local_search_says_that_there_is_a_global_one(make_witness):
    assert "search: global" in call("run", make_witness().path).out


def test_a_box_is_needed(tmp_path):
    text = "parameters:\n  x: {start: 1, min: 0}\nsimulator: {command: 'echo {{ x }}'}\n"
    assert ":2: parameters.x: a global search needs a box, so give it a max" in refusal(tmp_path, text + GLOBAL)
    (tmp_path / "study.yaml").write_text(text)
    refused = call("sample", tmp_path / "study.yaml", "--runs", 3)
    assert refused.code == 2 and "a sample needs a box" in refused.err
    assert ":4: method.restarts: is for a local" in refusal(tmp_path, text + "method: {search: global, restarts: 1}")


@pytest.mark.slow
def test_minimize_spends_its_budget_and_goes_on_from_its_store(tmp_path):
    arguments = {"bounds": BOX, "search": "global", "store": tmp_path}
    first = rsdist.minimize(wells, WELLS[0], max_evals=30, **arguments)
    second = rsdist.minimize(wells, WELLS[0], max_evals=80, **arguments)
    assert (first.nfev, second.nfev, second.reused, second.state, second.success) == (30, 80, 30, "budget", True)
    assert second.optima[0].fun == second.fun == pytest.approx(-2, abs=1e-4)
    np.testing.assert_array_equal(second.optima[0].x, second.x)
