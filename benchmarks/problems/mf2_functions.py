"""Six public pairs of functions, by the formulas that van Rijn and Schmitt (2020) collect in MF2.

Each takes x and whether it is the high fidelity. Several low fidelities are misleading on purpose.
"""

from typing import NamedTuple

import numpy as np


def forrester(x, is_high):
    high = (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)
    return high if is_high else 0.5 * high + 10 * (x[0] - 0.5) - 5


def booth(x, is_high):
    if is_high:
        return (x[0] + 2 * x[1] - 7) ** 2 + (2 * x[0] + x[1] - 5) ** 2
    return booth(x * [0.4, 1], True) + 1.7 * x[0] * x[1] - x[0] + 2 * x[1]


def branin(x, is_high):
    a, b = x if is_high else 0.7 * x
    base = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * np.cos(a) * (1 - 1 / (8 * np.pi)) + 10
    return base - 22.5 * b + (0 if is_high else 20 * (0.9 + x[0]) ** 2 - 50)


def himmelblau(x, is_high):
    if is_high:
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[1] ** 2 + x[0] - 7) ** 2
    return himmelblau(x * [0.5, 0.8], True) + x[1] ** 3 - (x[0] + 1) ** 2


def camel(x, is_high):
    a, b = x if is_high else 0.7 * x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2 + (0 if is_high else x[0] * x[1] - 15)


_WIDTHS = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(x, is_high):
    exponents = -(_WIDTHS * (x - _CENTRES) ** 2).sum(axis=1)
    wells = np.exp(exponents) if is_high else (np.exp(-4 / 9) * (1 + (exponents + 4) / 9)) ** 9
    return -(2.58 + wells @ ([1, 1.2, 3, 3.2] if is_high else [0.5, 0.5, 2, 4])) / 1.94


class Pair(NamedTuple):
    run: object
    bounds: list
    optimum: list


PAIRS = [
    Pair(forrester, [(0, 1)], [0.75724876]),
    Pair(booth, [(-10, 10)] * 2, [1, 3]),
    Pair(branin, [(-5, 10), (0, 15)], [-3.78608871, 15]),
    Pair(himmelblau, [(-4, 4)] * 2, [3, 2]),
    Pair(camel, [(-2, 2)] * 2, [0.0898, -0.7126]),
    Pair(hartmann, [(0.1, 1)] * 6, [0.2017, 0.15, 0.4769, 0.2753, 0.3117, 0.6573]),
]
