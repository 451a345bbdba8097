"""Random combinations of features. `python -m benchmarks.pairs` runs many more."""

import numpy as np
import pytest

from tests.method.pair_problems import PairProblem
from tests.method.pair_trials import Call, Trial, faults_of_answer, faults_of_calls, faults_of_giving_up, run_trial

QUICK = [4, 6, 12, 15, 17, 19, 21, 25, 56]
LONGER = [9, 24, 30]
ONCE_FAULTY = [2, 27, 39, 51, 66, 75, 80, 92, 114, 122, 135, 235, 242, 260, 377, 449, 455, 479, 594, 979]


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in LONGER + ONCE_FAULTY)]
)
def test_a_combination_of_features_shows_no_fault(seed):
    trial = run_trial(seed)
    assert not trial.faults, str(trial)


def test_the_checks_find_a_search_that_calls_its_start_the_minimum():
    problem = PairProblem(4)
    start = Call(problem.inside, problem.simulate(problem.inside))
    trial = Trial(problem, [start, start, Call(np.add(problem.inside, 0.5), None)], state="converged", reason="used up")
    faults = [*faults_of_calls(trial), *faults_of_giving_up(trial), *faults_of_answer(trial)]
    kinds = [fault.partition(":")[0] for fault in faults]
    assert kinds == ["repeated calls", "forbidden call", "false used up", "false converged"]
