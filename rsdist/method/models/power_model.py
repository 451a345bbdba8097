"""A model of many outputs from their gradients at a few places, for designs with many parameters.

A stress falls as a power of a section, and a mass rises as one. So each output is a sum of powers of the parameters, as
in Fleury and Braibant's CONLIN (1986), but with the power that fits its gradients. Secants correct what is left.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel

from rsdist.method.arrays import TINY, Array, Mask, row_norms

# For the parameters with which an output rises, and those with which it falls. The first is CONLIN's.
_POWERS = np.array([(1, -1), (1, 1), (-1, -1), (0, 0), (2, 2), (-2, -2), (-3, -3)])
_LEAST_CURVATURE = 0.2  # of the model's along a secant: Powell's damping of the BFGS update
# Chosen on the tuning set of `python -m benchmarks.structures`, where a factor of 3 either way changes little:
_MOST_SECANTS = 15
_SLANT = 0.05  # a misfit at nearly a right angle to its step says little about the curvature
_NUGGET = 0.02  # of the nearest secant; it grows with the square of the distance


class Gradient(NamedTuple):
    """The m outputs at one place, and their slopes."""

    place: Array  # (n,)
    values: Array  # (m,)
    slopes: Array  # (m, n)
    is_measured: Mask  # (n,) the other slopes are a model's
    difference: float  # the typical length of its differences; a shorter secant would show only their errors


class PowerModel:
    """The outputs at a step from `centre`. The first is the objective.

    A step of 1 along an axis multiplies its parameter by exp(rate). An axis with a rate of 0 is linear, with no power.
    """

    def __init__(self, centre: Gradient, others: Sequence[Gradient], rates: Array) -> None:
        self.centre = centre
        apart = [
            each
            for each in others
            if np.linalg.norm(each.place - centre.place) > max(each.difference, centre.difference)
        ]
        self._others = sorted(apart, key=lambda each: np.linalg.norm(each.place - centre.place))[:_MOST_SECANTS]
        self._steps = np.reshape([each.place - centre.place for each in self._others], (-1, len(rates)))
        self._exponents = self._best_exponents(rates)
        self._left, self._right = self._secant_terms()
        self._of_lagrangian = np.zeros((len(rates), len(rates)))

    def _misfits(self, exponents: Array, count: int) -> Array:
        """(m, count, n): what the powers leave of the slopes at the nearest other places."""
        misfits = np.empty((len(exponents), count, exponents.shape[1]))
        for index, (other, step) in enumerate(zip(self._others[:count], self._steps, strict=False)):
            misfits[:, index] = (other.slopes - self.centre.slopes * np.exp(exponents * step)) * other.is_measured
        return misfits

    def _best_exponents(self, rates: Array) -> Array:
        """(m, n): for each output, the powers that fit the two nearest gradients best, times the rates."""
        rises, weights = self.centre.slopes > 0, row_norms(self._steps[:2]) ** -2
        misfits = [(self._misfits(np.where(rises, *each) * rates, len(weights)) ** 2).sum(axis=2) for each in _POWERS]
        powers = _POWERS[(np.array(misfits) @ weights).argmin(axis=0)]
        return np.asarray(np.where(rises, powers[:, :1], powers[:, 1:]) * rates)

    def _secant_terms(self) -> tuple[Array, Array]:
        """L and R, each (m, k, n), such that L'R + R'L is the least Hessian of each output that explains its misfits.

        Least is by weights that follow the output's slopes, so it gets no curvature in parameters that do not move it;
        and that follow the misfits themselves, as in the symmetric rank-one update.
        """
        steps, lengths = self._steps, row_norms(self._steps)
        misfits = self._misfits(self._exponents, len(steps))
        if not len(steps):
            return misfits, misfits
        weights = np.sqrt(self.centre.slopes**2 + sum(each.slopes**2 for each in self._others) / len(steps)) + TINY
        weighted = (weights / weights.max(axis=1, keepdims=True) + 1e-5)[:, None, :] * steps
        curvatures = misfits @ steps.T
        along = abs(np.einsum("mkk->mk", curvatures)) + _SLANT * np.linalg.norm(misfits, axis=2) * lengths + TINY
        weighted += (curvatures / along[:, :, None]).transpose(0, 2, 1) @ misfits / weights.max(axis=1)[:, None, None]
        right = np.linalg.solve(weighted @ steps.T * (1 + np.diag(_NUGGET * (lengths / lengths[0]) ** 2)), weighted)
        return misfits - (curvatures + curvatures.transpose(0, 2, 1)) @ right / 4, right

    def learn_lagrangian(self, weights: Array, least_curvature: float) -> None:
        """Give the objective the curvature that makes the weighted sum's Hessian positive, with BFGS updates.

        The secants of single outputs are slow to learn a narrow valley, and leave the other directions flat.
        """
        modelled = self.hessian(0 * self.centre.place, weights)
        curvatures, axes = np.linalg.eigh(modelled)
        hessian = (axes * (abs(curvatures) + least_curvature)) @ axes.T
        for other, step in zip(self._others[::-1], self._steps[::-1], strict=True):
            change = weights @ (other.slopes - self.at(step)[1]) * other.is_measured + modelled @ step
            expected = hessian @ step
            if (curvature := step @ expected) > 0:
                if change @ step < _LEAST_CURVATURE * curvature:
                    change += (expected - change) * (1 - (1 - _LEAST_CURVATURE) / (1 - change @ step / curvature))
                hessian += np.outer(change, change) / (change @ step) - np.outer(expected, expected) / curvature
        self._of_lagrangian = hessian - modelled

    def softened(self, share: float) -> Self:
        """With only this share of what `learn_lagrangian` has added."""
        softer = copy(self)
        softer._of_lagrangian = share * self._of_lagrangian
        return softer

    def at(self, step: Array) -> tuple[Array, Array]:
        """The outputs (m,) and their slopes (m, n), without what `learn_lagrangian` has added."""
        slopes, left, right = self.centre.slopes, self._left @ step, self._right @ step
        values = self.centre.values + (slopes * exprel(self._exponents * step)) @ step + (left * right).sum(axis=1)
        by_secants = left[:, None] @ self._right + right[:, None] @ self._left
        return values, slopes * np.exp(self._exponents * step) + by_secants[:, 0]

    def for_step(self, step: Array) -> tuple[Array, Array]:
        """As `at`, but with it."""
        values, slopes = self.at(step)
        values[0] += step @ self._of_lagrangian @ step / 2
        slopes[0] += self._of_lagrangian @ step
        return values, slopes

    def hessian(self, step: Array, weights: Array) -> Array:
        """Of the weighted sum of what `for_step` gives."""
        by_secants = (self._left * weights[:, None, None]).reshape(-1, len(step)).T @ self._right.reshape(-1, len(step))
        by_powers = weights @ (self.centre.slopes * self._exponents * np.exp(self._exponents * step))
        return np.asarray(np.diag(by_powers) + by_secants + by_secants.T + weights[0] * self._of_lagrangian)
