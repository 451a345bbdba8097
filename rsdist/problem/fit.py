"""What a least-squares fit assumes: its loss, its priors, and what is known of the errors.

The loss and the priors are transforms of the residuals, so the search sees plain least squares.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from rsdist.method.arrays import Array
from rsdist.parameter_values import ParameterValue
from rsdist.problem.values import Undefined

Loss = Literal["linear", "huber", "cauchy"]
Errors = Literal["auto", "independent", "ar1"]
Sigma = Literal["estimated", "known"]


class ResidualGroup(NamedTuple):
    """The residuals of one term in one case, or of one prior; without gaps, and before the loss."""

    name: str
    values: Array
    is_prior: bool = False  # it holds no measurement, and its weight is never rescaled


@dataclass(frozen=True)
class Prior:
    """A normal distribution of a parameter, or of its logarithm."""

    name: str
    centre: float  # the mean, or the median
    deviation: float  # of the value, or of its logarithm
    is_logarithmic: bool = False

    def residual(self, value: float) -> float:
        if not self.is_logarithmic:
            return (value - self.centre) / self.deviation
        if value <= 0:
            raise Undefined(f"{self.name} is not above 0, as its prior needs")
        return math.log(value / self.centre) / self.deviation

    def at(self, residual: float) -> float:
        """The value that lies so many standard deviations from the centre."""
        shift = residual * self.deviation
        return self.centre * math.exp(shift) if self.is_logarithmic else self.centre + shift


@dataclass(frozen=True)
class Fit:
    """The study's `fit` and priors. The losses are those of SciPy's least_squares, and bend at a residual of 1."""

    loss: Loss = "linear"
    errors: Errors = "auto"
    sigma: Sigma = "estimated"
    priors: tuple[Prior, ...] = ()

    def __post_init__(self) -> None:
        for name, kind in (("loss", Loss), ("errors", Errors), ("sigma", Sigma)):
            if (given := getattr(self, name)) not in get_args(kind):
                raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))} (it is {given!r})")

    def prior_groups(self, parameters: Mapping[str, ParameterValue]) -> list[ResidualGroup]:
        return [
            ResidualGroup(f"prior of {each.name}", np.array([each.residual(float(parameters[each.name]))]), True)
            for each in self.priors
        ]

    @np.errstate(over="ignore")
    def softened(self, residuals: Array) -> Array:
        """Residuals of the same signs, whose squares are the loss."""
        if self.loss == "linear":
            return residuals
        size = abs(residuals)
        loss = np.log1p(size**2) if self.loss == "cauchy" else np.where(size <= 1, size**2, 2 * size - 1)
        return np.asarray(np.copysign(np.sqrt(loss), residuals))

    def influence(self, residuals: Array) -> tuple[Array, Array]:
        """Huber's psi, which is half the slope of the loss, and the slope of psi."""
        if self.loss == "huber":
            return residuals.clip(-1, 1), (abs(residuals) <= 1).astype(float)
        if self.loss == "cauchy":
            return residuals / (1 + residuals**2), (1 - residuals**2) / (1 + residuals**2) ** 2
        return residuals, np.ones_like(residuals)

    def fingerprint(self) -> str:
        """Of what moves the best point. It is empty for plain least squares."""
        priors = [tuple(vars(each).values()) for each in self.priors]
        return repr((self.loss, priors)) if priors or self.loss != "linear" else ""
