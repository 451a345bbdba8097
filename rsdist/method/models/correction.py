"""The one model that corrects cheap runs: dear = slope * cheap + discrepancy(z), for each output.

This is the autoregressive model of Kennedy and O'Hagan (2000). The discrepancy is a Gaussian process, and the slope has
a normal prior around 1. An output that the cheap model says nothing about gets a slope near 0.

Notation: q points were run at both fidelities, with m outputs. All is measured from the first of them, the anchor.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rsdist.method.arrays import TINY, Array, Mask, row_norms
from rsdist.method.geometry.cube import squared_distances

# The likelihood picks one of each; the first, if there are too few points to tell.
_LENGTHS = (10.0, 3.0, 30.0, 1.0)  # in first radii, of which a range has ten by default
_NUGGETS = (1e-12, 1e-8, 1e-6, 1e-4)  # as shares of the variance; a coarse mesh jumps from design to design
_SLOPE_VARIANCE = 0.5**2  # rule of thumb: a useful cheap model has an effect's size right to within a factor of 2
_MOST_OUTPUTS = 30  # that the likelihood looks at


@dataclass(frozen=True)
class Correction:
    z: Array  # (q, n)
    is_categorical: Mask
    length: float
    anchor: tuple[Array, Array]  # its cheap and its dear outputs
    slopes: Array  # (m,)
    weights: Array  # (q - 1, m)
    shares: Array  # (m,) the size of the changes that the cheap runs contribute, beside that of the dear ones

    @classmethod
    def fitted(cls, z: Array, cheap: Array, dear: Array, is_categorical: Mask) -> Self:
        changes, discrepancies = cheap[1:] - cheap[0], (dear - cheap)[1:] - (dear - cheap)[0]
        if len(z) == 1:
            ones = np.ones(cheap.shape[1])
            return cls(z, is_categorical, _LENGTHS[0], (cheap[0], dear[0]), ones, changes, ones)
        some = np.unique(np.linspace(0, cheap.shape[1] - 1, _MOST_OUTPUTS).astype(int))

        def covariance(length: float, nugget: float) -> Array:
            own = _anchored_kernel(z, z, is_categorical, length)[1:]
            return np.asarray(own + nugget * (1 + np.eye(len(own))))

        def deviance(option: tuple[float, float]) -> float:
            return _solve(covariance(*option), changes[:, some], discrepancies[:, some])[2]

        options = list(product(_LENGTHS, _NUGGETS))
        length, nugget = min(options, key=deviance) if len(z) > z.shape[1] + 4 else options[0]
        slopes, weights, _ = _solve(covariance(length, nugget), changes, discrepancies)
        shares = row_norms((slopes * changes).T) / (row_norms((changes + discrepancies).T) + TINY)
        return cls(z, is_categorical, length, (cheap[0], dear[0]), slopes, weights, shares)

    def apply(self, z: Array, cheap: Array) -> Array:
        """The expected dear outputs (k, m) of cheap runs."""
        discrepancies = _anchored_kernel(z, self.z, self.is_categorical, self.length) @ self.weights
        return np.asarray(self.anchor[1] + self.slopes * (cheap - self.anchor[0]) + discrepancies)


def _anchored_kernel(z: Array, paired: Array, is_categorical: Mask, length: float) -> Array:
    """(k, q - 1): the covariances of differences from the anchor, under a rational quadratic kernel."""

    def kernel(left: Array, right: Array) -> Array:
        return 1 / (1 + squared_distances(left, right, is_categorical) / length**2)

    both = kernel(z, paired) - kernel(paired[:1], paired)
    return np.asarray(both[:, 1:] - both[:, :1])


def _solve(covariance: Array, changes: Array, discrepancies: Array) -> tuple[Array, Array, float]:
    """The slopes, the weights of the discrepancy, and the deviance of all outputs together."""
    try:
        factor = cho_factor(covariance)
    except np.linalg.LinAlgError:
        return np.ones(changes.shape[1]), 0 * changes, np.inf
    by_changes, by_discrepancies = cho_solve(factor, changes), cho_solve(factor, discrepancies)
    own, mixed = (changes * by_changes).sum(axis=0), (changes * by_discrepancies).sum(axis=0)
    total, count = (discrepancies * by_discrepancies).sum(axis=0), len(covariance)
    excess = np.zeros(changes.shape[1])  # of the slope over 1
    for _ in range(3):  # the variance of the discrepancy and the slope, in turn
        variances = np.maximum(total - 2 * excess * mixed + excess**2 * own, 0) / max(count - 1, 1) + TINY
        excess = mixed / (own + variances / _SLOPE_VARIANCE) if count > 2 else excess
    varies = total > 0
    deviance = count * np.log(variances[varies]).sum() + 2 * varies.sum() * np.log(factor[0].diagonal()).sum()
    return 1 + excess, by_discrepancies - excess * by_changes, float(deviance)
