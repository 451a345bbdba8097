"""The model of all outputs around the centre: which runs go into it, and what it predicts in u."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from rsdist.method.arrays import TINY, Array, Indices, Mask, by_columns, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.space import Space
from rsdist.method.history.bands import THIN, first_sizes, opposite_sides
from rsdist.method.history.pieces import switching_cost
from rsdist.method.history.runs import History
from rsdist.method.models.kriging import Kriging
from rsdist.method.models.likelihood import fit_radial
from rsdist.method.models.noise import SPARE_RUNS, NoiseRange, noise_range, stand_out
from rsdist.method.models.posterior import Posterior
from rsdist.method.models.taylor_fit import WEIGHT_DEGREES, fit_taylor
from rsdist.method.models.warp import Warp
from rsdist.method.settings import MANY_VARIABLES, Settings
from rsdist.method.state import Saved

_CLIFF = 1e3  # times the slope that most runs have from the centre; a rule of thumb
# Rules of thumb, which bound the time of an ask:
_AFFORDABLE = 400  # runs in a model; more are taken only where a full quadratic needs them
_RUNS_PER_VARIABLE = 10  # that a model may always hold
_NOISE_GROWTH = 1.5  # from one model to the next, where only the last one's noise is evidence
_MOST_ROUNDS = ((100, 6), (_AFFORDABLE, 3), (np.inf, 2))  # of the likelihood's iteration, by the runs in the model


@dataclass(frozen=True)
class Surrogate:
    """The local model: the objective and the constraints near the centre, with their derivatives and errors, in u.

    Its m outputs are the objective or the `width` residuals, and then c constraints. The switches between the pieces of
    an objective count as the last constraints. It predicts changes from the centre's outputs; the objective's are on
    the scale of the warp, if the fit chose one.
    """

    kriging: Kriging
    rows: Indices  # of the history: the runs in the model, the centre first
    unspanned: Array  # directions in u in which the constraints let no run differ from the centre
    at_centre: Array  # (m,) the centre's outputs
    sizes: Array  # (m,) the unit of each of the Kriging's outputs
    switch_groups: Indices
    band_widths: Array  # of each constraint that is one side of a thin band; else infinite
    width: int
    least_squares: bool
    output_noise: Array  # (m,) standard deviations, as far as the runs show them
    digits: Array  # (m,) the last printed digit of each output that has little other noise; else 0
    is_only_rounded: bool  # the first output shows no noise beyond its printed digits
    noisy: bool  # the likelihood sees noise, which may be no more than a poor fit
    nonsmooth: bool  # the outputs are not smooth on the scale of these runs

    def posterior(self, targets: Array) -> Posterior:
        """(p, 1 + c): the objective's change from the centre, then each constraint. The errors are of the changes."""
        changes = self.changes(targets)
        mean = np.column_stack([self.objective(changes), self.constraints(changes)])
        return Posterior(mean, np.array([self.spreads(each) for each in changes]) * np.sqrt(self.variances(targets)))

    def changes(self, targets: Array) -> Array:
        changes = self.kriging.predict(targets)
        changes *= self.sizes
        return changes

    def objective(self, changes: Array) -> Array:
        """The objective's change, for changes (..., m) of the outputs."""
        if not self.least_squares:
            return changes[..., 0]
        moved = changes[..., : self.width]
        return np.asarray((moved * (moved + 2 * self.at_centre[: self.width])).sum(axis=-1))

    def constraints(self, changes: Array) -> Array:
        return self.at_centre[self.width :] + changes[..., self.width :]

    @property
    def hard_count(self) -> int:
        """The number of true constraints, without the switches."""
        return len(self.sizes) - self.width - len(self.switch_groups)

    def merits(self, changes: Array, penalties: Array) -> Array:
        """The objective's change, plus the penalties on the violated constraints, plus what the switches cost."""
        constraints, hard = self.constraints(changes), self.hard_count
        switching = switching_cost(constraints[..., hard:], self.switch_groups)
        return np.asarray(
            self.objective(changes) + np.maximum(constraints[..., :hard], 0) @ penalties[:hard] + switching
        )

    def slopes(self, changes: Array) -> Array:
        """The objective's derivative by each output that it is made of."""
        return 2 * (self.at_centre + changes)[: self.width] if self.least_squares else np.ones(1)

    def jacobian(self, u: Array) -> Array:
        jacobian = self.kriging.jacobian(u)
        jacobian *= self.sizes
        return jacobian

    def hessian(self, u: Array, changes: Array, jacobian: Array, multipliers: Array) -> Array:
        """The Hessian of the Lagrangian."""
        hessian = self.kriging.hessian(u, np.concatenate([self.slopes(changes), multipliers]) * self.sizes)
        if self.least_squares:
            hessian += 2 * jacobian[:, : self.width] @ jacobian[:, : self.width].T
        return hessian

    def spreads(self, changes: Array) -> Array:
        """Sigma of the objective, then of each constraint."""
        deviations = self.kriging.deviations * self.sizes
        parts = self.slopes(changes) * deviations[: self.width]
        return np.concatenate([[np.hypot.reduce(abs(parts))], deviations[self.width :]])

    def cautious_spread(self, changes: Array) -> float:
        """Sigma of the objective, allowing for residuals that all err the same way, as along a time series."""
        independent, weights = float(self.spreads(changes)[0]), self.slopes(changes) * self.sizes[: self.width]
        if not (self.least_squares and independent):
            return independent
        return independent * max(self.kriging.deviation_of_sum(weights / independent), 1)

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of the noise in the objective, then in each constraint."""
        goal = self.output_noise[: self.width]
        own = np.hypot.reduce(abs(self.slopes(0 * self.sizes) * goal))
        return np.append(own + goal @ goal if self.least_squares else own, self.output_noise[self.width :])

    def merit_noise(self, prices: Array) -> float:
        """The noise of the objective plus the constraints at these prices."""
        return float(np.hypot.reduce(np.append(1, prices) * self.noise))

    def resolution(self, prices: Array) -> float:
        """As `merit_noise`, but a printed output counts with half of its last digit, not the noise's 0.29."""
        return replace(self, output_noise=np.maximum(self.output_noise, self.digits / 2)).merit_noise(prices)

    @cached_property
    def groups(self) -> Indices:
        """The Kriging's group of the objective, then of each constraint."""
        return self.kriging.groups[self.width - 1 :]

    def variances(self, targets: Array) -> Array:
        """(p, 1 + c): of the predicted changes from the centre, as shares of the squares of `spreads`."""
        covariances = self.kriging.covariances(np.vstack([np.zeros(targets.shape[1]), targets]))
        variances = np.einsum("gpp->gp", covariances)[:, 1:] - 2 * covariances[:, 0, 1:] + covariances[:, 0, :1]
        return np.asarray(np.maximum(variances, 0)[self.groups].T)


