"""The model of one output over the whole box, in the form that its runs make likeliest."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.front.warp import SinhWarp, likeliest_warp
from rsdist.method.geometry.cube import Cube
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import MultiscaleKriging, fit_multiscale
from rsdist.method.state import Saved

_NEAREST_POLE = 0.02  # of a variable's logarithm, below its lower bound, as a share of its range
_FARTHEST_POLE = 2.0  # beyond which the logarithm is all but straight
_ROUNDS_PER_E = 15  # of the likelihood's iteration, while the runs grow by a factor of e
_MOST_OWED = 10  # rounds
_RIVAL_ROUNDS = 4  # a form that is not in use is fitted only once it is owed so many
_PLATEAU_DEVIATION = 0.01  # of an output that has never changed; with none, the search would not look for its edge
_NOISY = 1e-4  # share of the variance
_PRICE = 4.0  # in deviance, of each form after the first


class Form(IntEnum):
    """Each has hyperparameters of its own, since those that suit one form would make the others look bad."""

    PLAIN = 0
    WARPED = 1  # the output
    POWER_LAW = 2  # the output warped, against the logarithm of each variable that cannot be negative


def _bent(places: Array, poles: Array | None) -> Array:
    """Logarithms that take 0 to 0 and 1 to 1. An infinite pole leaves its axis straight."""
    if poles is None:
        return places
    return np.where(np.isfinite(poles), np.log1p(np.maximum(places / poles, -0.5)) / np.log1p(1 / poles), places)


@dataclass(frozen=True)
class OutputModel:
    kriging: MultiscaleKriging
    warp: SinhWarp
    poles: Array | None
    deviance: float

    @property
    def noise(self) -> float:
        """The deviation of a run from the model's smooth surface, in heights; 0 if it is too small to be noise."""
        nugget = self.kriging.kernel.nugget
        return float(np.sqrt(nugget) * self.kriging.deviations[0]) if nugget > _NOISY else 0.0

    def predict(self, places: Array) -> tuple[Array, Array]:
        """Heights, and their standard errors."""
        if not len(places):
            return np.zeros(0), np.zeros(0)
        means, errors = self.kriging.predict(_bent(places, self.poles))
        return means[:, 0], errors[:, 0] + 1e-9

    def believing(self, places: Array) -> Self:
        return replace(self, kriging=self.kriging.believing(_bent(places, self.poles)))


class Sample(NamedTuple):
    places: Array
    values: Array
    pivot: float  # the value near which the model matters most


class OutputModeller:
    """Builds one model of an output after another, each from the hyperparameters of the last."""

    _kernels: Saved[list[MultiscaleKernel]]
    _rounds: Saved[list[int]]
    _form: Saved[Form]

    def __init__(self, cube: Cube) -> None:
        space = cube.space
        poles = space.low[space.free] / (space.high - space.low)[space.free]
        is_bent = (poles >= 0) & (poles < _FARTHEST_POLE) & ~space.logarithmic & ~cube.is_categorical
        self._poles = np.where(is_bent, np.maximum(poles, _NEAREST_POLE), np.inf)
        count = len(Form) if is_bent.any() else Form.POWER_LAW
        self._kernels = [MultiscaleKernel.prior(cube.n, cube.is_categorical)] * count
        self._rounds = [0] * count  # how far each form's iteration has come
        self._form = Form.PLAIN

    def owed_rounds(self, runs: int) -> dict[Form, int]:
        """Hyperparameters change ever more slowly as runs come in."""
        owed = {Form(form): _rounds_due(runs) - done for form, done in enumerate(self._rounds)}
        return {form: each for form, each in owed.items() if each >= (1 if form == self._form else _RIVAL_ROUNDS)}

    def fit(self, sample: Sample, rounds: dict[Form, int], runs: int) -> OutputModel:
        """The likeliest of the form in use and those that are given `rounds`."""
        models = {form: self._fit_form(form, sample, each) for form, each in ({self._form: 0} | rounds).items()}
        for form, each in rounds.items():
            self._rounds[form] = max(self._rounds[form], _rounds_due(runs) - _MOST_OWED) + each
        self._form = min(models, key=lambda form: models[form].deviance + _PRICE * form)
        return models[self._form]

    def _fit_form(self, form: Form, sample: Sample, rounds: int) -> OutputModel:
        found: list[tuple[float, SinhWarp]] = []

        def heights(whitener: Array) -> Array:
            found.append(likeliest_warp(sample.values, sample.pivot, whitener, is_straight=form == Form.PLAIN))
            return found[-1][1].heights(sample.values)[:, None]

        poles = self._poles if form == Form.POWER_LAW else None
        kriging = fit_multiscale(_bent(sample.places, poles), heights, self._kernels[form], rounds)
        if not np.ptp(sample.values):
            kriging = replace(kriging, deviations=np.array([_PLATEAU_DEVIATION]))
        self._kernels[form], (deviance, warp) = kriging.kernel, found[-1]
        return OutputModel(kriging, warp, poles, deviance - 2 * float(np.log(kriging.whitener.diagonal()).sum()))


def _rounds_due(runs: int) -> int:
    return int(_ROUNDS_PER_E * np.log(runs))
