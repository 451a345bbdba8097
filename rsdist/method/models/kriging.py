"""Universal Kriging with a linear trend. Outputs with the same nugget share one factorization."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from rsdist.method.arrays import MANY_OUTPUTS, TINY, Array, Indices, by_columns
from rsdist.method.models.kernels import Kernel

_FIRST_NUGGET = 1e-14  # on a unit diagonal: some fifty rounding errors


def _trend(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _solve(triangle: Array, right: Array, *, lower: bool, transposed: bool = False) -> Array:
    if not len(triangle):
        return right
    solution, singular = lapack.dtrtrs(triangle, right, lower=lower, trans=transposed)
    if singular:
        raise np.linalg.LinAlgError("the points do not determine a linear trend")
    return np.asarray(solution)


class Factorization:
    """The paper's Kriging system (eq. 13 and 15), solved in the null space of the trend.

    There every kernel of its Table 1 is positive definite. Rows are scaled to a unit diagonal first,
    which keeps near points exact beside far ones when the covariance grows with distance.
    """

    def __init__(self, points: Array, covariance: Array, nugget: float = 0.0) -> None:
        """`nugget` is the variance of the noise that `covariance` includes, as a share of sigma^2."""
        count, n = points.shape
        self.points, self.nugget = points, nugget
        self._terms = terms = n + 1
        self.freedom = count - terms
        diagonal = abs(covariance.diagonal())
        if not diagonal.all():
            diagonal = np.full(count, abs(covariance).mean() + TINY)
        self._scale = 1 / np.sqrt(diagonal)[:, None]
        self._reflectors, self._tau, _, _ = lapack.dgeqrf(_trend(points) * self._scale)
        self._trend_triangle = self._reflectors[:terms]
        scaled = covariance * self._scale
        scaled *= self._scale.T
        rotated = self._rotate(self._rotate(scaled.T, in_place=True), side="R", transposed=False, in_place=True)
        self._trend_block, self._cross_block = rotated[:terms, :terms], rotated[terms:, :terms]
        self._cholesky = self._factor(rotated[terms:, terms:])
        self.log_determinant = 2 * float(
            np.log(self._cholesky.diagonal()).sum()
            + np.log(abs(self._trend_triangle.diagonal()) + TINY).sum()
            - np.log(self._scale).sum()
        )

    @staticmethod
    def _factor(block: Array) -> Array:
        """Cholesky, with a nugget that is raised until it succeeds."""
        nugget = _FIRST_NUGGET
        while nugget < 1e3:
            shifted = np.array(block, order="F")
            np.fill_diagonal(shifted, block.diagonal() + nugget)
            cholesky, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
            if not failed and np.isfinite(cholesky.diagonal()).all():
                return np.asarray(cholesky)
            nugget *= 10
        raise np.linalg.LinAlgError("the covariance is not positive definite")

    def _rotate(self, matrix: Array, side: str = "L", transposed: bool = True, in_place: bool = False) -> Array:
        """Change to the basis that spans the trend first, and then its null space; or change back."""
        work = 64 * max(matrix.shape) + 4160
        trans = "T" if transposed else "N"
        rotated, _, _ = lapack.dormqr(side, trans, self._reflectors, self._tau, matrix, work, overwrite_c=in_place)
        return np.asarray(rotated)

    def whiten(self, values: Array) -> Array:
        """What the trend leaves of `values` (q, m), as independent errors of equal variance."""
        return _solve(self._cholesky, self._rotate(values * self._scale)[self._terms :], lower=True)

    def process_variances(self, values: Array) -> Array:
        """The likeliest sigma^2 of each column."""
        variances = by_columns(lambda some: (self.whiten(some) ** 2).sum(axis=0), values) / max(self.freedom, 1)
        return np.maximum(variances, TINY)

    def deviances(self, values: Array) -> Array:
        """-2 log of each column's restricted likelihood, but for a constant."""
        return np.asarray(self.freedom * np.log(self.process_variances(values)) + self.log_determinant)

    def precision(self) -> Array:
        """The (q, q) matrix that takes values to the kernel's coefficients."""
        root = np.zeros((self.freedom, len(self.points)), order="F")
        root[:, self._terms :] = lapack.dtrtri(self._cholesky, lower=True)[0]
        root = self._rotate(root, side="R", in_place=True)
        root *= self._scale.T
        return np.asarray(root.T @ root)

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """The paper's alpha (q, m) and beta (n + 1, m), by its eq. 14."""
        rotated = self._rotate(values * self._scale)
        whitened = _solve(self._cholesky, rotated[self._terms :], lower=True)
        reduced = _solve(self._cholesky, whitened, lower=True, transposed=True)
        beta = _solve(self._trend_triangle, rotated[: self._terms] - self._cross_block.T @ reduced, lower=False)
        padded = np.vstack([np.zeros((self._terms, values.shape[1])), reduced])
        return self._rotate(padded, transposed=False) * self._scale, beta

    def error_covariance(self, targets: Array, prior: Array, cross: Array) -> Array:
        """The covariance of the errors at `targets`, from their `prior` one and that with the points (q, p)."""
        rotated = self._rotate(cross * self._scale)
        weights = _solve(self._trend_triangle, _trend(targets).T, lower=False, transposed=True)
        explained = _solve(self._cholesky, rotated[self._terms :] - self._cross_block @ weights, lower=True)
        mixed = weights.T @ rotated[: self._terms]
        return np.asarray(prior - mixed - mixed.T + weights.T @ self._trend_block @ weights - explained.T @ explained)


