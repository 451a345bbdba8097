"""A small problem for each search. Every search must pass the same tests on its own."""

from typing import NamedTuple

import numpy as np

BOX = [(-2, 2), (-2, 2)]


def valley(x):
    return float(10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)


def ripples(x):
    return float(x @ x + np.sin(4 * x).sum())


def decay(x):
    times = np.arange(1.0, 9)
    return (x[0] * np.exp(-x[1] * times) - 1.5 * np.exp(-0.5 * times) - 0.01 * np.sin(9 * times)).tolist()


class Search(NamedTuple):
    arguments: dict  # of an Optimizer
    fun: object  # from x to the values
    limit: object = None  # and to a constraint

    def best_of(self, points):
        """The least value, sum of squares or first objective among the feasible points."""
        values = np.array([self.fun(x) for x in points if not self.limit or max(self.limit(x)) <= 0])
        return (values if values.ndim == 1 else (values**2).sum(axis=1) if values.shape[1] > 2 else values[:, 0]).min()

    @property
    def value_at_start(self):
        return self._replace(limit=None).best_of([np.array(self.arguments["x0"], dtype=float)])

    def tell(self, optimizer, asked, fails=lambda x: False):
        """`asked` has points or requests."""
        points = [np.asarray(getattr(each, "x", each)) for each in asked]
        values = [np.multiply(self.fun(x), np.nan if fails(x) else 1) for x in points]
        optimizer.tell(asked, values, self.limit and [self.limit(x) for x in points])


SEARCHES = {
    "local": Search({"x0": [-1, 1], "bounds": BOX}, valley),
    "paper": Search({"x0": [-1, 1], "bounds": BOX, "preset": "paper-v2"}, valley),
    "constrained": Search({"x0": [-1, 1], "bounds": BOX}, valley, lambda x: [x @ x - 1.5]),
    "fit": Search({"x0": [1, 1], "bounds": BOX}, decay),
    "grid": Search({"x0": [-1, 1], "bounds": [(-9, 9), (-2, 2)], "integrality": [True, False]}, valley),
    "choices": Search({"x0": [-1, 1], "bounds": BOX, "categorical": [0]}, valley),
    "global": Search({"x0": [-1, 1], "bounds": BOX, "search": "global", "budget": 48}, ripples),
    "front": Search({"x0": [-1, 1], "bounds": BOX, "objectives": 2, "budget": 16}, lambda x: [x @ x, valley(x)]),
}
