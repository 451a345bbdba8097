"""The model that finds which pairs of parameters interact."""

import json

import numpy as np
import pytest

from rsdist import Optimizer
from rsdist.method.models.noise import NoiseRange
from rsdist.method.models.pairs import PAIR_TERMS, Pairs
from rsdist.method.models.sparse_fit import SparseFit
from rsdist.method.models.taylor import TERM_DEGREES, term_matrices
from rsdist.method.models.taylor_fit import fit_taylor
from tests.method.solving import drive

N = 16
QUADRATIC = (N + 1) * (N + 2) // 2


def chain(seed):
    """A bowl in which each parameter is tied to two others, in a random order. Its least value is 0."""
    rng = np.random.default_rng(seed)
    order, centre, ties = rng.permutation(N), rng.normal(size=N), rng.uniform(1, 3, N - 1)
    return lambda x: ties @ np.diff((x - centre)[order]) ** 2 + 0.1 * np.sum((x - centre) ** 2)


def turned(function, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(N, N))).Q
    return lambda x: function(turn @ x)


def fits(function, count, seed):
    """The usual fit and the chosen one, after a few models of the same runs."""
    points = np.vstack([np.zeros(N), np.random.default_rng(seed).normal(size=(count - 1, N))])
    values = np.array([[function(u) - function(points[0])] for u in points])
    sparse, weights = SparseFit(), None
    for _ in range(4):
        dense = fit_taylor(points, values, np.eye(N), weights, None, 6)
        weights = dense.weights
        chosen = sparse.if_likelier(dense, values, np.eye(N), 1 + 0 * weights, 8, NoiseRange(*np.zeros((2, 1))))
    return dense, chosen


def test_the_pairs_terms_add_up_to_their_kernel():
    rng = np.random.default_rng(0)
    weights, to_axes, points = rng.random(len(TERM_DEGREES)), rng.standard_normal((4, 4)), rng.standard_normal((9, 4))
    pairs, terms = Pairs(points, to_axes, rng.random(6)), term_matrices(points, to_axes)
    terms[PAIR_TERMS] = pairs.matrices()
    np.testing.assert_allclose(np.tensordot(weights, terms, 1), pairs.kernel(weights).matrix(points, points))


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_is_learnt_from_fewer_runs_than_a_quadratic_has_terms(seed):
    function, far = chain(seed), np.random.default_rng(9).normal(0, 2, (5, N))
    predicted = fits(function, 110, seed)[1].kriging.predict(far)[:, 0] + function(np.zeros(N))
    np.testing.assert_allclose(predicted, [function(x) for x in far], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_usual_model_is_kept_where_all_pairs_interact(seed):
    dense, chosen = fits(turned(chain(seed), seed), 110, seed)
    assert chosen is dense


@pytest.mark.parametrize("seed", range(3))
def test_a_search_reaches_the_minimum_of_a_chain_before_a_full_quadratic_is_known(seed):
    function = chain(seed)
    runs = drive(Optimizer(np.zeros(N), radius=1, seed=seed, workers=16), function, 16, QUADRATIC // 16)
    assert min(value for _, _, value in runs) < 1e-4 * function(np.zeros(N))


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_tie_between_all_parameters_is_not_lost_in_the_verdict(seed):
    def function(x):
        return chain(seed)(x) + 1e-3 * (x.sum() - 5) ** 2

    centre = np.random.default_rng(seed)
    centre.permutation(N)
    excess = centre.normal(size=N).sum() - 5
    least = excess**2 / (1e3 + N / 0.1)  # all parameters move alike, which strains no tie of the chain
    optimizer = Optimizer(np.zeros(N), radius=1, seed=seed, workers=8)
    best = min(value for _, _, value in drive(optimizer, function, 8, 60))
    assert optimizer.converged
    assert best - least <= 1e-7 * function(np.zeros(N))


def test_a_restored_search_remembers_the_pairs():
    function, (original, restored) = chain(0), (Optimizer(np.zeros(N), radius=1, seed=0, workers=16) for _ in range(2))
    told = []
    for _ in range(6):
        told += list(points := original.ask(16))
        original.tell(points, list(map(function, points)))
    assert restored.restore(json.loads(json.dumps(original.snapshot())))
    restored.tell(told, list(map(function, told)))
    np.testing.assert_allclose(restored.ask(16), original.ask(16), atol=1e-6)
