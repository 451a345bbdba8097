"""The model of some outputs over the whole box, in the form that their runs make likeliest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from rsdist.method.arrays import Array, Indices
from rsdist.method.geometry.cube import Cube
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import MultiscaleKriging, fit_multiscale
from rsdist.method.models.posterior import Posterior
from rsdist.method.models.warp import SinhWarp, likeliest_sinh_warp

# All are rules of thumb.
_NEAREST_POLE = 0.02  # of a variable's logarithm, below its lower bound, as a share of its range
_FARTHEST_POLE = 2.0  # beyond which the logarithm is all but straight
_POWER_LAW_PRICE = 4.0  # in deviance
_ROUNDS_PER_E = 15  # of the likelihood's iteration, while the runs grow by a factor of e
_MOST_OWED = 25  # rounds, which the first fits make up for
_LEAST_IDLE_ROUNDS = 4  # the form that is not in use is fitted only once it is owed so many
_PLATEAU_DEVIATION = 0.01  # of an output that has never changed; with none, the search would not look for its edge
_NOISY = 1e-4  # share of the variance

Form = Callable[[Array], Array]  # from places to the inputs of a kernel


class Sample(NamedTuple):
    """The data for a model of m outputs."""

    places: Array  # (q, n)
    values: Array  # (q, m)
    pivots: Array  # (m,) the value near which each output matters most


@dataclass(frozen=True)
class OutputModel:
    """Kriging of m outputs that share a covariance. Each has its own warp, and is predicted in warped units."""

    kriging: MultiscaleKriging
    warps: list[SinhWarp]
    form: Form
    deviance: float

    @property
    def noise(self) -> Array:
        """(m,) the standard deviation of a run from the model's smooth surface; 0 if it is too small to be noise."""
        nugget = self.kriging.kernel.nugget
        return np.asarray(np.sqrt(nugget) * self.kriging.deviations * (nugget > _NOISY))

    def posterior(self, places: Array) -> Posterior:
        mean, std = self.kriging.posterior(self.form(places))
        return Posterior(mean, std + 1e-9)

    def believing(self, places: Array) -> Self:
        return replace(self, kriging=self.kriging.believing(self.form(places)))

    def refitted(self, sample: Sample, rounds: int) -> "OutputModel":
        """A model of other data in the same form, whose hyperparameters go on from these."""
        return _fitted(sample, self.form, self.kriging.kernel, rounds)


class KnownOutput:
    """Stands in for the model of an output that needs no run. Its mean is NaN where the output is undefined."""

    def __init__(self, function: Callable[[Array], Array], values: Array) -> None:
        self._function = function  # of places
        self.warps, self.noise = [SinhWarp.linear(values)], np.zeros(1)

    def posterior(self, places: Array) -> Posterior:
        mean = self.warps[0].apply(self._function(places))[:, None]
        return Posterior(np.where(np.isfinite(mean), mean, np.nan), np.zeros_like(mean))

    def believing(self, places: Array) -> Self:
        return self


@dataclass
class Hyperparameters:
    """Those of one `OutputModel`, which each fit takes over from the last and improves.

    The model has up to two forms: against the variables, and against their logarithms, which suits power laws. Each
    form has a kernel of its own, since one that suits a form would make the other look bad.
    """

    kernels: list[MultiscaleKernel]
    rounds: list[int]  # how far the likelihood's iteration has come
    form: int = 0  # that is in use

    @classmethod
    def prior(cls, cube: Cube, *, has_power_laws: bool) -> Self:
        forms = len(_forms(cube)) if has_power_laws else 1
        is_categorical = np.pad(cube.is_categorical, (0, len(_curved_dependents(cube))))
        return cls([MultiscaleKernel.prior(len(is_categorical), is_categorical)] * forms, [0] * forms)

    def fit(self, cube: Cube, sample: Sample, runs: int, most_rounds: int) -> OutputModel:
        """The model in the likeliest form. Hyperparameters change ever more slowly as the count of `runs` grows."""
        due, models = int(_ROUNDS_PER_E * np.log(runs)), {}
        for form, inputs in enumerate(_forms(cube)[: len(self.kernels)]):
            rounds = max(min(due - self.rounds[form], most_rounds), 0)
            if form == self.form or rounds >= _LEAST_IDLE_ROUNDS:
                models[form] = _fitted(sample, inputs, self.kernels[form], rounds)
                self.kernels[form] = models[form].kriging.kernel
                self.rounds[form] = max(self.rounds[form], due - _MOST_OWED) + rounds
        self.form = min(models, key=lambda form: models[form].deviance + _POWER_LAW_PRICE * form)
        return models[self.form]


