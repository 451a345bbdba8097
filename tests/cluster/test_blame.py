"""The rules that decide which failures get a second opinion."""

import itertools
import random
from dataclasses import replace

import pytest

from rsdist.cluster.blame import Blame, Doubted
from rsdist.simulator.outcome import Outcome

WORKED, FAILED, CRASHED = Outcome({"f": 1.0}), *(Outcome({}, "no", "exit code", exit_code=code) for code in (1, 132))


def play(blame, simulations, outcome_on, rng, workers=8):
    """Run simulations as the controller does. Returns the attempts, and the failures that still count."""
    names, new_names = [str(each) for each in range(workers)], map(str, itertools.count(workers))
    attempts, counted = 0, set()
    for number in range(simulations):
        worker, earlier = rng.choice(names), []
        while blame.doubts(worker, outcome := outcome_on(worker, number), earlier):
            earlier.append(Doubted(worker, outcome))
            worker = rng.choice([each for each in names if each != worker])
        attempts += len(earlier) + 1
        counted -= set(blame.accept(worker, number, outcome, earlier))
        if not outcome.failure:
            names = [next(new_names) if any(each.worker == name for each in earlier) else name for name in names]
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
    assert blame.doubts("w", FAILED, [])
    blame.accept("w", 1, WORKED, [])
    for number in (2, 3):
        assert not blame.doubts("w", FAILED, [])
        blame.accept("w", number, FAILED, [])
    assert blame.doubts("w", FAILED, [])
    assert blame.accept("new", 5, WORKED, [Doubted("w", FAILED)]) == [2, 3]


def test_two_bad_workers_do_not_convict_a_point():
    blame, on_a = Blame(has_one_worker=False), [Doubted("a", FAILED)]
    assert blame.doubts("a", FAILED, [])
    assert blame.doubts("b", CRASHED, on_a), "they failed in different ways"
    assert not blame.doubts("c", FAILED, on_a)
    blame.accept("c", 7, FAILED, on_a)
    assert blame.accept("good", 8, WORKED, on_a) == [7]
    assert blame.accept("good", 9, WORKED, [Doubted("c", FAILED)]) == []
    assert blame.doubts("d", FAILED, on_a), "the first is known to be bad by now"


def test_a_worker_that_has_recovered_still_has_its_streak_taken_back():
    blame, failure = Blame(has_one_worker=False), Outcome(failure="crash", kind="exit code", exit_code=132)
    for number in (1, 2):  # after which one such failure in a row is trusted
        blame.accept("b", number, failure, [Doubted("a", failure)])
    blame.accept("b", 0, Outcome(), [])  # which makes those final
    assert blame.doubts("new", failure, [])
    blame.accept("c", 3, Outcome(), [])
    assert not blame.doubts("c", failure, [])
    blame.accept("c", 4, failure, [])
    assert blame.doubts("c", failure, [])
    blame.accept("c", 5, Outcome(), [])
    assert blame.accept("d", 6, Outcome(), [Doubted("c", failure)]) == [4]


def during(outcome, started, ended):
    return replace(outcome, started=started, ended=ended)


@pytest.mark.parametrize(("next_success", "taken_back"), [(None, [1]), ((30, 32), [1]), ((17, 20), [])])
def test_a_failure_on_two_workers_is_final_only_once_one_of_them_succeeds_right_after(next_success, taken_back):
    blame, on_a, on_b = Blame(has_one_worker=False), during(CRASHED, 0, 1), during(CRASHED, 15, 16)
    assert blame.doubts("a", on_a, []) and not blame.doubts("b", on_b, [Doubted("a", on_a)])
    blame.accept("b", 1, on_b, [Doubted("a", on_a)])
    if next_success:
        blame.accept("b", 2, during(WORKED, *next_success), [])
    assert blame.accept("good", 3, WORKED, [Doubted("c", FAILED)]) == [], "that is another way to fail"
    assert blame.accept("good", 4, WORKED, [Doubted("d", CRASHED)]) == taken_back


@pytest.mark.parametrize("workers", ["abcd", "abab"])
def test_a_type_of_failure_that_has_misled_needs_three_further_opinions(workers):
    blame = Blame(has_one_worker=False)
    blame.accept("good", 1, WORKED, [Doubted("broken", CRASHED)])
    earlier = [Doubted(each, CRASHED) for each in workers]
    assert [blame.doubts(each, CRASHED, earlier[:n]) for n, each in enumerate(workers)] == [True, True, True, False]
    assert not blame.doubts("f", FAILED, [Doubted("e", FAILED)])
    blame.accept(workers[-1], 2, CRASHED, earlier[:-1])
    assert blame.accept("good", 3, WORKED, [Doubted("g", CRASHED)]) == []
