"""Which variables matter over the whole box, by the model of it, and how far that model can be believed."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.runs import History
from rsdist.method.models.box_model import COARSE, BoxModel, BoxModeller
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import fit_multiscale

# All are rules of thumb.
_SPACING = 0.08  # between the runs that are used: a left-out run beside another is too easy to predict
_LEAST_RUNS = 3  # times n + 1, and 10 more
_LEAST_COVERAGE = 0.7  # of the range of each variable
_ROUNDS = 15  # of the likelihood's iteration
_FOLDS = 5
_SAMPLES = 2000
_STOPS = 41  # along a slice


@dataclass(frozen=True)
class BoxEffects:
    """For the d free variables. The shares are of the variance of the objective, or of its logarithm if `is_warped`."""

    runs: int
    explained: float  # the share of the variance that the model predicts of runs which it has not seen
    is_warped: bool
    total_shares: Array  # (d,) Sobol's total indices: all that a variable does, alone and with others
    stops: Array  # (d, s) values of each variable from its lower to its upper bound; a discrete one repeats its levels
    slices: Array  # (d, s, 3) the objective there, with the others as in the best run: low, likeliest and high


def box_effects(cube: Cube, history: History) -> BoxEffects | None:
    """None with too few runs spread over the box."""
    spacing = _SPACING * min(cube.n / 4, 1)  # few variables have room for few runs
    model = BoxModeller(cube, history, resolution=COARSE._replace(spacing=spacing)).fit(_ROUNDS)
    if model is None or len(model.rows) < _LEAST_RUNS * (cube.n + 1) + 10 or not model.smoothed.any():
        return None
    if np.ptp(model.places, axis=0).min() < _LEAST_COVERAGE:  # as after a local search
        return None
    stops, slices = _slices(model)
    explained = _cross_validated(model, history.objective[model.rows])
    return BoxEffects(len(model.rows), explained, not model.warps[0].is_linear, _total_shares(model), stops, slices)


def _cross_validated(model: BoxModel, objective: Array) -> float:
    """Each fold has hyperparameters of its own, since there are enough of them to flatter a small sample."""
    places, values, errors = model.places, model.warps[0].apply(objective), np.zeros(len(model.rows))
    folds, prior = np.arange(len(places)) % _FOLDS, MultiscaleKernel.prior(model.cube.n, model.cube.is_categorical)
    for fold in range(_FOLDS):
        kriging = fit_multiscale(places[folds != fold], values[folds != fold, None], prior, _ROUNDS)
        errors[folds == fold] = values[folds == fold] - kriging.posterior(places[folds == fold]).mean[:, 0]
    return max(1 - float((errors**2).mean() / values.var()), 0.0)


def _total_shares(model: BoxModel) -> Array:
    """Jansen's estimator: half the mean square change when one variable alone is drawn again."""
    n, rng = model.cube.n, np.random.default_rng(0)
    base, other = map(model.cube.spread, rng.random((2, max(_SAMPLES * 10 // max(n, 10), 200), n)))
    predict = model.outputs[0].posterior
    values = predict(base).mean[:, 0]
    changes = np.array(
        [predict(np.where(is_redrawn, other, base)).mean[:, 0] - values for is_redrawn in np.eye(n, dtype=bool)]
    )
    return np.asarray(np.minimum((changes**2).mean(axis=1) / 2 / values.var(), 1))


def _slices(model: BoxModel) -> tuple[Array, Array]:
    """Through the best run, with a band of two standard errors."""
    cube = model.cube
    shares = cube.spread(np.linspace(0, 1, _STOPS)[:, None] * np.ones(cube.n))
    stops = cube.space.levels.round(cube.space.to_user(cube.to_search(shares)))[:, cube.space.free].T
    lines = (np.where(is_moved, shares, model.places[0]) for is_moved in np.eye(cube.n, dtype=bool))
    values = np.array([mean + std * [-2, 0, 2] for mean, std in map(model.outputs[0].posterior, lines)])
    return stops, model.warps[0].invert(values)
