import math
import pickle

import numpy as np
import pytest

from tests.method.solving import optimizer_on
from tests.studies import MINIMAL, load, refusal

STUDY = """
parameters:
  x: {start: 1, min: 0.004, max: 3}
  y: {start: 1, min: 0, max: 3}
  T: {fixed: 27}
simulator: {command: 'sim {{ x:.2f }} {{ y:.2f }} {{ T }}'}
outputs: {f: {after: f}, v: {after: v, line: 1, rows: 2}, j: {json: j}}
data: {m: [1, 2], three: [1, 2, 3]}
"""
POINT = {"x": 1.0, "y": 2.0, "T": 27.0}
OUTPUTS = {"f": 5.0, "v": [3.0, 5.0], "j": [1.0]}


def assess(folder, goal, point=POINT, outputs=OUTPUTS):
    return load(folder, STUDY + goal).problem.judge(point, outputs)


def test_without_outputs_the_last_line_is_the_value(tmp_path):
    assert load(tmp_path, MINIMAL).problem.judge({"x": 0.0}, {"value": 3.0}).objective == 3
    assert load(tmp_path, MINIMAL + "maximize: 2 * value").problem.judge({"x": 0.0}, {"value": 3.0}).objective == 6


def test_maximized_objective_keeps_its_sign_for_the_user(tmp_path):
    assessment = assess(tmp_path, "maximize: f * y")
    assert (assessment.objective, assessment.values, assessment.feasible) == (10, -10, True)


def test_residuals_are_concatenated(tmp_path):
    assessment = assess(tmp_path, "least_squares: [v - m, f, x - 2]")
    assert (assessment.values.tolist(), assessment.objective) == ([2, 3, 5, -1], 39)


def test_constraints_on_outputs_are_concatenated_and_the_others_left_out(tmp_path):
    study = load(tmp_path, STUDY + "minimize: f\nconstraints: [0 <= v <= 4 * x, x + y <= 4, x <= y <= f]")
    assessment = study.problem.judge(POINT, OUTPUTS)
    assert (assessment.constraints.tolist(), assessment.feasible) == ([-3, -5, -1, 1, -3], False)
    assert [each.on_outputs for each in study.goal.constraints] == [True, False, False, True]
    values = study.goal.values_at(POINT, OUTPUTS)
    assert [each.excess(values).tolist() for each in study.goal.constraints] == [[-3, -5, -1, 1], [-1], [-1], [-3]]
    assert np.isnan(study.goal.constraints[0].excess_or(np.nan, study.goal.values_at(POINT, {}))).all()


@pytest.mark.parametrize(
    ("constraint", "change", "feasible"),
    [
        ("f <= 5", {}, True),
        ("f < 5", {}, False),
        ("x + y <= 3", {}, True),
        ("x + y < 3", {}, False),
        ("sqrt(x - y) <= 9", {}, False),
        ("f <= 5", {"x": 3.5}, False),
        ("f <= 5", {"T": 28.0}, False),
    ],
)
def test_feasibility(tmp_path, constraint, change, feasible):
    assessment = assess(tmp_path, f"minimize: f\nconstraints: {constraint}", POINT | change)
    assert (assessment.failure, assessment.feasible) == (None, feasible)


@pytest.mark.parametrize(
    ("goal", "outputs", "failure"),
    [
        ("minimize: log(f)", {"f": -1.0}, "log(f) is undefined: invalid value in log"),
        ("minimize: x\nconstraints: 1 / f <= 1", {"f": 0.0}, "1 / f <= 1 is undefined: divide by zero"),
        ("minimize: f", {}, "the run has no f"),
        ("minimize: max(f, 0)", {"f": math.nan}, "f is not a finite number"),
        ("minimize: j", {"j": [1.0, 2.0]}, "j is a vector of 2"),
        ("least_squares: j - m", {"j": [1.0]}, "j - m is undefined: it combines vectors of 1 and 2"),
        ("least_squares: f", {"f": 1e200}, "the sum of squares overflows"),
    ],
)
def test_run_without_a_value_fails(tmp_path, goal, outputs, failure):
    assessment = assess(tmp_path, goal, outputs=outputs)
    assert assessment.failure.startswith(failure)
    assert math.isnan(assessment.objective)
    assert not assessment.feasible


def test_a_run_is_assessed_by_itself_and_gives_its_lengths(tmp_path):
    study = load(tmp_path, STUDY + "least_squares: [j, f]\nconstraints: 0 <= j <= 9")
    assert study.problem.judge(POINT, {"j": [1.0, 2.0], "f": 0.0}).lengths == {"j": 2, "f": 1, "0 <= j <= 9": 4}
    assert study.problem.judge(POINT, {"j": [3.0], "f": 0.0}).objective == 9


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ("least_squares: v - three", "vectors of 2 and 3 entries (v has 2, three has 3)"),
        ("minimize: v[2]", "a vector of 2, whose first is [0]"),
        ("minimize: f + sum(log(m - 1))", "undefined for every run"),
    ],
)
def test_what_no_run_could_satisfy_is_refused_before_any(tmp_path, goal, cause):
    assert cause in refusal(tmp_path, STUDY + goal)


def test_goal_fingerprint_follows_objective_constraints_and_data(tmp_path):
    def fingerprint(goal, study=STUDY):
        return load(tmp_path, study + goal).goal.fingerprint()

    goals = ["minimize: sum(v - m)", "maximize: sum(v - m)", "minimize: sum(v - m)\nconstraints: f < 1"]
    assert len({*map(fingerprint, goals), fingerprint(goals[0], STUDY.replace("[1, 2]", "[1, 3]"))}) == 4
    assert fingerprint("minimize: sum(v-m)\nstop: {max_evals: 5}") == fingerprint(goals[0])


def test_optimizer_asks_only_for_what_the_simulator_can_be_given(tmp_path):
    study = pickle.loads(pickle.dumps(load(tmp_path, STUDY + "minimize: f\nconstraints: y - x >= 0.25")))
    optimizer, asked = optimizer_on(study.problem.new_engine()), []
    while len(asked) < 150 and len(points := optimizer.ask(1)):
        x = points[0]
        asked.append(study.problem.encoding.decode(x))
        assessment = study.problem.judge(asked[-1], {"f": (x[0] + 1) ** 2 + (x[1] - 1.234) ** 2})
        assert assessment.feasible
        optimizer.tell([x], [assessment.values])
    assert optimizer.done
    assert all(study.problem.encoding.round(point.values()) == tuple(point.values()) for point in asked)
    assert any(point["x"] == 0.01 and abs(point["y"] - 1.234) < 0.02 for point in asked)