class Kriging:
    """The predictor of m outputs. Output j is solved by the factorization `groups[j]`; by default, by the first.

    `deviations` has each output's sigma, which by default is the likeliest.

    The predictor is linear in the values. So for very many outputs it is solved only for the q principal components
    of the values, and `_to_outputs` combines those.
    """

    def __init__(
        self,
        kernel: Kernel,
        factorizations: Sequence[Factorization],
        values: Array,
        groups: Indices | None = None,
        deviations: Array | None = None,
    ) -> None:
        self.kernel, self.points, self._factorizations = kernel, factorizations[0].points, factorizations
        self.groups = np.zeros(values.shape[1], dtype=np.intp) if groups is None else groups
        self.nuggets = np.array([each.nugget for each in factorizations])  # of each group
        self._components: Array | None = None
        if values.shape[1] > MANY_OUTPUTS and len(factorizations) == 1:
            # Unit vectors would span the values too, but they are rough, and their large coefficients lose digits.
            self._components = np.linalg.eigh(values @ values.T).eigenvectors
            self._alpha, self._beta = factorizations[0].coefficients(self._components)
        else:
            self._alpha, self._beta = np.empty_like(values), np.empty((self.points.shape[1] + 1, values.shape[1]))
            for group, factorization in enumerate(factorizations):
                columns = self.groups == group
                self._alpha[:, columns], self._beta[:, columns] = factorization.coefficients(values[:, columns])
        if not (np.isfinite(self._alpha).all() and np.isfinite(self._beta).all()):
            raise np.linalg.LinAlgError("the Kriging system has no finite solution")
        self.deviations = np.sqrt(factorizations[0].process_variances(values)) if deviations is None else deviations
        self._values = values

    def _to_outputs(self, solved: Array) -> Array:
        return solved if self._components is None else solved @ self._components.T @ self._values

    def deviation_of_sum(self, weights: Array) -> float:
        """Sigma of a weighted sum of the first outputs, which share a group. Their errors may add up or cancel."""
        total = self._values[:, : len(weights)] @ weights[:, None]
        return float(np.sqrt(self._factorizations[self.groups[0]].process_variances(total)[0]))

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's noise."""
        return np.asarray(self.deviations * np.sqrt(self.nuggets[self.groups]))

    def left_out_errors(self) -> tuple[Array, Array]:
        """Of the first output: each run's error if it is predicted from the others, and its variance in sigma^2."""
        precision = self._factorizations[self.groups[0]].precision()
        variances = 1 / np.maximum(precision.diagonal(), TINY)
        return precision @ self._values[:, 0] * variances, variances

    def predict(self, targets: Array) -> Array:
        """(p, m) values at (p, n) targets, by the paper's eq. 11."""
        trend = self._beta[0] + targets @ self._beta[1:]
        return self._to_outputs(trend + self.kernel.matrix(targets, self.points) @ self._alpha)

    def jacobian(self, u: Array) -> Array:
        """The (n, m) derivatives of the outputs at u."""
        return self._to_outputs(self._beta[1:] + self.kernel.gradients(u, self.points).T @ self._alpha)

    def hessian(self, u: Array, weights: Array) -> Array:
        """The Hessian of the outputs' weighted sum."""
        if self._components is not None:
            weights = self._values @ weights @ self._components
        return self.kernel.hessian(u, self.points, self._alpha @ weights)

    def covariances(self, targets: Array) -> Array:
        """(groups, p, p): the covariance of each group's prediction errors, as a share of sigma^2."""
        prior, cross = self.kernel.matrix(targets, targets), self.kernel.matrix(self.points, targets)
        return np.array([each.error_covariance(targets, prior, cross) for each in self._factorizations])
