"""Fitting one local model after another, each from the hyperparameters of the last."""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, Mask, by_columns, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.history.bands import THIN, first_sizes, opposite_sides
from rsdist.method.history.runs import History
from rsdist.method.models.kriging import Kriging
from rsdist.method.models.likelihood import fit_radial
from rsdist.method.models.model_rows import AFFORDABLE, choose_rows, wanted_rows
from rsdist.method.models.noise import SPARE_RUNS, NoiseRange, noise_range, stand_out
from rsdist.method.models.sparse_fit import SparseFit
from rsdist.method.models.surrogate import Surrogate
from rsdist.method.models.taylor_fit import WEIGHT_DEGREES, fit_taylor
from rsdist.method.models.warp import Warp
from rsdist.method.settings import Settings
from rsdist.method.state import Saved

# Rules of thumb:
_NOISE_GROWTH = 1.5  # from one model to the next, where only the last one's noise is evidence
_MOST_ROUNDS = ((100, 6), (AFFORDABLE, 3), (np.inf, 2))  # of the likelihood's iteration, by the runs in the model


def _sizes(changes: Array, nearest: int) -> Array:
    """The unit of each output: its largest change among the nearest runs."""
    return np.asarray(
        np.maximum(np.maximum(abs(changes[:nearest]).max(axis=0), 1e-30 * abs(changes).max(axis=0)), TINY)
    )


