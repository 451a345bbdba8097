"""The rules that decide which failures get a second opinion."""

import itertools
import random

import pytest

from rsdist.cluster.blame import Blame
from rsdist.simulator.outcome import Outcome

WORKED, FAILED, CRASHED = Outcome({"f": 1.0}), *(Outcome({}, "no", "exit code", exit_code=code) for code in (1, 132))


def play(blame, simulations, outcome_on, rng, workers=8):
    """Run simulations as the controller does. Returns the attempts, and the failures that still count."""
    names, new_names = [str(each) for each in range(workers)], map(str, itertools.count(workers))
    attempts, counted = 0, set()
    for number in range(simulations):
        worker = rng.choice(names)
        outcome, attempts = outcome_on(worker, number), attempts + 1
        if blame.needs_second_opinion(worker, outcome):
            blame.note(worker, outcome, None)
            first, worker = worker, rng.choice([each for each in names if each != worker])
            outcome, attempts = outcome_on(worker, number), attempts + 1
            if outcome.failure:
                blame.confirm(first, worker, outcome)
            else:
                counted -= set(blame.convict(first))
                names[names.index(first)] = next(new_names)
        blame.note(worker, outcome, number)
        counted |= {number} if outcome.failure else set()
    return attempts, counted


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_points_that_really_fail_soon_cost_one_simulation_each(share):
    rng = random.Random(0)
    bad = {number for number in range(2000) if rng.random() < share}
    attempts, counted = play(Blame(has_one_worker=False), 2000, lambda _, n: FAILED if n in bad else WORKED, rng)
    assert counted == bad
    assert attempts - 2000 < 0.05 * len(bad)


@pytest.mark.parametrize("failure", [FAILED, CRASHED])
@pytest.mark.parametrize("seed", range(20))
def test_no_good_point_stays_blamed_for_a_worker_that_breaks_among_real_failures(seed, failure):
    rng = random.Random(seed)
    bad = {number for number in range(300) if rng.random() < 0.2}

    def outcome_on(worker, number):
        if worker == "3" and number > 200:
            return failure
        return FAILED if number in bad else WORKED

    _, counted = play(Blame(has_one_worker=False), 600, outcome_on, rng)
    assert counted <= bad


def test_a_lone_worker_that_has_worked_is_checked_only_at_its_third_failure():
    blame = Blame(has_one_worker=True)
    assert blame.needs_second_opinion("w", FAILED)
    blame.note("w", WORKED, 1)
    for number in (2, 3):
        assert not blame.needs_second_opinion("w", FAILED)
        blame.note("w", FAILED, number)
    assert blame.needs_second_opinion("w", FAILED)
    assert blame.convict("w") == [2, 3]
