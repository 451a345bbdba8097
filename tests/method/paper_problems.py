"""The 24 test problems of Lefebvre, De Belie and Crevecoeur (2018), with their counts.

A run solves a problem at the first evaluation with f - fmin < 1e-6, within 1000.
The paper names the functions but gives neither formulas nor radii, and varied the
first radius per problem. Starts are those of More, Garbow and Hillstrom (1981) where
that collection has the problem; the other starts, and every radius, are chosen here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    name: str
    fun: Callable[[np.ndarray], float]
    x0: tuple[float, ...]
    fmin: float
    radius: float
    published: tuple[int, ...]  # evaluations of V1, V2, V3, V4, ORBIT, Nelder-Mead


def beale(x):
    return float(np.sum(([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2))


def branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10)


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def schwefel36(x):
    return float(-x[0] * x[1] * (72 - 2 * x[0] - 2 * x[1]))


def schwefel4(x):
    return float(np.sum((x - 1) ** 2 + (x[0] - x**2) ** 2))


def gulf(x):
    t = np.arange(1, 100) / 100
    y = 25 + (-50 * np.log(t)) ** (2 / 3)
    return float(np.sum((np.exp(-(np.abs(y - x[1]) ** x[2]) / x[0]) - t) ** 2))


def helix(x):
    turn = np.arctan2(x[1], x[0]) / (2 * np.pi)
    turn += turn < -0.25
    return float(100 * ((x[2] - 10 * turn) ** 2 + (np.hypot(x[0], x[1]) - 1) ** 2) + x[2] ** 2)


def brownden(x):
    t = np.arange(1, 21) / 5
    inner = (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2
    return float(np.sum(inner**2))


def powell(x):
    a, b, c, d = x[0::4], x[1::4], x[2::4], x[3::4]
    return float(np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4))


def wood(x):
    a, b, c, d = x
    pairs = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
    return float(pairs + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2)


def biggs(x):
    t = np.arange(1, 14) / 10
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    fit = x[2] * np.exp(-t * x[0]) - x[3] * np.exp(-t * x[1]) + x[5] * np.exp(-t * x[4])
    return float(np.sum((fit - y) ** 2))


def trid(x):
    return float(np.sum((x - 1) ** 2) - np.sum(x[1:] * x[:-1]))


def watson(x):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(len(x))
    slope = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:])
    return float(np.sum((slope - (powers @ x) ** 2 - 1) ** 2) + x[0] ** 2 + (x[1] - x[0] ** 2 - 1) ** 2)


WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
A3 = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
P3 = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
A6 = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
P6 = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(x):
    a, p = (A3, P3) if len(x) == 3 else (A6[:, : len(x)], P6[:, : len(x)])
    return float(-WEIGHTS @ np.exp(-np.sum(a * (x - p) ** 2, axis=1)))


def _valley_start(n):
    return ((-1.2, 1.0) * n)[:n]


# The paper's rows TRID 6 / WATSON 6 and POWELL 8 / TRID 8 are taken as swapped: its text
# describes Powell 8 with the figures of the row TRID 8, and Trid is a convex quadratic.
PROBLEMS = [
    Problem("BEALE2", beale, (1.0, 1.0), 0.0, 1.0, (28, 25, 32, 42, 419, 63)),
    Problem("BRANIN2", branin, (2.5, 7.5), 0.397887357729738, 2.0, (24, 25, 32, 36, 53, 56)),
    Problem("ROSENBROCK2", rosenbrock, _valley_start(2), 0.0, 1.0, (37, 37, 33, 39, 838, 100)),
    Problem("SCHWEFEL36_2", schwefel36, (6.0, 16.0), -3456.0, 2.0, (26, 25, 26, 32, 69, 69)),
    Problem("GULF3", gulf, (5.0, 2.5, 0.15), 0.0, 1.0, (494, 159, 165, 226, 1000, 389)),
    Problem("HART3", hartmann, (0.5, 0.5, 0.7), -3.862779787332663, 0.2, (52, 46, 49, 69, 348, 129)),
    Problem("HELIX3", helix, (-1.0, 0.0, 0.0), 0.0, 1.0, (53, 42, 48, 48, 443, 115)),
    Problem("ROSENBROCK3", rosenbrock, _valley_start(3), 0.0, 1.0, (77, 68, 80, 88, 1000, 176)),
    Problem("SCHWEFEL4_3", schwefel4, (3.0,) * 3, 0.0, 1.0, (55, 46, 41, 67, 77, 93)),
    Problem("BROWNDEN4", brownden, (25.0, 5.0, -5.0, -1.0), 85822.20162635628, 5.0, (118, 84, 112, 121, 398, 236)),
    Problem("HART4", hartmann, (0.2,) * 4, -3.729840584485593, 0.2, (50, 42, 48, 38, 62, 122)),
    Problem("POWELL4", powell, (3.0, -1.0, 0.0, 1.0), 0.0, 1.0, (201, 92, 104, 148, 615, 366)),
    Problem("ROSENBROCK4", rosenbrock, _valley_start(4), 0.0, 1.0, (136, 111, 143, 144, 1000, 332)),
    Problem("SCHWEFEL4_4", schwefel4, (3.0,) * 4, 0.0, 1.0, (63, 61, 62, 74, 112, 156)),
    Problem("WOOD4", wood, (-3.0, -1.0, -3.0, -1.0), 0.0, 2.0, (166, 79, 85, 109, 255, 217)),
    Problem("BIGGS6", biggs, (1.0, 2.0, 1.0, 1.0, 1.0, 1.0), 0.0, 1.0, (660, 294, 243, 529, 156, 1000)),
    Problem("HART6", hartmann, (0.2,) * 6, -3.322368011415515, 0.2, (104, 116, 95, 107, 139, 179)),
    Problem("ROSENBROCK6", rosenbrock, _valley_start(6), 0.0, 1.0, (302, 257, 264, 435, 1000, 818)),
    Problem("SCHWEFEL4_6", schwefel4, (3.0,) * 6, 0.0, 1.0, (124, 116, 111, 169, 173, 221)),
    Problem("TRID6", trid, (0.0,) * 6, -50.0, 2.0, (117, 83, 97, 119, 222, 305)),
    Problem("WATSON6", watson, (0.0,) * 6, 2.287670053552e-3, 1.0, (405, 206, 205, 194, 399, 541)),
    Problem("POWELL8", powell, (3.0, -1.0, 0.0, 1.0) * 2, 0.0, 1.0, (1000, 648, 585, 778, 1000, 1000)),
    Problem("ROSENBROCK8", rosenbrock, _valley_start(8), 0.0, 1.0, (912, 648, 624, 769, 1000, 1000)),
    Problem("TRID8", trid, (0.0,) * 8, -112.0, 2.0, (168, 135, 139, 151, 225, 410)),
]


def gap(problem):
    return problem.fun(np.array(problem.x0)) - problem.fmin