def _fitted(sample: Sample, form: Form, kernel: MultiscaleKernel, rounds: int) -> OutputModel:
    """Each round of the iteration chooses the warps anew."""
    chosen: list[tuple[float, SinhWarp]] = []

    def warped(whitener: Array) -> Array:
        chosen[:] = [likeliest_sinh_warp(whitener, *each) for each in zip(sample.values.T, sample.pivots, strict=True)]
        return np.column_stack([warp.apply(values) for (_, warp), values in zip(chosen, sample.values.T, strict=True)])

    kriging = fit_multiscale(form(sample.places), warped, kernel, rounds)
    deviations = np.where(np.ptp(sample.values, axis=0) > 0, kriging.deviations, _PLATEAU_DEVIATION)
    log_determinant = -2 * float(np.log(kriging.whitener.diagonal()).sum())
    deviance = sum(each + log_determinant for each, _ in chosen)
    return OutputModel(replace(kriging, deviations=deviations), [warp for _, warp in chosen], form, deviance)


def _forms(cube: Cube) -> list[Form]:
    """A logarithm's pole is where its variable is 0. A variable that may be negative gets none, which is infinity."""
    space = cube.space
    poles = space.low[space.free] / (space.high - space.low)[space.free]
    has_pole = (poles >= 0) & (poles < _FARTHEST_POLE) & ~space.logarithmic & ~cube.is_categorical
    every = [None, np.where(has_pole, np.maximum(poles, _NEAREST_POLE), np.inf)] if has_pole.any() else [None]
    return [partial(_inputs, cube, _curved_dependents(cube), each) for each in every]


def _curved_dependents(cube: Cube) -> Indices:
    """The variables that a linear equality is solved for, where a log scale makes that equality a curve in the cube."""
    if (elimination := cube.space.elimination) is None:
        return np.zeros(0, dtype=np.intp)
    indices, (_, low, high, _, is_logarithmic, _) = elimination.dependents, elimination.variables
    is_curved = is_logarithmic[indices] | elimination.slopes[:, is_logarithmic].any(axis=1)
    return indices[is_curved & (np.isfinite(high - low) & ((low > 0) | ~is_logarithmic))[indices]]


def _inputs(cube: Cube, dependents: Indices, poles: Array | None, places: Array) -> Array:
    """An output that is simple in all the user's variables may be a cliff or a narrow valley in the free ones alone."""
    if (elimination := cube.space.elimination) is None or not len(dependents):
        return _logarithms(places, poles)
    _, low, high, _, is_logarithmic, _ = elimination.variables
    x, is_logarithmic = np.vstack([low, high, cube.space.to_user(cube.to_search(places))]), is_logarithmic[dependents]
    x = np.log(np.maximum(x, low / 2)[:, dependents], out=x[:, dependents], where=is_logarithmic)
    return np.hstack([_logarithms(places, poles), (x[2:] - x[0]) / (x[1] - x[0])])


def _logarithms(places: Array, poles: Array | None) -> Array:
    """Scaled so that they take 0 to 0 and 1 to 1. An infinite pole leaves its axis straight."""
    if poles is None:
        return places
    return np.where(np.isfinite(poles), np.log1p(np.maximum(places / poles, -0.5)) / np.log1p(1 / poles), places)