class Modeller:
    """Chooses the runs for each new surrogate, and fits it from the hyperparameters of the last one."""

    _weights: Saved[Array | None]
    _sparse: Saved[SparseFit]
    _warp: Saved[Warp]
    _noisy: Saved[bool]
    _nonsmooth: Saved[bool]
    has_seen_noise: Saved[bool]
    _measured_noise: Saved[float]
    outliers: Saved[list[int]]
    _fitted_at: Saved[int]
    _most_runs: Saved[int]

    def __init__(self, history: History, settings: Settings, workers: int, *, is_plain: bool = False) -> None:
        """A plain model is of the outputs as they were told: without a warp, and not in pieces."""
        self._history, self._settings, self._workers, self._is_plain = history, settings, workers, is_plain
        self._weights = None  # for a radius of 1
        self._sparse = SparseFit()
        self._warp = Warp()
        self._noisy = self._nonsmooth = False
        self.has_seen_noise = False  # in the last model
        self._measured_noise = 0.0  # of a single objective, by the last model, if that had enough runs to tell
        self.outliers = []  # rows whose objective is far off, even for its noise; the next model leaves them out
        self._fitted_at = 0  # the count of runs
        self._most_runs = settings.q_max  # in the next model

    def fit(
        self,
        region: Region,
        centre: int,
        u: Array,
        usable: Mask,
        is_coarse: Mask | None = None,
        extra_rounds: int = 0,
        *,
        is_held: Mask | bool = False,
    ) -> Surrogate | None:
        """None when the `usable` runs do not determine a model. `u` holds every run's place in the region.

        `is_coarse` marks the parameters on a coarse grid. Steps between their values are no noise.
        `extra_rounds` are further rounds of the likelihood's iteration. No usable run differs where `is_held`.
        """
        history = self._history
        count = wanted_rows(u.shape[1], self._workers, self._most_runs, is_noisy=self._noisy)
        usable = usable & ~np.isin(np.arange(len(u)), self.outliers)
        chosen = choose_rows(history, self._settings, region, centre, u, usable, is_held, count)
        if chosen is None:
            return None
        rows, unspanned = chosen
        if history.repeats and self._settings.kernel == "taylor":  # the other kernels interpolate, so take one result
            rows = np.append(rows, history.repeats_of(rows))
        outputs, switch_groups = (history.outputs[rows], rows[:0]) if self._is_plain else history.smooth_outputs(rows)
        at_centre, constraints = outputs[0].copy(), outputs[:, history.width :].copy()
        values = np.subtract(outputs, at_centre, out=outputs)  # in place, since a fit may have 200,000 residuals
        sizes = by_columns(lambda changes: _sizes(changes, 2 * u.shape[1] + 2), values)
        values /= sizes
        noise = self._noise_range(rows, u, values, is_coarse)
        # The close runs that showed the noise drop out of the model as the runs near the centre grow in number.
        noise = noise._replace(most=np.append(max(noise.most[0], self._measured_noise / sizes[0]), noise.most[1:]))
        try:
            # A made-up point across an equality sets the slope there to 0, and changes no prediction along it.
            points = np.vstack([u[rows], unspanned])
            values = np.vstack([values, np.zeros((len(unspanned), len(sizes)))]) if len(unspanned) else values
            kriging = self._fit_kriging(region, points, values, float(sizes[0]), noise, extra_rounds)
        except np.linalg.LinAlgError:
            self._weights, self._sparse = None, SparseFit()
            return None
        layout = history.width, history.least_squares
        equalities = history.layout.equalities if self._is_plain else history.equalities
        widths = opposite_sides(constraints[:, : constraints.shape[1] - len(switch_groups)], equalities)[1]
        if np.isfinite(widths).any():
            told = history.outputs[:, history.width :] if self._is_plain else history.constraints
            widths[widths >= THIN * first_sizes(told[history.succeeded], u.shape[1])] = np.inf
        widths = np.append(widths, np.full(len(switch_groups), np.inf))
        shown = np.clip(kriging.noise, *noise) * sizes
        self.has_seen_noise = bool(shown.any())
        digits = np.sqrt(12) * noise.least * sizes * (shown <= 1.5 * noise.least * sizes)
        flags = bool(noise.most[0] <= noise.least[0]), self._noisy, self._nonsmooth
        surrogate = Surrogate(
            kriging, rows, unspanned, at_centre, sizes, switch_groups, widths, *layout, shown, digits, *flags
        )
        is_measured = self._noisy and len(rows) >= 3 * u.shape[1] + SPARE_RUNS and not history.least_squares
        self._measured_noise = float(shown[0]) * _NOISE_GROWTH * (is_measured and not surrogate.is_only_rounded)
        self.outliers = self._find_outliers(surrogate, u)
        return surrogate

    def _find_outliers(self, surrogate: Surrogate, u: Array) -> list[int]:
        """Among the model's runs and the former outliers, for an objective that is one number with real noise."""
        kriging, rows = surrogate.kriging, surrogate.rows
        if surrogate.least_squares or len(surrogate.switch_groups) or surrogate.is_only_rounded or not surrogate.noisy:
            return []
        errors, variances = (each[: len(rows)] for each in kriging.left_out_errors())
        former, nugget = np.setdiff1d(self.outliers, rows).astype(np.intp), float(kriging.nuggets[kriging.groups[0]])
        if len(former):
            changes = self._warp.apply(self._history.outputs[former, 0] - surrogate.at_centre[0]) / surrogate.sizes[0]
            errors = np.append(errors, changes - kriging.predict(u[former])[:, 0])
            variances = np.append(variances, nugget + abs(kriging.covariances(u[former])[kriging.groups[0]].diagonal()))
        return [int(row) for row in np.append(rows, former)[stand_out(errors, variances, nugget)]]

    def _noise_range(self, rows: Indices, u: Array, changes: Array, is_coarse: Mask | None) -> NoiseRange:
        z = self._history.z[rows]
        is_coarse = np.zeros(z.shape[1], dtype=bool) if is_coarse is None else is_coarse
        is_alike = (z == z[0])[:, is_coarse].all(axis=1)
        if self._settings.kernel != "taylor" or is_alike.sum() < 2:
            return NoiseRange(*np.zeros((2, changes.shape[1])))
        places = u[rows[is_alike]], z[is_alike][:, ~is_coarse]
        return NoiseRange(*by_columns(lambda some: np.array(noise_range(*places, some[is_alike])), changes))

    def _fit_kriging(
        self, region: Region, points: Array, values: Array, size: float, noise: NoiseRange, extra_rounds: int
    ) -> Kriging:
        if self._settings.kernel != "taylor":
            return fit_radial(points, values, self._settings)
        to_axes = row_norms(region.unsqueezed.inverse.T)[:, None] * region.axes
        units = region.radius ** (2.0 * WEIGHT_DEGREES)
        weights = None if self._weights is None else self._weights * units
        # A warp makes a cone of a smooth minimum. The spline would fit the cone, and each keep the other in place.
        may_warp = not self._is_plain and values.shape[1] == 1 and not (self._history.least_squares or self._nonsmooth)
        warp = replace(self._warp, knee=self._warp.knee / size) if may_warp else None
        # More new runs need more rounds of the likelihood iteration, but a large model can afford only few.
        news = len(self._history) - self._fitted_at if weights is not None else len(points)
        rounds = min(max(1 + news, 2), next(most for count, most in _MOST_ROUNDS if len(points) <= count))
        self._fitted_at = len(self._history)
        residuals = self._history.width * self._history.least_squares
        fit = fit_taylor(points, values, to_axes, weights, warp, rounds + extra_rounds, noise, residuals)
        self._weights = fit.weights / units
        if not self._history.space.has_levels:  # moves on a grid rest on the errors far from the runs
            fit = self._sparse.if_likelier(fit, values, to_axes, units, news, noise)
        self._warp = replace(fit.warp, knee=fit.warp.knee * size) if fit.warp.power != 1 else Warp()
        self._noisy, self._nonsmooth = fit.noisy, fit.nonsmooth
        # Distant runs help to complete a quadratic. Any other function they blur near the centre.
        self._most_runs = len(points) + (max(news, self._workers) if fit.nearly_quadratic else -news)
        return fit.kriging
