"""A covariance for a whole unit cube, as a sum of terms that each have a weight.

The terms along single axes are a slope, a parabola, and Gaussian kernels of four lengths. The terms in all variables
are a bowl, a full quadratic, and Gaussian kernels of five lengths. So the likelihood can tell a funnel from the ripples
on it; and where parameters act mostly alone, every run informs the model along each whole axis.

Those terms leave categorical variables out, so all choices share them. Further terms hold between runs with the same
choices, and let a choice lift, tilt and bend the shared function.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, Mask
from rsdist.method.geometry.cube import differing_choices

# The lengths and the prior weights are rules of thumb; the likelihood chooses among the terms.
_AXIS_LENGTHS = np.array([0.3, 0.12, 0.05, 0.02])
LENGTHS = np.array([0.4, 0.16, 0.064, 0.025, 0.01])  # in root mean squares over the variables
LEVEL_VARIANCE = 3.0  # of the unknown constant; the weights sum to 1

# A kernel along one axis is a Fourier series, so that all axes and lengths together take one product of matrices.
_PERIOD, _WAVES = 1.6, 44
_FREQUENCIES = 2 * np.pi / _PERIOD * np.arange(1, _WAVES + 1)
_SPECTRA = np.exp(-0.5 * np.outer(_AXIS_LENGTHS, _FREQUENCIES) ** 2)
# The variance that each term along an axis gives to each of that axis's features.
AXIS_TERMS: Array = np.block(
    [
        [np.eye(2), np.zeros((2, 2 * _WAVES))],
        [np.zeros((len(_SPECTRA), 2)), np.repeat(_SPECTRA / _SPECTRA.sum(axis=1, keepdims=True), 2, axis=1)],
    ]
)

# Where each group of terms lies among the weights. Noise comes last.
ALONG_AXES, JOINT = slice(len(AXIS_TERMS)), slice(len(AXIS_TERMS), -1)
_PRIOR_WEIGHTS = np.array(
    [0.1, 0.1, *(0.05 * _AXIS_LENGTHS / _AXIS_LENGTHS[0]), 0.2, 0.05, *(0.3 * (LENGTHS / LENGTHS[0]) ** 1.5), 1e-4]
)
# With choices, these terms come between the joint ones and noise. `_choice_terms` has their order.
_CHOICE_PRIOR_WEIGHTS = np.array([0.1, 0.02, 0.1, 0.02, 0.05, 0.02, 0.05, 0.02, 0.005])
_CHOICE_LENGTHS = np.array([0, 0, 0, 0, *LENGTHS[:2], *LENGTHS[:3]])


def prior_weights(is_categorical: Mask) -> Array:
    return np.insert(_PRIOR_WEIGHTS, -1, _CHOICE_PRIOR_WEIGHTS) if is_categorical.any() else _PRIOR_WEIGHTS


def _slopes(places: Array) -> Array:
    """This and `_parabolas` have a mean of 0 and a variance of 1 over the cube."""
    return np.asarray((places - 0.5) * np.sqrt(12))


def _parabolas(places: Array) -> Array:
    return np.asarray((_slopes(places) ** 2 - 1) * np.sqrt(1.25))


def _axis_features(places: Array) -> Array:
    """(p, n * f): for each axis its slope, its parabola, and a cosine and a sine of each frequency."""
    features = np.empty((*places.shape, AXIS_TERMS.shape[1]))
    features[..., 0], features[..., 1] = _slopes(places), _parabolas(places)
    waves = features[..., 2:].view(complex)
    waves[:] = np.exp(1j * _FREQUENCIES[0] * places)[..., None]
    np.cumprod(waves, axis=-1, out=waves)
    return features.reshape(len(places), places.shape[1] * AXIS_TERMS.shape[1])


@dataclass(frozen=True)
class MultiscaleKernel:
    """The hyperparameters, and the covariance that they give."""

    weights: Array
    axis_shares: Array  # (n,) of the terms along single axes; they sum to 1
    log_stretches: Array  # (n,) of each variable in the joint Gaussian kernels; they sum to 0
    is_categorical: Mask = field(default_factory=lambda: np.zeros(1, dtype=bool))  # (n,), or one flag for all

    @classmethod
    def prior(cls, n: int, is_categorical: Mask | None = None) -> Self:
        is_categorical = np.zeros(n, dtype=bool) if is_categorical is None else is_categorical
        weights = prior_weights(is_categorical)
        return cls(weights / weights.sum(), np.full(n, 1 / n), np.zeros(n), is_categorical)

    @property
    def lengths(self) -> Array:
        """The length of each joint term's Gaussian kernel; 0 if it has none."""
        return np.concatenate([[0, 0], LENGTHS, _CHOICE_LENGTHS if self.is_categorical.any() else []])

    def _ordered(self, places: Array) -> Array:
        """The places with each categorical variable in the middle of its axis, where it has no effect."""
        return np.where(self.is_categorical, 0.5, places)

    def features(self, places: Array) -> Array:
        return _axis_features(self._ordered(places))

    @property
    def nugget(self) -> float:
        return float(self.weights[-1]) + 1e-9

    def feature_variances(self) -> Array:
        return np.outer(self.axis_shares, self.weights[ALONG_AXES] @ AXIS_TERMS).ravel()

    def stretched(self, places: Array) -> Array:
        return np.asarray(self._ordered(places) * np.exp(self.log_stretches) / np.sqrt(places.shape[1]))

    def joint_terms(self, left: Array, right: Array) -> Iterator[Array]:
        """The covariance under each of the terms in all variables, without its weight."""
        shared = self._shared_terms(self._ordered(left), self._ordered(right))
        if not self.is_categorical.any():
            yield from shared
            return
        terms = list(shared)
        yield from terms
        yield from self._choice_terms(left, right, terms[1], terms[2:])

    def _choice_terms(self, left: Array, right: Array, quadratic: Array, gaussians: list[Array]) -> Iterator[Array]:
        """What each choice does alone is in proportion to `alike`; what a combination does, to `same`."""
        differing = differing_choices(left, right, self.is_categorical)
        alike, same = 1 - differing / self.is_categorical.sum(), (differing == 0) * 1.0
        linear = _slopes(self._ordered(left)) @ _slopes(self._ordered(right)).T / left.shape[1]
        yield from (alike, same)
        yield from (alike * term for term in (linear, quadratic, *gaussians[:2]))
        yield from (same * term for term in gaussians[:3])

    def _shared_terms(self, left: Array, right: Array) -> Iterator[Array]:
        n = left.shape[1]
        yield np.outer(_parabolas(left).sum(axis=1) / n, _parabolas(right).sum(axis=1))
        yield (_slopes(left) @ _slopes(right).T / n) ** 2
        squares = cdist(self.stretched(left), self.stretched(right), "sqeuclidean")
        for length in LENGTHS:
            yield np.exp(np.maximum(squares * (-0.5 / length**2), -40))  # smaller numbers would be slow

    def matrix(self, left: Array, right: Array, right_features: Array) -> Array:
        covariance: Array = self.features(left) @ (right_features * self.feature_variances()).T + LEVEL_VARIANCE
        for weight, term in zip(self.weights[JOINT], self.joint_terms(left, right), strict=True):
            covariance += weight * term
        return covariance

    def diagonal(self, places: Array) -> Array:
        (slope, parabola, *waves), (bowl, quadratic, *others) = self.weights[ALONG_AXES], self.weights[JOINT]
        places = self._ordered(places)
        slopes, parabolas = _slopes(places) ** 2, _parabolas(places)
        variances = (slope * slopes + parabola * parabolas**2) @ self.axis_shares
        variances += bowl * parabolas.sum(axis=1) ** 2 / places.shape[1] + quadratic * slopes.mean(axis=1) ** 2
        if self.is_categorical.any():
            tilt, bend = others.pop(len(LENGTHS) + 2), others.pop(len(LENGTHS) + 2)
            variances += tilt * slopes.mean(axis=1) + bend * slopes.mean(axis=1) ** 2
        return np.asarray(variances + sum(waves) + sum(others) + LEVEL_VARIANCE)
