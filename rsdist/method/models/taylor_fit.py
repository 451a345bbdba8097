"""The weights of the Taylor-like covariance by restricted likelihood, with MacKay's fixed point (1992).

The constants were chosen by how well models predict the next step of recorded searches, and checked on the benchmark.
"""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import TINY, Array, row_norms
from rsdist.method.models.kernels import Kernel
from rsdist.method.models.kriging import Factorization, Kriging
from rsdist.method.models.likelihood import curved_outputs, likeliest_nuggets
from rsdist.method.models.noise import NoiseRange
from rsdist.method.models.pairs import PAIR_TERMS, Pairs
from rsdist.method.models.taylor import DEGREES, TERM_DEGREES, TaylorKernel, term_matrices
from rsdist.method.models.warp import Warp, likeliest_warp

_REMAINDER_DEGREE = DEGREES[-1] + 1
# The weights of the kernel's terms, then of the series' remainder and of noise, which are independent at each point.
WEIGHT_DEGREES = np.array([*TERM_DEGREES, _REMAINDER_DEGREE, 0])
_SPLINE, _REMAINDER, _NOISE = -3, -2, -1


def _by_term(series: float, spline: float, noise: float) -> Array:
    values = np.full(len(WEIGHT_DEGREES), series, dtype=float)
    values[[_SPLINE, _NOISE]] = spline, noise
    return values


_DECAY = 0.1  # a priori, each degree has this share of the variance of the one below
_PRIOR_SHARES = _by_term(1, spline=1e-6, noise=1e-12)
# These three are in degrees of freedom.
_STRONGEST_PULLS = _by_term(0.15, spline=0, noise=0)  # to the prior; so weak that a few runs can switch a term off
_LEAST_FREEDOMS = _by_term(0.01, spline=1e-5, noise=1e-4)  # a weight of 0 could never come back
_PRICES = _by_term(0, spline=3, noise=35)  # with less, these two explain away what the series should learn
_OVERRELAXATION = 1.25
_LEAST_NUGGET = 1e-6  # of the shared one, for any output: with none, runs that all but coincide leave no digits
_NOISY_FREEDOM = 2.0
_NONSMOOTH_SHARE = 0.3  # of all degrees of freedom, taken by the spline
_QUADRATIC_SHARE = 0.9  # and by the terms of degree 2


@dataclass(frozen=True)
class TaylorFit:
    """A fitted model, its hyperparameters, and which terms took most of its degrees of freedom."""

    kriging: Kriging
    warp: Warp
    weights: Array
    deviance: float = np.nan  # only of a single output
    noisy: bool = False
    nonsmooth: bool = False
    nearly_quadratic: bool = True


class _Terms:
    """The covariance of the points as a function of the weights."""

    def __init__(self, points: Array, to_axes: Array) -> None:
        self._points, self._lengths = points, row_norms(points)
        matrices = term_matrices(points, to_axes)
        self._flat = matrices.reshape(len(matrices), -1)
        # The series vanishes at the centre, whose row still needs a scale.
        self._floors = 1e-14 * np.sort(self._lengths)[1] ** (2.0 * np.array(DEGREES))
        self._diagonals = np.array([self._lengths ** (2 * _REMAINDER_DEGREE), np.ones(len(points))])
        self.sizes = np.concatenate([np.einsum("tqq->t", matrices), self._diagonals.sum(axis=1)]) + TINY

    def replace_pair_terms(self, matrices: list[Array]) -> None:
        for term, matrix in zip(PAIR_TERMS, matrices, strict=True):
            self._flat[term], self.sizes[term] = matrix.ravel(), matrix.trace() + TINY

    def factor(self, weights: Array) -> Factorization:
        count = len(self._points)
        covariance = (weights[:_REMAINDER] @ self._flat).reshape(count, count)
        covariance.flat[:: count + 1] += weights[_REMAINDER:] @ self._diagonals + weights[: len(DEGREES)] @ self._floors
        return Factorization(self._points, covariance, float(weights[_NOISE]))

    def traces(self, symmetric: Array) -> Array:
        """The trace of each term's product with a symmetric matrix."""
        return np.concatenate([self._flat @ symmetric.ravel(), self._diagonals @ symmetric.diagonal()])

    def prior(self) -> Array:
        """Weights that decay with the degree at the distance of the outer points, and next to no spline or noise."""
        outer = np.sort(self._lengths)[int(0.9 * (len(self._lengths) - 1))]
        growth = ((self._lengths[:, None] / outer) ** (2 * WEIGHT_DEGREES)).sum(axis=0)
        return np.asarray(_PRIOR_SHARES * _DECAY ** (WEIGHT_DEGREES - 2.0) * growth / self.sizes)


