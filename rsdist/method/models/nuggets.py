"""A nugget of its own for each output, since a printed stress may be noisy beside an exact mass."""

import numpy as np

from rsdist.method.arrays import TINY, Array
from rsdist.method.models.kriging import Factorization
from rsdist.method.models.noise import NoiseRange

_PRICE = 4.0  # in deviance: the likelihood-ratio test of one parameter, at 5%
_MARGIN = 2  # decades of nuggets that are tried beyond those at which the noise equals some part of the signal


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
