"""Hyperparameters by restricted likelihood: theta of a radial kernel, the weights of the Taylor-like one."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import TINY, Array, Mask, row_norms
from rsdist.method.digits import quantum
from rsdist.method.kernels import RadialKernel
from rsdist.method.kriging import Factorization, Kriging
from rsdist.method.settings import Settings
from rsdist.method.taylor import DEGREES, TERM_DEGREES, TaylorKernel, term_matrices
from rsdist.method.warp import Warp, likeliest_warp

_REMAINDER_DEGREE = 7
# The weights of the Taylor terms, then of the series' remainder and of noise, which are independent at each point.
WEIGHT_DEGREES = np.array([*TERM_DEGREES, _REMAINDER_DEGREE, 0])


def curved_outputs(points: Array, values: Array) -> Mask:
    """The outputs that may vote on hyperparameters: a linear one has only its rounding errors to show."""
    if values.shape[1] == 1:
        return np.ones(1, dtype=bool)
    trend = np.linalg.qr(np.column_stack([np.ones(len(points)), points])).Q
    curved: Mask = abs(values - trend @ (trend.T @ values)).max(axis=0) > 1e-3 * abs(values).max(axis=0)
    return curved if curved.any() else np.asarray(values.any(axis=0) | (not values.any()))


def fit_radial(points: Array, values: Array, settings: Settings) -> Kriging:
    """The likeliest theta on a logarithmic grid, then axis by axis if the kernel is anisotropic."""
    voters = values[:, curved_outputs(points, values)]

    def fit(theta: Array) -> tuple[float, RadialKernel, Factorization]:
        kernel = RadialKernel(settings.kernel, theta)
        factorization = Factorization(points, kernel.matrix(points, points))
        return float(factorization.deviances(voters).mean()), kernel, factorization

    n = points.shape[1]
    grid = np.geomspace(settings.beta1, settings.beta2, 5)
    best = min((fit(np.full(n, theta)) for theta in grid), key=lambda fitted: fitted[0])
    for axis in range(n if settings.anisotropic else 0):
        others = [fit(np.where(np.arange(n) == axis, theta, best[1].theta)) for theta in grid]
        best = min([best, *others], key=lambda fitted: fitted[0])
    return Kriging(best[1], best[2], values)


@dataclass(frozen=True)
class TaylorFit:
    kriging: Kriging
    warp: Warp
    weights: Array
    noise_freedom: float  # how many of the runs' degrees of freedom went to noise


def fit_taylor(
    points: Array, values: Array, to_axes: Array, weights: Array | None, warp: Warp | None, rounds: int
) -> TaylorFit:
    """Improve `weights` and `warp`, the last model's, by a few rounds of MacKay's fixed point. No warp: None."""
    count, n = points.shape
    terms = term_matrices(points, to_axes)
    flat = terms.reshape(len(terms), -1)
    lengths = row_norms(points)
    diagonals = np.array([lengths ** (2 * _REMAINDER_DEGREE), np.ones(count)])
    curved = curved_outputs(points, values)
    typical = float(np.sort(lengths)[int(0.9 * (count - 1))])
    sizes = np.concatenate([np.einsum("tqq->tq", terms), diagonals]) @ np.ones(count)
    prior = _prior_weights(sizes, lengths, typical)
    weights = prior if weights is None or count <= n + 2 else weights
    closest = np.sort(lengths)[1]

    def factor(weights: Array) -> Factorization:
        covariance = (weights[:-2] @ flat).reshape(count, count)
        # The series vanishes at the centre, whose row still needs a scale.
        floor = 1e-14 * weights[: len(DEGREES)] @ closest ** (2.0 * np.array(DEGREES))
        covariance[np.diag_indices(count)] += weights[-2:] @ diagonals + floor
        return Factorization(points, covariance)

    rounding_variance = quantum(values[:, 0]) ** 2 / 12 if values.shape[1] == 1 else 0.0
    factorization = factor(weights)
    freedoms = np.zeros(len(weights))
    warped = values
    for _ in range(rounds if count > n + 2 else 0):
        if warp is not None:
            warp = likeliest_warp(factorization, values, warp)
            warped = warp.apply(values)
        voters = warped[:, curved]
        precision = factorization.precision()
        alpha = factorization.coefficients(voters)[0] / np.sqrt(factorization.process_variances(voters))
        spread = alpha @ alpha.T / alpha.shape[1]
        freedoms = weights * np.concatenate([flat @ precision.ravel(), diagonals @ precision.diagonal()])
        explained = weights * np.concatenate([flat @ spread.ravel(), diagonals @ spread.diagonal()])
        weights = _next_weights(weights, np.maximum(explained, 0), np.maximum(freedoms, 1e-12), prior, sizes)
        weights[-1] = max(weights[-1], rounding_variance / factorization.process_variances(warped)[0])
        weights /= weights @ sizes
        factorization = factor(weights)
    kriging = Kriging(TaylorKernel(weights[:-2], to_axes), factorization, warped, float(weights[-1]))
    return TaylorFit(kriging, warp or Warp(), weights, float(freedoms[-1]))


def _prior_weights(sizes: Array, lengths: Array, typical: float) -> Array:
    """Each degree a share of the one below, at the distance of the outer points."""
    reference = ((lengths[:, None] / typical) ** (2 * WEIGHT_DEGREES)).sum(axis=0)
    weights: Array = (0.1) ** (WEIGHT_DEGREES - 2.0) * reference / (sizes + TINY)
    weights[len(DEGREES) : -2] *= 1.0
    weights[-1] *= 1e-12
    return weights


def _next_weights(weights: Array, explained: Array, freedoms: Array, prior: Array, sizes: Array) -> Array:
    """The likelihood is stationary where each term explains as much as the freedom that it takes."""
    gap = np.log(prior / weights)
    gap -= freedoms @ gap / freedoms.sum()
    pull = np.clip((0.1) * gap, -(0.15), (0.15))
    pull[-1] = 0
    floors = np.full(len(weights), (0.01))
    floors[-1] = 0.0001
    price = np.ones(len(weights))
    price[-1] = 1 + (15.0) / max(1, freedoms[-1]) ** (1.0)
    ratio = (explained + np.maximum(pull, 0)) / (price * freedoms + np.maximum(-pull, 0))
    ratio = np.maximum(ratio ** (1.25), np.minimum(floors / freedoms, 1e3))
    updated: Array = weights * np.clip(ratio, 1e-3, 1e3)
    return np.maximum(updated, 1e-60 * (updated @ sizes) / sizes)
