"""What holds of every search: the same path after a restore, any order of results, withdrawals and failures."""

import json
import pickle

import numpy as np
import pytest

from rsdist import Optimizer
from tests.method.searches import SEARCHES

_MOST_RUNS = 48
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


@pytest.fixture(params=SEARCHES)
def search(request):
    return SEARCHES[request.param]


def new(search, seed=0, workers=3):
    return Optimizer(**search.arguments, seed=seed, workers=workers)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_a_restored_or_pickled_search_takes_the_same_path(search, workers, seed):
    original, rng, told, running = new(search, seed, workers), np.random.default_rng(seed), [], []
    while not original.done and len(told) < _MOST_RUNS:
        others = []
        if rng.random() < 0.3:
            others = [new(search, seed, workers), pickle.loads(pickle.dumps(original))]
            assert others[0].restore(json.loads(json.dumps(original.snapshot(), allow_nan=False)))
            for request in told:
                search.tell(others[0], [request.x])
            assert others[0].request(len(running)) == running  # nobody is running those for it
        requests = original.request(workers - len(running))
        for other in others:
            same = other.request(workers - len(running))
            assert same == requests
            np.testing.assert_allclose([each.x for each in same], [each.x for each in requests], atol=1e-6)
        running += requests
        if running:
            told.append(running.pop(rng.integers(len(running))))
            search.tell(original, told[-1:])


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_it_gains_whatever_is_late_withdrawn_failed_or_printed_with_fewer_digits(search, seed):
    def fails(x):
        return x[1] > 1.6

    optimizer, rng, running, told, ids = new(search, seed), np.random.default_rng(seed), [], [], []
    while not optimizer.done and len(told) < _MOST_RUNS:
        running += (requests := optimizer.request(3 - len(running)))
        ids += [each.id for each in requests]
        assert running or optimizer.done, "it neither asks nor ends"
        assert not any((each.x == x).all() for each in requests for x in told), "it asks for a point again"
        request = running.pop(rng.integers(len(running))) if running else None
        if request and rng.random() < 0.15:
            optimizer.withdraw([request if rng.random() < 0.5 else request.x])
        elif request:
            search.tell(optimizer, [request if rng.random() < 0.5 else [float(f"{x:.12g}") for x in request.x]], fails)
            told.append(request.x)
    assert len(set(ids)) == len(ids)
    assert search.best_of([x for x in told if not fails(x)]) < search.value_at_start / 2


def test_it_ends_without_a_verdict_when_every_run_fails(search):
    optimizer, runs = new(search), 0
    while not optimizer.done and runs < 1000:
        runs += len(requests := optimizer.request(3))
        search.tell(optimizer, requests, fails=lambda x: True)
    assert optimizer.done and not optimizer.converged


def test_enqueued_points_come_next_and_survive_a_restore(search):
    optimizer, restored = new(search), new(search)
    search.tell(optimizer, first := optimizer.ask(3))
    wanted = [[1, 0.5], first[0].tolist(), [0, 0.25]]  # the second has been run
    optimizer.enqueue(wanted[:2])
    optimizer.enqueue(wanted[2])
    assert restored.restore(optimizer.snapshot())
    search.tell(restored, first)
    for each in (optimizer, restored):
        requests = each.request(2) + each.request(1)
        assert [(one.x.tolist(), one.origin) for one in requests] == [(x, "user") for x in wanted]
        search.tell(each, requests)
        assert not any(x in wanted for x in each.ask(3).tolist())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_second_result_at_each_point_does_not_upset_it(search, seed):
    optimizer, rng, told = new(search, seed), np.random.default_rng(seed), []
    noisy = search._replace(fun=lambda x: search.fun(x) + rng.normal(0, 1e-3, np.shape(search.fun(x))))
    while not optimizer.done and len(told) < _MOST_RUNS:
        told += list(points := optimizer.ask(3))
        noisy.tell(optimizer, [*points, *points[:1]])
    assert search.best_of(told) < search.value_at_start
