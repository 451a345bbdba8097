"""Two more sets with many minima, in which each seed is another problem: moved in its box, turned, or another instance.

`TUNING` chose the global search's constants. `HELD_OUT` has other functions and sizes, and is never used for tuning.
"""

import zlib
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems import many_minima as classic
from benchmarks.problems.box import Problem, real

TUNING = """
shekel-4 ackley-5 levy-6 styblinski-4 goldstein-2 tones-4 wells-3 wells-6 sparse-8 michalewicz-6 f3-4 f4-5 f15-3
f15-6 f16-4 f17-5 f18-4 f19-4 f20-4 f21-3 f21-5 f22-4 f24-4 f7-5 f8-5 f10-4
""".split()  # noqa: SIM905
HELD_OUT = """
eggholder-2 camel-2 dropwave-3 alpine-7 salomon-5 zakharov-6 atoms-6 wells-10 lobes-5 f3-8 f4-3 f15-10 f16-2 f17-3
f18-8 f20-7 f21-7 f22-2 f23-3 f24-6
""".split()  # noqa: SIM905


def _eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * np.sin(np.sqrt(abs(a / 2 + b))) - a * np.sin(np.sqrt(abs(a - b)))


def _camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _zakharov(x):
    lever = np.arange(1, len(x) + 1) @ x / 2
    return x @ x + lever**2 + lever**4


def _atoms(x):
    """Four atoms under Morse's potential; a regular tetrahedron has -6."""
    atoms = np.array([[0, 0, 0], [x[0], 0, 0], [x[1], x[2], 0], x[3:]])
    decays = np.exp(6 * (1 - np.array([np.linalg.norm(a - b) for a, b in combinations(atoms, 2)])))
    return (decays * (decays - 2)).sum()


def _lobes(x):
    """Minus the gain of a row of antennas along its axis, by the gaps in wavelengths; at best -(n + 1)^2."""
    return -(abs(np.exp(2j * np.pi * np.append(0, np.cumsum(x))).sum()) ** 2) + 3 * ((x - 1) ** 2).sum()


def _sparse(x):
    return classic.hartmann(x[:3]) + 0.01 * ((x[3:] - 0.5) ** 2).sum()


# The function, its minimizer, and the width of a box around that. Those marked True are turned about it.
_MOVED = {
    "shekel": (classic.shekel(7), 4, 10, False),
    "ackley": (classic.ackley, 0, 40, True),
    "levy": (classic.levy, 1, 17, True),
    "styblinski": (classic.styblinski_tang, -2.903534, 10, True),
    "goldstein": (classic.goldstein_price, [0, -1], 4, False),
    "sparse": (_sparse, [0.114614, 0.555649, 0.852547, *[0.5] * 5], 1, False),
    "camel": (_camel, [0.0898, -0.7126], 6, False),
    "dropwave": (lambda x: -(1 + np.cos(12 * np.linalg.norm(x))) / (x @ x / 2 + 2), 0, 10, False),
    "alpine": (lambda x: abs(x * np.sin(x) + 0.1 * x).sum(), 0, 20, True),
    "salomon": (lambda x: 1 - np.cos(2 * np.pi * np.linalg.norm(x)) + 0.1 * np.linalg.norm(x), 0, 200, False),
    "zakharov": (_zakharov, 0, 15, False),
    "atoms": (_atoms, [1, 0.5, 0.866, 0.5, 0.289, 0.816], 3, False),
    "lobes": (_lobes, 1, 2, False),
}
# The function, its minimizer, and its box.
_FIXED = {
    "tones": (classic.two_tones, [2.3, 6.1, 0.7, 0.25], real(0.5, 12, 2) + real(0, 1, 2)),
    "michalewicz": (classic.michalewicz, [2.2029, 1.5708, 1.285, 1.9231, 1.7205, 1.5708], real(0, np.pi, 6)),
    "eggholder": (_eggholder, [512, 404.23], real(-512, 512, 2)),
}


def _rotation(n, rng):
    return np.linalg.qr(rng.standard_normal((n, n))).Q


def _wells(n, rng):
    centres, depths = rng.uniform(0.1, 0.9, (8, n)), np.append(1, rng.uniform(0.4, 0.9, 7))
    shapes = np.array([_rotation(n, rng) * np.exp(rng.uniform(0.3, 1.8, n)) for _ in centres])
    return lambda x: -depths @ np.exp(-(np.einsum("wi,wij->wj", x - centres, shapes) ** 2).sum(axis=1)), centres


def varied_problem(name, seed):
    """The problem, and its least value."""
    rng, (kind, n) = np.random.default_rng([seed, zlib.crc32(name.encode())]), name.split("-")
    n = int(n)
    if kind in _MOVED:
        plain, best, width, is_turned = _MOVED[kind]
        best, turn = np.broadcast_to(best, n), _rotation(n, rng) if is_turned else np.eye(n)
        variables = [real(low, low + width)[0] for low in best - width * rng.uniform(0.12, 0.88, n)]
        fun, starts = lambda x: plain(best + turn @ (x - best)), [best]
    elif kind in _FIXED:
        fun, best, variables = _FIXED[kind]
        starts = [best]
    elif kind == "wells":
        (fun, starts), variables = _wells(n, rng), real(0, 1, n)
    else:
        arguments = int(kind[1:]), n, seed + 2
        return classic.bbob(*arguments), classic.bbob_instance(*arguments).optimum.y
    bounds = [(variable.low, variable.high) for variable in variables]
    return Problem(name, variables, fun), min(minimize(fun, x, bounds=bounds, tol=1e-12).fun for x in starts)