def _sizes(changes: Array, nearest: int) -> Array:
    """The unit of each output: its largest change among the nearest runs."""
    return np.asarray(
        np.maximum(np.maximum(abs(changes[:nearest]).max(axis=0), 1e-30 * abs(changes).max(axis=0)), TINY)
    )


def _is_on_a_cliff(history: History, rows: Indices, distances: Array) -> Mask:
    """The runs that rise far more steeply from the first than most do, as near a pole. One would spoil the model."""
    goal = np.sqrt(history.objective[rows]) if history.least_squares else history.objective[rows]
    values = np.column_stack([goal, history.constraints[rows]])
    rises = values - values[0]
    distances = np.maximum(distances, np.median(distances))[:, None]  # or noise would make close runs look steep
    usual = np.quantile(abs(rises) / distances, 0.6, axis=0) * distances
    return np.asarray(((rises > np.maximum(_CLIFF * usual, abs(values[0]))) & (usual > 0)).any(axis=1))


def _always_failing(history: History, centre: int) -> Mask:
    """The stepped parameters whose other levels were tried a simplex's worth of times, and never worked."""
    is_other = (history.z != history.z[centre]) & history.space.is_stepped
    return np.asarray((is_other.sum(axis=0) > history.space.n) & ~is_other[history.succeeded].any(axis=0))


