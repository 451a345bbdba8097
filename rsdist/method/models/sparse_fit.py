"""A second model beside the usual one, in which few pairs of parameters interact, and the choice between the two.

Fitted to a function in which all pairs interact, it predicts badly. So it must explain the runs much better.
"""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.models.noise import NoiseRange
from rsdist.method.models.pairs import PAIR_TERMS, Pairs
from rsdist.method.models.taylor_fit import TaylorFit, fit_taylor

_FEWEST_VARIABLES = 4  # with fewer, there are hardly any pairs to leave out
_MOST_VARIABLES = 60  # the time grows with the square of the variables, times that of the runs
# Chosen on the tuning set of `python -m benchmarks.size`:
_PRICE = 4.0  # in deviance, of each pair that the model uses
_MOST_ROUNDS = 6  # of the likelihood's iteration
_FORGETTING = 1e-3  # of the shares, for each new run: a pair that was ruled out early gets another chance
_SPARE_RUNS = 10  # beyond those of the linear trend


@dataclass
class SparseFit:
    """The hyperparameters of the last such model."""

    weights: Array | None = None  # for a radius of 1
    shares: Array | None = None

    def if_likelier(
        self, dense: TaylorFit, values: Array, to_axes: Array, units: Array, news: int, noise: NoiseRange
    ) -> TaylorFit:
        """The sparse model of the same runs, or else `dense`. `units` take the weights to the present radius.

        It has no warp, which would make all pairs interact, and is only for one output, since each has its own pairs.
        """
        points = dense.kriging.points
        count, n = points.shape
        if not (_FEWEST_VARIABLES <= n <= _MOST_VARIABLES and values.shape[1] == 1 and count > n + _SPARE_RUNS):
            return dense
        weights = dense.weights if self.weights is None else self.weights * units
        shares = np.ones(n * (n - 1) // 2) if self.shares is None else self.shares
        pairs = Pairs(points, to_axes, shares + _FORGETTING * min(news, 32))
        sparse = fit_taylor(points, values, to_axes, weights, None, min(1 + news, _MOST_ROUNDS), noise, pairs=pairs)
        self.weights, self.shares = sparse.weights / units, pairs.shares / pairs.shares.mean()
        self.weights[PAIR_TERMS] *= pairs.shares.mean()
        price = _PRICE * np.minimum(pairs.freedoms, 1).sum()
        return sparse if sparse.deviance + price < dense.deviance else dense
