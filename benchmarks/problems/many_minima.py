"""The global set: 24 problems with many minima. The formulas are the literature's, and BBOB comes from `ioh`."""

from functools import cache

import numpy as np
from numpy import pi

from benchmarks.problems.box import Problem, real

_HARTMANN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    ),
    6: (
        [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}
_SHEKEL = np.array(
    [[4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7], [2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1],
     [6, 2, 6, 2], [7, 3.6, 7, 3.6]]
)  # fmt: skip
_SHEKEL_WIDTHS = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10


def hartmann(x):
    sharpness, centres = map(np.array, _HARTMANN[len(x)])
    return -np.array([1, 1.2, 3, 3.2]) @ np.exp(-(sharpness * (x - centres / 1e4) ** 2).sum(axis=1))


def shekel(wells):
    return lambda x: -(1 / (((x - _SHEKEL[:wells]) ** 2).sum(axis=1) + _SHEKEL_WIDTHS[:wells])).sum()


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b))


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x * x))) - np.exp(np.mean(np.cos(2 * pi * x)))


def levy(x):
    w = (x + 3) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(pi * w[:-1] + 1) ** 2)).sum()
    return np.sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * pi * w[-1]) ** 2)


def michalewicz(x):
    return -(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x * x / pi) ** 20).sum()


def styblinski_tang(x):
    return (x**4 - 16 * x * x + 5 * x).sum() / 2


def griewank(x):
    return 1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(1, len(x) + 1))).prod()


def schwefel(x):
    return -(x * np.sin(np.sqrt(abs(x)))).sum()


def two_tones(x):
    """The misfit of two damped oscillations, as in calibrating resonances."""
    t = np.linspace(0, 6, 60)

    def signal(first, second, share, damping):
        return np.exp(-damping * t) * (share * np.sin(first * t) + (1 - share) * np.sin(second * t))

    return ((signal(*x) - signal(2.3, 6.1, 0.7, 0.25)) ** 2).sum()


@cache
def bbob_instance(function, n, instance):
    import ioh

    return ioh.get_problem(function, instance, n)


def bbob(function, n, instance):
    return Problem(f"bbob-f{function}-{n}", real(-5, 5, n), lambda x: bbob_instance(function, n, instance)(x))


BBOB_MULTIMODAL = (3, 4, *range(15, 25))
GLOBAL = [
    Problem("goldstein-price-2", real(-2, 2, 2), goldstein_price),
    Problem("schwefel-2", real(-500, 500, 2), schwefel),
    Problem("hartmann-3", real(0, 1, 3), hartmann),
    Problem("hartmann-6", real(0, 1, 6), hartmann),
    Problem("shekel5-4", real(0, 10, 4), shekel(5)),
    Problem("shekel10-4", real(0, 10, 4), shekel(10)),
    Problem("two-tones-4", real(0.5, 10, 2) + real(0, 1, 2), two_tones),
    Problem("styblinski-tang-4", real(-5, 5, 4), styblinski_tang),
    Problem("michalewicz-5", real(0, pi, 5), michalewicz),
    Problem("ackley-6", real(-15, 25, 6), ackley),
    Problem("levy-8", real(-10, 7, 8), levy),
    Problem("griewank-8", real(-400, 600, 8), griewank),
    *(bbob(function, 5, 1) for function in BBOB_MULTIMODAL),
]