def fit_taylor(
    points: Array,
    values: Array,
    to_axes: Array,
    weights: Array | None,
    warp: Warp | None,
    rounds: int,
    noise: NoiseRange | None = None,
    residuals: int = 0,
    pairs: Pairs | None = None,
) -> TaylorFit:
    """Improve the last model's `weights`, if any, and its `warp`, unless that is None.

    `noise` is what the runs show. With any, each output gets its own nugget; but the first `residuals` share one.
    Without `pairs`, whose shares are then improved too, all pairs of parameters weigh the same.
    """
    noise = noise or NoiseRange(*np.zeros((2, values.shape[1])))
    terms = _Terms(points, to_axes)
    if pairs:
        terms.replace_pair_terms(pairs.matrices())
    prior = terms.prior()
    if len(points) <= points.shape[1] + 2:  # one degree of freedom cannot choose between terms
        kriging = Kriging(TaylorKernel(prior[:_REMAINDER], to_axes), [terms.factor(prior)], values)
        return TaylorFit(kriging, Warp(), prior)
    weights = prior if weights is None else weights
    curved = curved_outputs(points, values)
    is_noisy = noise.most[curved] > 0
    factorization, warped, freedoms = terms.factor(weights), values, 0 * weights
    for turn in range(rounds):
        if warp is not None and turn % 2 == 0:  # it changes little from one round to the next
            warp = likeliest_warp(factorization, values, warp)
            warped = warp.apply(values)
        variances = factorization.process_variances(warped[:, curved])
        alpha = factorization.coefficients(warped[:, curved])[0] / np.sqrt(variances)
        explained = np.maximum(weights * terms.traces(alpha @ alpha.T / len(variances)), 0)
        if is_noisy.any():  # exact outputs would drive the shared nugget to 0
            explained[_NOISE] = weights[_NOISE] * (alpha[:, is_noisy] ** 2).sum(axis=0).mean()
        precision = factorization.precision()
        freedoms = np.maximum(weights * terms.traces(precision), 1e-12)
        factors = _corrections(explained, freedoms, np.log(prior / weights), shows_noise=is_noisy.any())
        if pairs:
            pairs.update(weights, factors, alpha, precision)
            terms.replace_pair_terms(pairs.matrices())
            prior = terms.prior()
        weights = weights * factors
        if is_noisy.any():
            weights[_NOISE] = max(weights[_NOISE], np.median((noise.least[curved] ** 2 / variances)[is_noisy]))
        weights = np.maximum(weights / (weights @ terms.sizes), 1e-60 / terms.sizes)
        factorization = terms.factor(weights)
    kernel = pairs.kernel(weights[:_REMAINDER]) if pairs else TaylorKernel(weights[:_REMAINDER], to_axes)
    if noise.most.any() and values.shape[1] > max(residuals, 1):
        kriging = _with_own_nuggets(kernel, terms, weights, factorization, values, noise, residuals)
    else:
        kriging = Kriging(kernel, [factorization], warped)
    noisy, nonsmooth = freedoms[_NOISE] > _NOISY_FREEDOM, freedoms[_SPLINE] > _NONSMOOTH_SHARE * freedoms.sum()
    nearly_quadratic = freedoms[(WEIGHT_DEGREES == 2) | (WEIGHT_DEGREES == 0)].sum() > _QUADRATIC_SHARE * freedoms.sum()
    warp = warp or Warp()
    deviance = warp.deviance(factorization, values) if values.shape[1] == 1 else np.nan
    return TaylorFit(kriging, warp, weights, deviance, bool(noisy), bool(nonsmooth), bool(nearly_quadratic))


def _with_own_nuggets(
    kernel: Kernel,
    terms: _Terms,
    weights: Array,
    shared: Factorization,
    values: Array,
    noise: NoiseRange,
    residuals: int,
) -> Kriging:
    def with_nugget(nugget: float) -> Factorization:
        return terms.factor(np.append(weights[:_NOISE], nugget))

    least = _LEAST_NUGGET * shared.nugget
    own_noise = NoiseRange(noise.least[residuals:], noise.most[residuals:])
    nuggets, deviations = likeliest_nuggets(with_nugget(least), values[:, residuals:], own_noise)
    nuggets = np.append(np.full(residuals, shared.nugget), least + nuggets)
    deviations = np.append(np.sqrt(shared.process_variances(values[:, :residuals])), deviations)
    levels, groups = np.unique(nuggets, return_inverse=True)
    return Kriging(kernel, [with_nugget(each) for each in levels], values, groups, deviations)


def _corrections(explained: Array, freedoms: Array, to_prior: Array, *, shows_noise: bool | np.bool_) -> Array:
    """Factors on the weights. The likelihood is stationary where each term explains as much as the freedom it takes."""
    pull = np.clip(0.1 * (to_prior - freedoms @ to_prior / freedoms.sum()), -_STRONGEST_PULLS, _STRONGEST_PULLS)
    # Once the series has failed or the runs show noise, noise and the spline compete on equal terms.
    is_smooth = freedoms[_SPLINE] + freedoms[_NOISE] <= _NONSMOOTH_SHARE * freedoms.sum()
    prices = _PRICES if is_smooth and not shows_noise else np.minimum(_PRICES, _PRICES[_SPLINE])
    costs = freedoms + np.maximum(-pull, 0) + prices * np.minimum(freedoms, 1)
    factors = ((explained + np.maximum(pull, 0)) / costs) ** _OVERRELAXATION
    return np.asarray(np.clip(np.maximum(factors, _LEAST_FREEDOMS / freedoms), 1e-3, 1e3))
