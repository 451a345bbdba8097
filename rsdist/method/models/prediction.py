"""A prediction for the user, whose errors are checked against the runs. `python -m benchmarks.prediction` tests them.

A search crowds its runs around its best point, where a model is far better than elsewhere. So the model is fitted
around the point in question, and is tested on runs that it is kept as far from as that point is from any run.
"""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, Mask
from rsdist.method.geometry.cube import squared_distances
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import MultiscaleKriging, fit_multiscale
from rsdist.method.models.posterior import Posterior

# All are rules of thumb.
_SPACING = 0.2  # between the runs in the model, as a share of their distance from the point
_MOST_RUNS, _TESTED_RUNS, _ROUNDS = 150, 10, 15
_FARTHEST = 1.0  # from the nearest run, as a share of the spread of the runs
_SAFETY = 1.5  # on the errors: ten tests tell their size only roughly, and the best run is far luckier than most
_RULED_OUT = 3.84  # the likelihood ratio test at 95%


class Declined(Exception):
    """Why the runs cannot tell."""


def predict(z: Array, values: Array, target: Array, is_categorical: Mask) -> Posterior:
    """At one point, from the `values` (q, m) of the runs at `z`; a failed run has NaN. NaN for a hopeless output."""
    distances = _distances(z, target[None], is_categorical)[:, 0]
    has_worked = np.asarray(np.isfinite(values).all(axis=1))
    if len(z) and not has_worked[distances.argmin()]:
        raise Declined("the nearest run failed")
    z, values, distances = z[has_worked], values[has_worked], distances[has_worked]
    rows = _spread_rows(z, distances, is_categorical)
    if len(rows) < 2 * (len(target) + 1):
        raise Declined("too few runs are spread around that point")
    z, values, gap = z[rows], values[rows], distances.min()
    if (z != target)[:, is_categorical].all(axis=0).any():
        raise Declined("no run has that choice")
    # How far the point lies outside the runs, in the direction in which they have spread least to reach it.
    offsets = (z - z.mean(axis=0))[:, ~is_categorical]
    weights = np.linalg.lstsq(offsets.T, (target - z.mean(axis=0))[~is_categorical], rcond=1e-9)[0]
    misses = offsets.T @ weights - (target - z.mean(axis=0))[~is_categorical]
    if gap > 0 and (weights @ weights > _FARTHEST or np.linalg.norm(misses) > 1e-6 * gap):
        raise Declined("the point lies too far outside the runs")
    low, span = np.minimum(z.min(axis=0), target), np.ptp(np.vstack([z, target]), axis=0)
    places, place = (z - low) / np.where(span > 0, span, 1), (target - low) / np.where(span > 0, span, 1)
    apart = _distances(z[:_TESTED_RUNS], z, is_categorical) > 0.9 * gap
    columns = [_one_output(places, each, place, apart, is_categorical) for each in values.T]
    return Posterior(*np.array(columns).T[:, None])


def _one_output(places: Array, values: Array, place: Array, apart: Mask, is_categorical: Mask) -> tuple[float, float]:
    middle, spread = np.median(values), np.ptp(values)
    if not spread:
        return float(middle), 0.0
    scaled, prior = ((values - middle) / spread)[:, None], MultiscaleKernel.prior(len(place), is_categorical)
    try:
        model = fit_multiscale(places, scaled, prior, _ROUNDS)
        noise = _noise_of(model)
        noisiest = _noisiest(model, scaled)
        ratios = []
        for row in np.flatnonzero(apart.sum(axis=1) > len(place)):
            mean, std = fit_multiscale(places[apart[row]], scaled[apart[row]], model.kernel, 0).posterior(places[[row]])
            ratios.append((mean.item() - scaled[row, 0]) ** 2 / (std.item() ** 2 + noise + TINY))
    except np.linalg.LinAlgError:
        return np.nan, np.nan
    std = model.posterior(place[None])[1]
    variance = (std.item() ** 2 + noise) * max(float(np.mean(ratios)) if ratios else np.inf, 1)
    error = _SAFETY * np.sqrt(variance + _noise_of(noisiest))
    mean = noisiest.posterior(place[None])[0]  # the likeliest model takes the best run's luck for a dip
    return (middle + spread * mean.item(), spread * error) if error < 0.5 else (np.nan, np.nan)


def _noise_of(model: MultiscaleKriging) -> float:
    """Its variance."""
    return float(model.kernel.nugget * model.deviations[0] ** 2)


def _noisiest(model: MultiscaleKriging, values: Array) -> MultiscaleKriging:
    """With the most noise that the likelihood cannot rule out. A fit finds too little near the lucky best run."""

    def deviance(each: MultiscaleKriging) -> float:
        return float(2 * (len(values) - 1) * np.log(each.deviations[0]) - 2 * np.log(each.whitener.diagonal()).sum())

    limit = deviance(model) + _RULED_OUT
    while model.kernel.nugget < 1:
        weights = np.append(model.kernel.weights[:-1], 2 * model.kernel.weights[-1])
        noisier = fit_multiscale(model.places, values, replace(model.kernel, weights=weights), 0)
        if deviance(noisier) > limit:
            break
        model = noisier
    return model


def _distances(left: Array, right: Array, is_categorical: Mask) -> Array:
    return np.sqrt(squared_distances(left, right, is_categorical))


def _spread_rows(z: Array, distances: Array, is_categorical: Mask) -> Indices:
    """The nearest first, without those that crowd one another as seen from the point."""
    n = z.shape[1]
    most, kept = min(max((n + 1) * (n + 2), 20), _MOST_RUNS), list[int]()
    for row in np.argsort(distances).tolist():
        if (
            len(kept) < most
            and _distances(z[kept], z[[row]], is_categorical).min(initial=np.inf) > _SPACING * distances[row]
        ):
            kept.append(row)
    return np.array(kept, dtype=np.intp)
