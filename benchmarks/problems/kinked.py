"""Minimax problems from S2MPJ. Their minima lie on creases, as where a simulator switches between regimes.

S2MPJ states each as: minimize t, where no piece f_i(x) exceeds t. Here the objective is the largest piece.
"""

from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.sets import s2mpj, start_sizes
from benchmarks.runner import Case

NAMES = (
    "CB2", "CB3", "GIGOMEZ1", "KIWCRESC", "MADSEN", "MADSSCHJ", "MAKELA1", "MAKELA2", "MIFFLIN1", "MIFFLIN2",
    "MINMAXBD", "MINMAXRB", "POLAK1", "POLAK2", "POLAK5", "POLAK6", "ROSENMMX", "WOMFLET",
)  # fmt: skip
SHARE_OF_GAP = 1e-4


def _excesses(name, x_and_t):
    source = s2mpj(name)
    return np.concatenate([source.cub(x_and_t), source.aub @ x_and_t - source.bub])


def largest_piece(name, u):
    return _excesses(name, np.append(s2mpj(name).x0[:-1] + start_sizes(name)[:-1] * u, 0)).max()


def _minimum(name):
    """SLSQP's on the smooth form, from the same start."""
    source, below_t = s2mpj(name), {"type": "ineq", "fun": lambda x_and_t: -_excesses(name, x_and_t)}
    found = minimize(
        source.fun, source.x0, method="SLSQP", constraints=below_t, options={"ftol": 1e-12, "maxiter": 300}
    )
    return _excesses(name, np.append(found.x[:-1], 0)).max()


def kinked_cases(first_seed=0):
    cases = []
    for name in NAMES:
        fun, start, lowest = partial(largest_piece, name), np.zeros(s2mpj(name).n - 1), _minimum(name)
        target = lowest + SHARE_OF_GAP * (fun(start) - lowest)
        cases += [Case(name, fun, start, 0.3, first_seed + k, target, 100 * (len(start) + 1)) for k in range(2)]
    return cases
