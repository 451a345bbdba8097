"""The minimum of a model of both fidelities, and what its errors may hide along the valley through it."""

from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from rsdist.method.arrays import TINY, Array, Mask, norm, row_norms, unit_rows
from rsdist.method.geometry.space import Space
from rsdist.method.geometry.subproblem import shortest_move
from rsdist.method.models.cokriging import CoKriging, sites_at

# Rules of thumb. Lengths are in first radii.
_REACH = 1.0  # of a step, along each axis
_DEPTH = 1.3  # deviations of its noise by which a step stays inside a constraint, as in the local search's proof
_RAY = np.outer([1, -1], [0.06, 0.12, 0.25, 0.5, 1, 1.6]).ravel()
_DIFFERENCE = 0.2  # for the curvature
_DRAWS = 300
CAUTION = 1.5  # on the model's errors, which leave out those of its hyperparameters
_SLIGHT = 3e-4  # of an output's spread; the model cannot tell less noise from none


class Valley:
    """`models` are of the objective, then of each constraint. The first of the `places` is their minimum near `start`.

    The others lie on rays from it, along each principal direction of the Lagrangian and off each bound, and follow the
    active constraints. `sites` has each place for a dear run, and then for a cheap one. `covariance` and
    `run_variances` are the Lagrangian's errors and noise there, and `gains` add up to the gain that is to be expected.
    """

    def __init__(self, models: list[CoKriging], space: Space, start: Array) -> None:
        self.models, self._space = models, space
        self.noise = np.array([each.noise(sites_at(start[None]))[0] for each in models])
        self.is_noisy = self.noise > _SLIGHT * np.array([each.spread for each in models])
        self._slopes = row_norms(self._normals(start)) + TINY
        z, multipliers = self._minimum(start)
        self.is_feasible = bool((self._excess(z[None]) < 1e-3 * self._slopes).all())
        self.is_cut_short = bool(abs(z - start).max() > 0.99 * _REACH)
        self.prices = np.append(1, multipliers[: len(models) - 1])
        self.objective_is_noisiest = bool(self.noise[0] > norm(self.prices * self.noise) / 2)
        self._is_on_bound = (z < space.lower + 1e-6) | (z > space.upper - 1e-6)
        self.places = np.vstack([z, self._rays(z, multipliers > 0)])
        self.least = float(models[0].mean(z[None])[0])
        self.sites = np.vstack([sites_at(self.places), sites_at(self.places, is_cheap=True)])
        priced = [(price, model) for price, model in zip(self.prices, models, strict=True) if price]
        self.covariance = np.sum([price**2 * model.covariance(self.sites) for price, model in priced], axis=0)
        self.run_variances = np.sum([(price * model.noise(self.sites)) ** 2 for price, model in priced], axis=0)
        self.gains = self._gains()

    def means(self, z: Array) -> Array:
        return np.column_stack([each.mean(z) for each in self.models])

    def errors(self, z: Array) -> Array:
        return np.sqrt(abs(np.column_stack([each.covariance(sites_at(z)).diagonal() for each in self.models])))

    def _jacobian(self, z: Array) -> Array:
        return np.array([each.gradient(z) for each in self.models])

    def _excess(self, z: Array) -> Array:
        """Of each row: over the modelled constraints less their margins, then over those on the parameters."""
        known = [self._space.excess(each, clip=False) for each in z] if self._space.constrained else z[:, :0]
        return np.hstack([(self.means(z) + _DEPTH * self.noise)[:, 1:], known])

    def _normals(self, z: Array) -> Array:
        modelled = self._jacobian(z)[1:]
        return np.vstack([modelled, self._space.excess_jacobian(z)]) if self._space.constrained else modelled

    def _minimum(self, start: Array) -> tuple[Array, Array]:
        """With its multipliers."""
        goal, slopes = self.models[0], self._slopes
        level = goal.mean(start[None])[0]
        inside: Any = {
            "type": "ineq",
            "fun": lambda z: -self._excess(z[None])[0] / slopes,
            "jac": lambda z: -self._normals(z) / slopes[:, None],
        }
        box: Any = np.column_stack([self._space.clip(start - _REACH), self._space.clip(start + _REACH)])
        options: Any = {"ftol": 1e-7, "maxiter": 40}

        def cost(z: Array) -> tuple[float, Array]:
            return (goal.mean(z[None])[0] - level) / goal.spread, goal.gradient(z) / goal.spread

        limits: Any = inside if len(slopes) else ()
        found: Any = minimize(cost, start, jac=True, method="SLSQP", bounds=box, constraints=limits, options=options)
        return found.x, np.maximum(found["multipliers"], 0) * goal.spread / slopes

    def _rays(self, z: Array, is_active: Mask) -> Array:
        space, axes, normals = self._space, np.eye(len(z)), self._normals(z) / self._slopes[:, None]
        steps = _DIFFERENCE * axes
        rises = np.array([self.prices @ (self._jacobian(z + step) - self._jacobian(z - step)) for step in steps])
        held = np.vstack([axes[self._is_on_bound], normals[is_active]])
        free = null_space(held) if len(held) else axes
        principal = free @ np.linalg.eigh(free.T @ (rises + rises.T) @ free).eigenvectors
        off_bounds = np.asarray(np.linalg.pinv(held).T[: self._is_on_bound.sum()], dtype=float)
        directions = np.vstack([principal.T, unit_rows(off_bounds)])
        places = z + (directions[:, None] * _RAY[:, None]).reshape(-1, len(z))
        normals = np.vstack([normals, -normals[is_active], axes, -axes])
        for _ in range(2 if len(places) else 0):  # Newton steps back onto the active constraints, and inside the others
            for place, excess in zip(places, self._excess(places) / self._slopes, strict=True):
                over = np.concatenate([excess, -excess[is_active] - 1e-4, place - space.upper, space.lower - place])
                move = shortest_move(normals, over)
                place[:] = z if move is None or norm(move) > 2 * norm(place - z) + 0.1 else space.clip(place + move)
        return np.asarray(places)

    def _gains(self) -> Array:
        """By draws from the model. In each, the best place of every ray counts."""
        count, means = len(self.places), self.means(self.places)
        penalties = (self.prices[1:] == 0) * self.models[0].spread / self._slopes[: len(self.prices) - 1]
        merits = means @ self.prices + np.maximum(means + _DEPTH * self.noise, 0)[:, 1:] @ penalties
        variances, modes = np.linalg.eigh(CAUTION**2 * self.covariance[:count, :count])
        root = modes * np.sqrt(np.maximum(variances, 0)) @ modes.T  # symmetric, so the modes' signs do not matter
        draws = merits + np.random.default_rng(0).normal(size=(_DRAWS, count)) @ root
        gains = (draws[:, :1] - draws[:, 1:]).reshape(_DRAWS, (count - 1) // len(_RAY), len(_RAY))
        is_best = gains >= np.maximum(gains.max(axis=2, keepdims=True), 0)
        return np.append(0, (gains * is_best).mean(axis=0))
