"""Which outputs choose the hyperparameters, and theta of a radial kernel by restricted likelihood."""

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.models.kernels import RadialKernel
from rsdist.method.models.kriging import Factorization, Kriging
from rsdist.method.settings import Settings

_MOST_VOTERS = 5000  # of a fit's residuals; more would tell nothing new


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
