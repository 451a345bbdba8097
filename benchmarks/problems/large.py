"""Smooth problems of any size n, a multiple of 4. The target is 1e-6 of the gap between the start and the least value.

Those in capitals follow the formulas of CUTEst (Gould, Orban and Toint, 2015).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.runner import Case
from tests.method.paper_problems import powell, schwefel4, trid


def _case(name, fun, x0, radius, least=None):
    if least is None:
        least = minimize(fun, x0, method="BFGS", jac="3-point", options={"gtol": 1e-10}).fun
    return Case(name, fun, x0, radius, 0, least + 1e-6 * (fun(x0) - least), 100 * (len(x0) + 1))


def size_set(n):
    return [
        _case("Trid", trid, np.zeros(n), 2.0, -n * (n + 4) * (n - 1) / 6),
        _case("Schwefel 4", schwefel4, np.full(n, 3.0), 1.0, 0.0),
        _case("Powell", powell, np.tile([3.0, -1.0, 0.0, 1.0], n // 4), 1.0, 0.0),
    ]


def rotated(n):
    """The size set turned about its starts, so that all pairs of parameters interact."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n))).Q
    return [replace(case, fun=lambda x, case=case: case.fun(case.x0 + turn @ (x - case.x0))) for case in size_set(n)]


def _bdqrtic(x):
    sums = x[:-4] ** 2 + 2 * x[1:-3] ** 2 + 3 * x[2:-2] ** 2 + 4 * x[3:-1] ** 2 + 5 * x[-1] ** 2
    return np.sum((3 - 4 * x[:-4]) ** 2 + sums**2)


def _broyden(x):
    padded = np.pad(x, 1)
    return np.sum(((3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1) ** 2)


def tuning(n):
    """In the first five, few pairs interact."""
    rng, shares = np.random.default_rng(1), np.arange(1, n + 1) / n
    order, rows, offsets = rng.permutation(n), rng.normal(size=(2 * n, n)) / np.sqrt(n), rng.normal(size=2 * n)
    ends = rng.integers(0, n, (2 * n, 2))
    first, second = ends[ends[:, 0] != ends[:, 1]].T
    lengths, anchors = rng.normal(size=len(first)), rng.normal(size=n)

    def cable(x):
        heights, spacing = np.r_[0, x[order], 1], 1 / (n + 1)
        prices = 1.2 + np.sin(3 * spacing * np.arange(n + 1))
        return np.hypot(spacing, np.diff(heights)) @ prices + 3 * spacing * np.cosh(heights).sum()

    def network(x):
        return np.log(np.cosh(2 * (x[first] - x[second] - lengths))).sum() + 0.1 * np.sum((x - anchors) ** 2)

    return [
        _case("ENGVAL1", lambda x: np.sum((x[:-1] ** 2 + x[1:] ** 2) ** 2 - 4 * x[:-1] + 3), np.full(n, 2.0), 1),
        _case("BDQRTIC", _bdqrtic, np.ones(n), 0.5),
        _case("cable", cable, np.full(n, 0.5), 0.1),
        _case("BROYDN3D", _broyden, -np.ones(n), 0.3),
        _case("network", network, np.zeros(n), 0.5),
        _case("logistic", lambda x: np.logaddexp(0, 2 * rows @ x + offsets).sum() + 0.05 * x @ x, np.ones(n), 1),
        _case("penalty", lambda x: 0.01 * np.sum((x - 1) ** 2) + (x @ x - n / 4) ** 2 / n, 3 * shares, 0.5),
        _case("soft maximum", lambda x: np.logaddexp.reduce(rows @ x + offsets) + 0.01 * shares @ x**2, np.zeros(n), 1),
    ]


def _edensch(x):
    return np.sum((x[:-1] - 2) ** 2 * ((x[:-1] - 2) ** 2 + x[1:] ** 2) + (x[1:] + 1) ** 2)


def _cragglvy(x):
    a, b, c, d = x[:-2:2], x[1:-2:2], x[2::2], x[3::2]
    return np.sum((np.exp(a) - b) ** 4 + 100 * (b - c) ** 6 + (np.tan(c - d) + c - d) ** 4 + a**8 + (d - 1) ** 2)


def _heating(x):
    """The powers of a row of heaters, for a wanted profile of the temperature. Radiation makes it nonlinear."""
    places, heaters = np.linspace(0, 1, 3 * len(x)), np.linspace(0, 1, len(x))
    flux = 1 / (1 + ((places[:, None] - heaters) * len(x)) ** 2) ** 1.5 @ np.exp(x)
    return np.mean(((1 + 8 * flux) ** 0.25 - 2 - 0.3 * np.sin(5 * places)) ** 2) + 1e-3 * np.mean(x**2)


def _portfolio(x):
    """Mean and variance under five common factors, with a cost that grows faster than the amounts."""
    rng = np.random.default_rng(5)
    factors, returns = rng.normal(size=(5, len(x))) / 2, rng.uniform(0, 2, len(x))
    return np.sum((factors @ x) ** 2) + np.sum((0.1 + x**2) ** 0.75) - returns @ x


def held_out(n):
    """In the first four, few pairs interact."""
    return [
        _case("ARWHEAD", lambda x: np.sum((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3), np.ones(n), 0.5),
        _case("EDENSCH", _edensch, np.zeros(n), 1),
        _case("CRAGGLVY", _cragglvy, np.r_[1.0, np.full(n - 1, 2.0)], 0.2),
        _case("DIXON3DQ", lambda x: (x[0] - 1) ** 2 + np.sum(np.diff(x[1:]) ** 2) + (x[-1] - 1) ** 2, -np.ones(n), 1),
        _case("heating", _heating, np.zeros(n), 0.5),
        _case("portfolio", _portfolio, np.zeros(n), 0.5),
    ]


SETS = {"size": size_set, "rotated": rotated, "tuning": tuning, "held-out": held_out}
