"""Problems with several objectives: twelve from pymoo, and a held-out set whose Pareto sets are known."""

from typing import NamedTuple

import numpy as np

from benchmarks.problems.box import Problem, choice, integer, real, values


def from_pymoo(name, **size):
    from pymoo.problems import get_problem

    problem = get_problem(name, **size)

    def fun(x):
        out = problem.evaluate(x, return_as_dictionary=True)
        return out["F"], out.get("G", [])

    variables = [v for low, high in zip(problem.xl, problem.xu, strict=True) for v in real(float(low), float(high))]
    return Problem(f"{name}-{problem.n_var}", variables, fun)


def fronts():
    sized = [from_pymoo(name, n_var=6) for name in ("zdt1", "zdt2", "zdt3")]
    sized += [from_pymoo(name, n_var=6, n_obj=3) for name in ("dtlz2", "dtlz7")]
    return sized + [from_pymoo(name) for name in ("bnh", "tnk", "osy", "kursawe", "welded_beam", "truss2d", "carside")]


class KnownFront(NamedTuple):
    problem: Problem
    pareto_set: np.ndarray  # a dense sample, which may hold other points too


def _turn(n, rng):
    return np.linalg.qr(rng.standard_normal((n, n))).Q


def bowls(name, count, n, shape=lambda heights: heights):
    """Turned ellipsoids around points inside the box. A monotone `shape` leaves their Pareto set as it is."""
    rng = np.random.default_rng(100 * count + n)
    centres = rng.uniform(0.2, 0.8, (count, n))
    roots = np.array([np.geomspace(0.6, 2.4, n)[:, None] * _turn(n, rng) for _ in centres])
    hessians = roots.transpose(0, 2, 1) @ roots
    weights = np.vstack([np.eye(count), rng.dirichlet(np.full(count, 0.6), 3000)])
    pulls = weights @ np.einsum("kij,kj->ki", hessians, centres)
    best = np.linalg.solve(np.tensordot(weights, hessians, 1), pulls[:, :, None])[:, :, 0]

    def fun(x):
        return shape((np.einsum("kij,kj->ki", roots, x - centres) ** 2).sum(axis=1))

    return KnownFront(Problem(f"{name}-{n}", real(0, 1, n), fun), best.clip(0, 1))


def winding(name, n, curve):
    """The Pareto set winds through the box, as in Li and Zhang's problems (2009)."""

    def path(t):
        return 0.5 + 0.3 * np.sin(4 * np.asarray(t)[..., None] + np.arange(1, n))

    def fun(x):
        off = ((x[1:] - path(x[0])) ** 2).sum()
        return [x[0] + off, curve(x[0]) + 2 * off]

    along = np.linspace(0, 1, 3000)
    return KnownFront(Problem(f"{name}-{n}", real(0, 1, n), fun), np.column_stack([along, path(along)]))


def ball(n):
    """Three linear objectives on a turned ellipsoid, whose surface is a constraint on an output."""
    rng = np.random.default_rng(n)
    root = np.geomspace(2.2, 3.5, n)[:, None] * _turn(n, rng)
    directions = rng.dirichlet(np.full(3, 0.6), 3000)
    surface = np.pad(-directions / np.linalg.norm(directions, axis=1, keepdims=True), [(0, 0), (0, n - 3)])

    def fun(x):
        u = root @ (x - 0.5)
        return u[:3] * [1, 1e4, 1e-3], [np.expm1(u @ u - 1)]

    return KnownFront(Problem(f"ball-{n}", real(0, 1, n), fun), 0.5 + (1 - 1e-9) * surface @ np.linalg.inv(root).T)


def alloys():
    """Each of four choices has the best of one stretch of the front, or of none, at settings of its own."""
    centres = np.array([[0.2, 0.7, 3, 2], [0.8, 0.4, 9, 10], [0.5, 0.5, 5, 1], [0.3, 0.2, 7, 5]])
    shifts = np.array([[0, 0.5], [0.5, 0], [0.45, 0.45], [0.2, 0.2]])

    def fun(x):
        t, (a, b, count, size), option = x[0], centres[int(x[5])], int(x[5])
        off = (x[1] - a) ** 2 + (x[2] - b) ** 2 + ((x[3] - count) / 10) ** 2 + 0.1 * np.log(x[4] / size) ** 2
        return shifts[option] + off + 0.5 * np.array([t, 1 - t]) ** 2

    variables = real(0, 1, 3) + integer(1, 12) + values([1, 2, 5, 10, 20]) + choice(4)
    best = [[t, *centres[option], option] for t in np.linspace(0, 1, 800) for option in range(4)]
    return KnownFront(Problem("alloys-6", variables, fun), np.array(best))


def cantilever():
    """Power laws: a beam's mass and sag by the width and the height of three segments, with a limit on slenderness."""
    shares = np.array([19, 7, 1])

    def fun(x):
        widths, heights = x[:3], x[3:]
        return (widths @ heights, (shares / (widths * heights**3)).sum()), heights / widths - 4

    # Each segment, for a price of sag in mass: as slender as allowed, until a bound stops it.
    prices = np.geomspace(1e-2, 1e8, 3000)[:, None] * shares
    slender = (prices / 128) ** (1 / 6)
    widths = np.where(slender < 5, np.maximum(slender, 1), np.clip(np.sqrt(prices) / 400, 5, 10))
    heights = np.minimum(np.minimum(4 * widths, (3 * prices / widths**2) ** 0.25), 20).clip(2)
    return KnownFront(Problem("cantilever-6", real(1, 10, 3) + real(2, 20, 3), fun), np.hstack([widths, heights]))


def crashing(known):
    """Runs fail beyond a plane that touches the Pareto set, and one in ten fails anywhere."""
    problem, best = known
    normal = np.cos(np.arange(problem.n) + 1.0)
    edge = (best @ normal).max()

    def fun(x):
        is_unlucky = int(x.sum() * 1e9) % 10 == 0
        return problem.fun(x) * (np.nan if x @ normal > edge or is_unlucky else 1)

    return KnownFront(Problem(f"crashing-{problem.n}", problem.variables, fun), best)


def held_out():
    return [
        bowls("two-bowls", 2, 5),
        bowls("two-wells", 2, 4, lambda heights: -np.expm1(-2 * heights)),
        bowls("three-cones", 3, 5, np.sqrt),
        bowls("four-bowls", 4, 4),
        bowls("two-bowls", 2, 12),
        winding("winding", 5, lambda t: 1 - t**2),
        winding("broken", 4, lambda t: 1 - t + 0.12 * np.sin(19 * t)),
        ball(5),
        alloys(),
        cantilever(),
        crashing(bowls("", 2, 3)),
    ]
