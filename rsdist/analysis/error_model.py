"""What the residuals of a fit show of the measurements' errors: their size, their correlation and their evenness.

The variance of a fitted quantity is a sandwich estimate (White, 1980), after the residuals are whitened as a
first-order autoregression, AR(1), along each vector (Andrews and Monahan, 1992).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import chdtrc

from rsdist.method.arrays import MANY_OUTPUTS, Array, Mask
from rsdist.problem.fit import Errors

_CORRELATIONS = np.array([0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.94, 0.97, 0.99])  # for which the bias is worked out
_FEWEST_PAIRS = 8  # of neighbouring residuals, to test them for correlation
_OWN_PAIRS = 20  # a shorter vector takes the correlation of all together
_SIGNIFICANT, _SIGNIFICANT_ALONE = 2.0, 3.3  # standard errors: of all vectors together, and of any one
_UNEVEN_LEVEL = 0.01
_MOST_REGRESSORS = 6  # of each sort, in the test for uneven errors
_FEWEST_DEGREES = 3.0


class ErrorModel:
    """The errors behind m residuals, in vectors of the given `sizes`.

    `hat` (m, r) is a root of the hat matrix: the fit takes hat @ hat.T @ errors out of the errors.
    """

    def __init__(self, residuals: Array, hat: Array, sizes: Sequence[int], errors: Errors, is_known: bool) -> None:
        self._residuals, self._hat, self._is_known = residuals, hat, is_known
        self._group = np.repeat(np.arange(len(sizes)), sizes)
        self._is_linked = np.append(False, np.diff(self._group) == 0)  # to the residual before it
        self._leverages = (hat**2).sum(axis=1)
        self.degrees = float(len(residuals) - self._leverages.sum())
        self.plain_variance = 1.0 if is_known else float(residuals @ residuals) / self.degrees
        self._rho = np.zeros(len(residuals))  # each residual's correlation with the one before it
        self.is_correlated = self._shows_correlation()
        self.variance = self.plain_variance
        if errors == "ar1" or (errors == "auto" and self.is_correlated):
            self._rho = self._unbiased_correlations()
            if not is_known:
                self.variance = float(residuals @ residuals / self._expected_products(self._rho)[0].sum())
        self._innovations = (residuals - self._rho * np.roll(residuals, 1)) / np.sqrt(1 - self._rho**2)
        self.is_uneven = not is_known and self._shows_unevenness()
        self._follows_sizes = self.is_uneven and errors != "independent"

    @property
    def correlation(self) -> float:
        """The largest that is allowed for."""
        return float(self._rho.max())

    @property
    def independent_share(self) -> float:
        """How many independent residuals one of these is worth."""
        return float(np.mean((1 - self._rho) / (1 + self._rho)))

    def root(self, weights: Array) -> Array:
        """R, such that R.T @ R is the covariance of the sums weights.T @ errors."""
        if self._follows_sizes:  # HC3 (MacKinnon and White, 1985)
            sizes = abs(self._innovations) / np.maximum(1 - self._leverages, 0.05)
            return np.asarray(self._coloured(weights, self._rho) * sizes[:, None])
        return np.asarray(self._coloured(weights, self._rho) * np.sqrt(self.variance))

    def degrees_of(self, weights: Array) -> Array:
        """The degrees of freedom of each sum's variance."""
        degrees = np.full(weights.shape[1], np.inf if self._is_known else self.degrees)
        if self._follows_sizes:  # Satterthwaite's
            squares = self._coloured(weights, self._rho) ** 2
            degrees = np.fmin(degrees, np.maximum(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0), _FEWEST_DEGREES))
        if self.correlation:
            effective = self.degrees * self.independent_share * (2 if self._is_known else 1)
            degrees = np.minimum(degrees, max(effective, _FEWEST_DEGREES))
        return degrees

    def whitened(self, residuals: Array) -> Array:
        """Columns of other residuals, as they would be for independent errors of size 1."""
        rho = self._rho[:, None]
        return np.asarray((residuals - rho * np.roll(residuals, 1, axis=0)) / np.sqrt((1 - rho**2) * self.variance))

    @staticmethod
    def _coloured(weights: Array, rho: Array) -> Array:
        """The weights of the independent innovations that make up the errors."""
        if not rho.any():
            return weights
        bands = np.array([-rho, np.ones_like(rho)])
        return np.asarray(np.sqrt(1 - rho**2)[:, None] * solve_banded((0, 1), bands, weights, check_finite=False))

    def _expected_products(self, rho: Array) -> tuple[Array, Array]:
        """Of each residual with itself, and with the one before it, if the errors have this correlation and size 1."""
        hat = spread = self._hat
        if rho.any():
            bands = np.array([np.ones_like(rho), -np.roll(rho, -1)])
            spread = solve_banded((1, 0), bands, np.sqrt(1 - rho**2)[:, None] * self._coloured(hat, rho))
        rest = hat @ (hat.T @ spread)
        rest -= spread
        own = 1 + _row_products(hat, rest) - _row_products(hat, spread)
        lagged = rho + _row_products(np.roll(hat, 1, axis=0), rest) - _row_products(hat, np.roll(spread, 1, axis=0))
        return np.maximum(own, 1e-12), lagged

    def _ratios(self, own: Array, lagged: Array) -> Array:
        """The lag-1 correlation of each vector, and last that of all together; as in Durbin and Watson's statistic."""
        sums = [np.bincount(self._group, each * self._is_linked) for each in (lagged, (own + np.roll(own, 1)) / 2)]
        above, below = (np.append(each, each.sum()) for each in sums)
        return np.asarray(above / np.where(below > 0, below, 1))

    def _observed(self) -> tuple[Array, Array]:
        """The ratios, and the number of pairs behind each."""
        pairs, residuals = np.bincount(self._group, self._is_linked), self._residuals
        return self._ratios(residuals**2, residuals * np.roll(residuals, 1)), np.append(pairs, pairs.sum())

    def _shows_correlation(self) -> bool:
        ratios, pairs = self._observed()
        if min(pairs[-1], self.degrees) < _FEWEST_PAIRS:
            return False
        scores = (ratios - self._ratios(*self._expected_products(self._rho))) * np.sqrt(pairs)
        return bool(scores[-1] > _SIGNIFICANT or scores.max() > _SIGNIFICANT_ALONE)

    def _unbiased_correlations(self) -> Array:
        """The fit absorbs slow errors, so the residuals look less correlated than the errors are."""
        ratios, pairs = self._observed()
        curves = np.array([self._ratios(*self._expected_products(each * self._is_linked)) for each in _CORRELATIONS])
        curves = np.maximum.accumulate(curves, axis=0)
        found = np.array([np.interp(each, curve, _CORRELATIONS) for each, curve in zip(ratios, curves.T, strict=True)])
        return np.asarray(np.where(pairs >= _OWN_PAIRS, found, found[-1])[self._group] * self._is_linked)

    def _shows_unevenness(self) -> bool:
        """Koenker's (1981) test: can the residuals' sizes be told from their places, or from the fit's slopes?"""
        sizes, count = abs(self._innovations), len(self._innovations)
        edges = np.linspace(0, self._group[-1] + 1, min(self._group[-1] + 1, _MOST_REGRESSORS) + 1)
        groups = [(self._group >= low) & (self._group < high) for low, high in pairwise(edges)]
        regressors = [*groups, self._leverages, *self._hat.T[:_MOST_REGRESSORS]]
        if count < 3 * len(regressors) or not sizes.var():
            return False
        root = _triangular_root([*regressors, sizes - sizes.mean()])  # the groups add up to a constant
        weights, _, rank, _ = np.linalg.lstsq(root[:, :-1], root[:, -1], rcond=1e-8)
        explained = ((root[:, :-1] @ weights) ** 2).sum()
        return bool(chdtrc(max(rank - 1, 1), explained / sizes.var()) < _UNEVEN_LEVEL)


def _row_products(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _triangular_root(columns: Sequence[Array | Mask]) -> Array:
    """R of the columns' QR decomposition, by blocks of rows, so that their whole matrix is never held."""
    root = np.empty((0, len(columns)))
    for start in range(0, len(columns[0]), MANY_OUTPUTS):
        block = np.column_stack([each[start : start + MANY_OUTPUTS] for each in columns])
        root = np.asarray(np.linalg.qr(np.vstack([root, block]), mode="r"))
    return root