def _unspanned(u: Array, region: Region, space: Space, is_closed: Mask) -> Array:
    """The directions in which no run differs from the centre, and none can: across an equality, or a blocked grid."""
    if not (len(u) and (region.thin is not None or is_closed.any() or (space.has_levels and space.constrained))):
        return u[:0]
    extents, axes = np.linalg.eigh(u.T @ u / (u**2).sum())
    directions = axes.T[extents < 1e-12]
    if not len(directions):
        return directions
    blocked = np.eye(space.n)[space.hemmed_in(space.rounded(region.centre)) | is_closed]
    if region.thin is not None:
        blocked = np.vstack([blocked, np.linalg.qr((region.thin @ region.inverse).T).Q.T])
    across = orth(blocked.T) if len(blocked) else blocked.T  # in z
    normals = directions @ region.inverse
    return np.asarray(directions[row_norms(normals @ across) > 0.999 * row_norms(normals)])


class Modeller:
    """Chooses the runs for each new surrogate, and fits it from the hyperparameters of the last one."""

    _weights: Saved[Array | None]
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
        is_closed = _always_failing(history, centre) | is_held
        chosen = self._choose_rows(centre, u, usable & ~np.isin(np.arange(len(u)), self.outliers), region, is_closed)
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
            self._weights = None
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
        self._warp = replace(fit.warp, knee=fit.warp.knee * size) if fit.warp.power != 1 else Warp()
        self._noisy, self._nonsmooth = fit.noisy, fit.nonsmooth
        # Distant runs help to complete a quadratic. Any other function they blur near the centre.
        self._most_runs = len(points) + (max(news, self._workers) if fit.nearly_quadratic else -news)
        return fit.kriging

    def _choose_rows(
        self, centre: int, u: Array, is_usable: Mask, region: Region, is_closed: Mask
    ) -> tuple[Indices, Array] | None:
        """The nearest runs, and farther ones for any direction that those leave out; and the unspanned directions."""
        n = u.shape[1]
        lengths = row_norms(u)
        lengths[centre] = -1
        is_usable = is_usable & ~np.isin(np.arange(len(u)), list(self._history.repeats))
        usable = np.flatnonzero((is_usable & (lengths < 1e9) & (lengths > 1e-9)) | (lengths < 0))
        usable = usable[np.argsort(lengths[usable], kind="stable")]
        if self._settings.kernel == "taylor":
            quadratic = (n + 1) * (n + 2) // 2
            count = (3 * quadratic + 15 + self._workers - 1) * (2 if self._noisy else 1)
            useful = max(self._most_runs, _RUNS_PER_VARIABLE * n)
            count = min(count, max(_AFFORDABLE, min(quadratic + n, useful)))
        else:
            count = max(int((lengths[usable] <= 10).sum()), 2 * n + 2)
        count = max(min(count, self._settings.q_max), 3 * n if n > MANY_VARIABLES else n + 2)
        rows, spare = usable[:count], usable[count:]
        has_no_warp = self._history.outputs.shape[1] > 1  # which would tame a cliff
        if self._settings.kernel == "taylor" and has_no_warp and len(rows) > 2 * n + 3:
            is_steep = _is_on_a_cliff(self._history, rows, lengths[rows])
            rows, spare = rows[~is_steep], np.append(spare, rows[is_steep])
        unspanned = _unspanned(u[usable[1:]], region, self._history.space, is_closed)
        if len(rows) + len(unspanned) < n + 2:
            return None
        for _ in range(n + 1):
            directions = np.vstack([u[rows[1:]] / lengths[rows[1:], None], unspanned])
            extents, axes = np.linalg.eigh(directions.T @ directions)
            shares = abs(u[spare] @ axes[:, 0]) / lengths[spare] if extents[0] < 1e-4 else np.zeros(0)
            # A run at another level of a grid may be far off in all else, and yet the only kind that there is.
            helps = shares > (0.1 if extents[0] > 1e-10 else np.clip(shares.max(initial=0) / 2, 1e-4, 0.1))
            if not helps.any():
                break
            rows = np.append(rows, spare[helps.argmax()])
            spare = np.delete(spare, helps.argmax())
        return (rows, unspanned) if extents[0] > 1e-10 else None
