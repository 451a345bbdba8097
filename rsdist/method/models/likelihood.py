"""Hyperparameters by restricted likelihood: theta of a radial kernel, and the nugget of each output."""

import numpy as np

from rsdist.method.arrays import TINY, Array, Mask
from rsdist.method.models.kernels import RadialKernel
from rsdist.method.models.kriging import Factorization, Kriging
from rsdist.method.models.noise import NoiseRange
from rsdist.method.settings import Settings

_MOST_VOTERS = 5000  # residuals that enter the likelihood; it only bounds the time
_PRICE = 4.0  # of a nugget, in deviance: about the likelihood-ratio test of one parameter at 5%, which is 3.84
_MARGIN = 2  # further decades of nuggets to try, beyond which the noise is under 1% or over 99% of the variance


def curved_outputs(points: Array, values: Array) -> Mask:
    """The outputs that hyperparameters are fitted to. A linear one would contribute only its rounding errors."""
    if values.shape[1] == 1:
        return np.ones(1, dtype=bool)
    if values.shape[1] > _MOST_VOTERS:
        voters, stride = np.zeros(values.shape[1], dtype=bool), -(-values.shape[1] // _MOST_VOTERS)
        voters[::-stride] = curved_outputs(points, values[:, ::-stride])
        return voters
    trend = np.linalg.qr(np.column_stack([np.ones(len(points)), points])).Q
    curved: Mask = abs(values - trend @ (trend.T @ values)).max(axis=0) > 1e-3 * abs(values).max(axis=0)
    return curved if curved.any() else np.asarray(values.any(axis=0) | (not values.any()))


def fit_radial(points: Array, values: Array, settings: Settings) -> Kriging:
    """The likeliest theta on a logarithmic grid, then axis by axis if the kernel is anisotropic."""
    voters = values[:, curved_outputs(points, values)]

    def fit(theta: Array) -> tuple[float, RadialKernel, Factorization]:
        kernel = RadialKernel(settings.kernel, theta)
        factorization = Factorization(points, kernel.matrix(points, points))
        return float(factorization.deviances(voters).mean()), kernel, factorization

    n = points.shape[1]
    grid = np.geomspace(settings.beta1, settings.beta2, 5)
    best = min((fit(np.full(n, theta)) for theta in grid), key=lambda fitted: fitted[0])
    for axis in range(n if settings.anisotropic else 0):
        others = [fit(np.where(np.arange(n) == axis, theta, best[1].theta)) for theta in grid]
        best = min([best, *others], key=lambda fitted: fitted[0])
    return Kriging(best[1], [best[2]], values)


def likeliest_nuggets(factorization: Factorization, values: Array, noise: NoiseRange) -> tuple[Array, Array]:
    """Each column's nugget, which is 0 or a power of ten, and its sigma; by restricted likelihood.

    `factorization` is of the covariance with next to no noise. In the basis that makes both it and the noise diagonal,
    each further nugget costs only a sum. An output has at least the noise of its printed digits. It may well have more,
    since farther runs may have coarser digits.
    """
    basis, spreads, _ = np.linalg.svd(factorization.whiten(np.eye(len(values))), full_matrices=False)
    shares = np.maximum(spreads, 1e-16 * spreads[0]) ** 2  # the noise over the signal, for a nugget of 1
    squares = (basis.T @ factorization.whiten(values)) ** 2
    decades = np.arange(np.floor(-np.log10(shares[0])) - _MARGIN, np.ceil(-np.log10(shares[-1])) + _MARGIN)
    nuggets = np.append(0, 10.0**decades)[:, None]
    growth = 1 + nuggets * shares
    sums = (1 / growth) @ squares
    variances = np.maximum(sums / len(shares), TINY)
    variances[1:] = np.maximum(variances[1:], noise.least**2 / nuggets[1:])
    deviances = len(shares) * np.log(variances) + sums / variances + np.log(growth).sum(axis=1)[:, None]
    deviances[0] += np.where(noise.least > 0, np.inf, -_PRICE * (noise.most == 0))
    best = np.nan_to_num(deviances, nan=np.inf).argmin(axis=0)
    return nuggets[best, 0], np.sqrt(variances[best, np.arange(len(best))])
