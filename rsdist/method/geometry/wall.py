"""The surface that keeps steps away from a region where runs fail: a plane, bent as far as the runs demand.

Many surfaces separate the successes from the failures. The wall is the mean of them all, so that each run
on it rules out a good share of the rest. The surface of widest margin would only be shaved by each failure.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.special import erfcx

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms

# Rules of thumb:
_RUNS_PER_VARIABLE, _MOST_RUNS = 20, 300  # the nearest runs that are looked at: times n + 1, and in all
_BEND = 0.1  # a priori, how far the edge leaves its plane at one first radius
_ROUGHNESS = 0.2  # the share of that which each run may have to itself, as at a corner or for a chance failure
_HEAVY = 10.0  # the weight of the rows that make each hull's shares sum to 1
_SWEEPS, _DAMPING = 15, 0.6  # of expectation propagation, which updates all runs at once


class Wall(NamedTuple):
    """Steps keep to normal . u + u . bend . u <= offset."""

    normal: Array
    offset: float
    bend: Array

    def excess(self, u: Array) -> float:
        return float(u @ (self.normal + self.bend @ u) - self.offset)

    def gradient(self, u: Array) -> Array:
        return self.normal + 2 * self.bend @ u

    def blocks(self, u: Array) -> bool:
        """Whether a step ends beyond it, or is beyond it where it leaves the region."""
        return max(self.excess(u), self.excess(u / max(norm(u), 1))) > 0

    def reflect(self, u: Array) -> Array:
        """Points past half the way to the wall, mirrored back: a run for geometry is wasted if it fails."""
        return u - 2 * np.outer(np.maximum(u @ self.normal - 0.5 * self.offset, 0), self.normal)


def find_wall(successes: Array, failures: Array, radius: float = 0.1) -> Wall | None:
    """None with fewer than two failures nearby, since one may be mere chance. `radius` is u's unit, in first radii."""
    n = failures.shape[1]
    points, fails = np.vstack([successes, failures]), np.arange(len(successes) + len(failures)) >= len(successes)
    nearest = np.argsort(row_norms(points))[: min(_RUNS_PER_VARIABLE * (n + 1), _MOST_RUNS)]
    points, fails = points[nearest], fails[nearest]
    if fails.sum() < 2 or fails.all():
        return None
    # In these features, any quadratic of u is linear; there are no more of them than runs.
    lengths = row_norms(points)[:, None]
    directions = points / np.maximum(lengths, TINY)
    curved = np.linalg.cholesky((directions @ directions.T) ** 2 + _ROUGHNESS**2 * np.eye(len(points)))
    prior_bend = _BEND * min(radius, 1)
    features = np.hstack([points, prior_bend * lengths**2 * curved, np.ones_like(lengths)])
    weights = _widest_margin(features[:, :-1], fails)
    if weights is None:
        return None
    weights = _mean_weights(np.where(fails[:, None], features, -features), weights)
    weights /= max(norm(weights[:n]), TINY)
    bend = prior_bend * (directions.T * solve_triangular(curved, weights[n:-1], lower=True, trans="T")) @ directions
    return Wall(weights[:n], float(-weights[-1]), bend)


def _widest_margin(features: Array, fails: Mask) -> Array | None:
    """The weights, then the constant, of the plane across the shortest way between the two convex hulls."""
    signed = np.where(fails[:, None], features, -features)
    scales = np.maximum(row_norms(features), 1)  # or the far runs would leave the near ones no digits
    system = np.vstack([signed.T, _HEAVY * fails, _HEAVY * ~fails]) / scales
    try:
        shares = nnls(system, np.append(np.zeros(features.shape[1]), [_HEAVY, _HEAVY]), maxiter=30 * len(fails))[0]
    except RuntimeError:
        return None
    gap = signed.T @ (shares / scales)
    safe, failing = (features[~fails] @ gap).max(), (features[fails] @ gap).min()
    return np.append(gap, -(safe + failing) / 2) if failing > safe else None


def _mean_weights(rows: Array, guess: Array) -> Array:
    """The mean of the standard normal weights that have rows @ w > 0, as `guess` does.

    This is Minka's expectation propagation for the Bayes point machine (2001). Each row's step function is stood in for
    by a normal density with a precision and a shift, which give the same mean and variance beside all the others.
    """
    mean = guess = guess * np.sqrt(len(guess)) / norm(guess)
    rows = rows / np.maximum(rows @ guess, TINY)[:, None]
    precisions, shifts = np.full((2, len(rows)), 0.5)
    for _ in range(_SWEEPS):
        triangle = np.linalg.qr(np.vstack([np.eye(len(guess)), rows * np.sqrt(precisions)[:, None]]), mode="r")
        roots = solve_triangular(triangle, rows.T, trans="T", check_finite=False)
        variances, whitened = (roots**2).sum(axis=0), roots @ shifts
        mean = solve_triangular(triangle, whitened, check_finite=False)
        # What the other rows say of each: its precision, and its mean in standard deviations.
        others = np.maximum(1 / variances - precisions, 1e-6 / variances)
        scores = np.clip((whitened @ roots / variances - shifts) / np.sqrt(others), -20, 20)
        # Cutting that normal off at 0 raises its mean, and keeps a share of its variance.
        raised = np.sqrt(2 / np.pi) / erfcx(-scores / np.sqrt(2))
        kept = np.clip(1 - raised * (raised + scores), 1e-3, 1)
        precisions += _DAMPING * (others * (1 / kept - 1) - precisions)
        shifts += _DAMPING * (np.sqrt(others) * ((scores + raised) / kept - scores) - shifts)
    return np.asarray(mean) if (rows @ mean > 0).all() else guess
