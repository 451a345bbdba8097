"""Seeded convex problems whose optimum is known, for the audit of verdicts.

Each is a convex bowl with its bottom at a chosen point, tilted towards the limits that are active there. That point
then meets the optimality conditions of Karush, Kuhn and Tucker, so it is the optimum. Grids are enumerated.
"""

import itertools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from rsdist import Optimizer
from rsdist.method.settings import EQUALITY_TOLERANCE
from tests.method.convex_discrete import choices, uneven_lists, whole_and_real
from tests.method.solving import UNEVEN_SIGMA, drive

SHARE_OF_GAP = 1e-4
RUNS_PER_VARIABLE = 200  # times n + 1: the default budget
BOX = 5.0  # every variable lies within plus and minus this, so the default first step is 1

PROFILES = (
    lambda y: y**2,
    lambda y: y**2 + 0.3 * y**4,
    lambda y: np.sqrt(1 + 4 * y**2) - 1,
    lambda y: np.expm1(y) - y,
)


@dataclass
class Problem:
    rng: np.random.Generator
    optimum: np.ndarray
    start: np.ndarray
    bowl: Callable  # of the offset from the optimum
    tilt: np.ndarray
    low: np.ndarray
    high: np.ndarray
    residuals: Callable | None = None  # in place of the bowl and the tilt
    failures: list[Callable] = field(default_factory=list)  # each says whether a run at x fails
    output_constraints: list[Callable] = field(default_factory=list)
    arguments: dict = field(default_factory=dict)  # of the optimizer
    units: np.ndarray | float = 1.0  # the optimizer's x is this one times `units`
    factor: float = 1.0
    level: float = 0.0
    lowest: float = 0.0
    decimals: int | None = None  # to which the objective is printed
    # Whether a verdict at x, short of the optimum, says what is untrue. On a grid it speaks only of nearby points.
    is_refuted_at: Callable = lambda x: True

    @property
    def n(self):
        return len(self.optimum)

    def height(self, x):
        """The objective above its minimum, in the problem's own units."""
        offset = x - self.optimum
        if self.residuals:
            return (self.residuals(offset) ** 2).sum() - (self.residuals(0 * offset) ** 2).sum()
        return self.bowl(offset) + offset @ self.tilt - self.lowest

    def fails(self, x):
        return any(fails(x) for fails in self.failures)

    def evaluate(self, given):
        """What `tell` takes."""
        x = given / self.units
        values = self.residuals(x - self.optimum) if self.residuals else self.factor * (self.level + self.height(x))
        values = values if self.decimals is None else round(values, self.decimals)
        limits = np.array([limit(x) for limit in self.output_constraints])
        return (values * np.nan, limits * np.nan) if self.fails(x) else (values, limits)

    def optimizer_arguments(self):
        bounds = list(zip(self.low * self.units, self.high * self.units, strict=True))
        return {"x0": self.start * self.units, "bounds": bounds} | self.arguments

    def direction(self):
        vector = self.rng.standard_normal(self.n)
        return vector / np.linalg.norm(vector)

    def outward(self):
        """A unit normal of a plane through the optimum that has the start behind it."""
        normal = self.direction()
        return -normal if normal @ (self.start - self.optimum) > 0 else normal

    def press_against(self, normal):
        self.tilt = self.tilt - _between(self.rng, 0.1, 3) * normal


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _stretch(rng, n, most):
    """A turned matrix whose singular values span up to `most`."""
    return np.linalg.qr(rng.standard_normal((n, n))).Q * _between(rng, 1, most) ** -rng.random(n)[:, None]


def _plain(rng, sizes=(1, 2, 2, 3, 3, 4, 5, 6)):
    """Half of the starts are within one first step of the optimum."""
    n = rng.choice(sizes)
    matrix, profile = _stretch(rng, n, 30), PROFILES[rng.integers(len(PROFILES))]
    optimum, box = rng.uniform(-2, 2, n), np.full(n, BOX)
    problem = Problem(rng, optimum, optimum, lambda d: profile(d @ matrix.T).sum(axis=-1), np.zeros(n), -box, box)
    distance = _between(rng, 0.02, 1) if rng.random() < 0.5 else rng.uniform(1, 3)
    problem.start = optimum + distance * problem.direction()
    problem.level = rng.choice([0, 1, -10])
    if rng.random() < 0.5:  # as a study does, whose numbers are written with all their digits
        problem.arguments["rounding"] = lambda x: np.array([float(f"{value:.15g}") for value in x])
    return problem


def _ellipsoid(problem, normal, holds_start):
    """A function that is negative inside an ellipsoid that touches the optimum, with this outward normal there."""
    matrix, away = (
        _stretch(problem.rng, problem.n, 3) / _between(problem.rng, 1, 10) ** 0.5,
        problem.start - problem.optimum,
    )
    if holds_start:
        matrix = matrix * min(1, np.sqrt(-1.7 * normal @ away) / np.linalg.norm(matrix @ away))
    return lambda x: normal @ (x - problem.optimum) + ((matrix @ (x - problem.optimum)) ** 2).sum() / 2


def near_a_failing_half_space(problem):
    normal, optimum = problem.direction(), problem.optimum
    offset = max(normal @ (problem.start - optimum), 0) + _between(problem.rng, 1e-3, 0.5)
    problem.failures.append(lambda x: normal @ (x - optimum) > offset)


def on_a_failing_half_space(problem):
    normal, optimum = problem.outward(), problem.optimum
    problem.failures.append(lambda x: normal @ (x - optimum) > 0)
    problem.press_against(normal)


def where_two_failing_half_spaces_meet(problem):
    on_a_failing_half_space(problem)
    on_a_failing_half_space(problem)


def on_a_curved_failing_region(problem):
    normal = problem.outward()
    outside = _ellipsoid(problem, normal, holds_start=True)
    problem.failures.append(lambda x: outside(x) > 0)
    problem.press_against(normal)


def failing_islands(problem):
    """The first lies between the start and the optimum."""
    rng, ends = problem.rng, np.array([problem.start, problem.optimum])
    centres = [ends.mean(axis=0), *(ends[k % 2] + rng.uniform(0.3, 1.5) * problem.direction() for k in range(4))]
    for centre in centres[: rng.integers(1, 6)]:
        radius = rng.uniform(0.3, 0.95) * np.linalg.norm(ends - centre, axis=1).min()
        problem.failures.append(lambda x, centre=centre, radius=radius: np.linalg.norm(x - centre) < radius)


def random_failures(problem):
    """Of 10 to 40% of the points, but for the start."""
    rate = problem.rng.uniform(0.1, 0.4)

    def fails(x):
        is_start = np.allclose(x, problem.start, rtol=1e-13, atol=0)
        return not is_start and np.random.default_rng(zlib.crc32(x.tobytes())).random() < rate

    problem.failures.append(fails)


def corners_and_walls(problem):
    """The start lies on some or all of its bounds, and the optimum on some."""
    rng, n = problem.rng, problem.n
    for axis in np.flatnonzero(rng.random(n) < 0.4):
        problem.high[axis] = problem.optimum[axis]
        problem.press_against(np.eye(n)[axis])
    walls = np.where(rng.random(n) < 0.5, problem.low, problem.high)
    on_wall = (rng.random(n) < rng.choice([0.5, 1])) | (np.arange(n) == 0)
    problem.start = np.where(on_wall, walls, problem.start.clip(problem.low, problem.high))
    if (problem.start == problem.optimum).all():
        problem.start[0] = problem.low[0]


def a_narrow_quartic_valley(problem):
    """Steep walls, whose far runs tell a model little of the floor."""
    matrix, steepness = _stretch(problem.rng, problem.n, 30), _between(problem.rng, 1, 100)
    problem.bowl = lambda d: (d**2).sum(axis=-1) + steepness * (((d @ matrix.T) ** 2).sum(axis=-1)) ** 2


def beside_walls(problem):
    """The optimum lies just inside some bounds, and the start on them."""
    rng, start = problem.rng, problem.optimum + problem.rng.uniform(1, 3) * problem.direction()
    for axis in np.flatnonzero((rng.random(problem.n) < 0.4) | (np.arange(problem.n) == 0)):
        problem.low[axis] = start[axis] = problem.optimum[axis] - _between(rng, 0.03, 1)
    problem.start = start


def thin_band(problem):
    """Of a width from 1e-9 to 1e-2: between two planes, the same as one `abs`, or between two ellipsoids."""
    rng, normal, optimum = problem.rng, problem.direction(), problem.optimum
    width, kind = _between(rng, 1e-9, 1e-2), rng.integers(3)
    level, away = normal @ optimum, problem.start - optimum
    problem.start = problem.start - (normal @ away + width / 2) * normal
    if kind == 0:
        band = LinearConstraint([normal], level - width, level)
    elif kind == 1:
        band = NonlinearConstraint(lambda x: abs(normal @ x - level + width / 2), -np.inf, width / 2)
    else:  # the optimum is that of the outer one
        band = NonlinearConstraint(_ellipsoid(problem, normal, holds_start=False), -width, 0)
    problem.arguments["constraints"] = band
    problem.press_against(normal)


def parameter_constraints(problem):
    normals = np.array([problem.outward() for _ in range(problem.rng.integers(1, problem.n + 1))])
    problem.arguments["constraints"] = LinearConstraint(normals, ub=normals @ problem.optimum)
    for normal in normals:
        problem.press_against(normal)


def grid(problem):
    """Whole numbers or halves; for half of the problems with a limit on their sum."""
    rng, n = problem.rng, problem.n
    spacing = rng.choice([0.5, 1]) if n < 5 else 1
    points = np.array(list(itertools.product(np.arange(-BOX, BOX + spacing, spacing), repeat=n)))
    problem.arguments["rounding"] = lambda x: np.round(x / spacing) * spacing
    if rng.random() < 0.5 and not problem.output_constraints:
        most = np.round(problem.optimum.sum() - rng.uniform(0, 3))
        problem.arguments["constraints"] = LinearConstraint([np.ones(n)], ub=most)
        points = points[points.sum(axis=1) <= most]
    for limit in problem.output_constraints:
        points = points[limit(points) <= 0]
    _on_points(problem, points, spacing)


def _on_points(problem, points, spacing):
    """Only these points of a grid are feasible."""
    heights = problem.height(points)
    problem.lowest = heights.min()

    def has_a_better_neighbour(x):
        """One step away, along one parameter or two."""
        steps = abs(points - x) / spacing
        return bool(((steps.max(axis=1) <= 1) & (steps.sum(axis=1) <= 2) & (heights < problem.height(x) - 1e-12)).any())

    problem.is_refuted_at = has_a_better_neighbour
    others = points[heights > problem.lowest]
    problem.start = others[np.linalg.norm(others - problem.start, axis=1).argmin()]


def a_limit_on_an_output(problem):
    """One that many points of a grid meet."""
    normal, optimum = problem.outward(), problem.optimum
    problem.output_constraints.append(lambda x: (x - optimum) @ normal + 0.02 * ((x - optimum) ** 2).sum(axis=-1))
    problem.press_against(normal)


def one_whole_number(problem):
    """The first variable; the others are continuous."""

    def lowest_at(whole):
        box = [(whole, whole), *[(-BOX, BOX)] * (problem.n - 1)]
        return minimize(problem.height, problem.optimum, method="SLSQP", bounds=box, options={"ftol": 1e-15}).fun

    problem.arguments["rounding"] = lambda x: np.append(np.round(x[0]), x[1:])
    problem.lowest = min(lowest_at(np.floor(problem.optimum[0])), lowest_at(np.ceil(problem.optimum[0])))
    problem.start = problem.optimum + 3 * problem.direction()


def five_decimals(problem):
    problem.arguments["rounding"] = lambda x: x.round(5)
    problem.start = (problem.optimum + 3 * (away := problem.start - problem.optimum) / np.linalg.norm(away)).round(5)


def printed_to_six_decimals(problem):
    """From so far away that they suffice, and with failures of either kind."""
    away = problem.start - problem.optimum
    problem.decimals, problem.start = 6, problem.optimum + 3 * away / np.linalg.norm(away)
    (on_a_failing_half_space if problem.rng.random() < 0.5 else random_failures)(problem)


def residuals(problem):
    """Linear ones, and one convex and positive. More than half of the fits leave a remainder."""
    rng, n = problem.rng, problem.n
    basis = np.linalg.qr(rng.standard_normal((n + rng.integers(1, 20), n + 1))).Q
    matrix, remainder = basis[:, :n] @ _stretch(rng, n, 100), basis[:, n] * rng.choice([0, 0.01, 1])
    problem.residuals = lambda d: np.append(matrix @ d + remainder, 0.3 * problem.bowl(d))


def bad_scaling(problem):
    """Units from 1e-6 to 1e6, an objective times 1e-12 to 1e12, and first steps wrong by up to 1,000 each way."""
    rng, n = problem.rng, problem.n
    problem.units, problem.factor = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-12, 12)
    problem.low, problem.high = np.full(n, -np.inf), np.full(n, np.inf)
    problem.arguments["radius"] = problem.units * 10 ** rng.uniform(-3, rng.choice([0, 1, 3]), n)


def output_constraints(problem):
    """Planes and ellipsoids, some active at the optimum; the start may violate them."""
    rng, optimum = problem.rng, problem.optimum
    for index in range(rng.integers(1, min(problem.n, 3) + 1)):
        normal, size = problem.direction(), 10 ** rng.uniform(-3, 3)
        slack = 0 if index == 0 or rng.random() < 0.5 else _between(rng, 0.01, 1)
        curved = _ellipsoid(problem, normal, holds_start=False)
        limit = curved if rng.random() < 0.6 else lambda x, normal=normal: normal @ (x - optimum)
        problem.output_constraints.append(lambda x, limit=limit, size=size, slack=slack: size * (limit(x) - slack))
        if not slack:
            problem.press_against(normal)


def linear_equalities(problem):
    """Up to n - 1, in either of SciPy's forms. The optimum lies on some bounds, and the start off the equalities."""
    rng, n = problem.rng, problem.n
    normals = np.array([problem.direction() for _ in range(rng.integers(1, n))])
    sides = normals @ problem.optimum
    forms = LinearConstraint(normals, sides, sides), {"type": "eq", "fun": lambda x: normals @ x - sides}
    problem.arguments["constraints"] = forms[rng.integers(2)]
    for normal in normals:
        problem.press_against(normal)
    inward = null_space(normals) @ rng.standard_normal(n - len(normals))
    for axis in np.flatnonzero(rng.random(n) < 0.25):
        (problem.low if inward[axis] > 0 else problem.high)[axis] = problem.optimum[axis]
        problem.press_against(-np.sign(inward[axis]) * np.eye(n)[axis])
    problem.start = problem.optimum + rng.uniform(1, 3) * inward / np.linalg.norm(inward) + 0.1 * normals[0]


def an_equality_on_a_grid(problem):
    """Whole numbers or halves, whose sum is given; for half of the problems a weighted sum, which leaves gaps."""
    rng, n = problem.rng, problem.n
    spacing, weights = rng.choice([0.5, 1]) if n < 5 else 1, rng.integers(1, 6, n) if rng.random() < 0.5 else np.ones(n)
    points = np.array(list(itertools.product(np.arange(-BOX, BOX + spacing, spacing), repeat=n)))
    side = weights @ problem.optimum.round()
    problem.arguments["constraints"] = LinearConstraint(weights, side, side)
    problem.arguments |= {"integrality": True} if spacing == 1 else {"rounding": lambda x: np.round(2 * x) / 2}
    _on_points(problem, points[points @ weights == side], spacing)


def curved_equalities(problem):
    """An ellipsoid, for half of the problems cut by a plane."""
    normal, optimum = problem.direction(), problem.optimum
    problem.arguments["constraints"] = [{"type": "eq", "fun": _ellipsoid(problem, normal, holds_start=False)}]
    problem.press_against(normal)
    if problem.n > 2 and problem.rng.random() < 0.5:
        across = problem.direction()
        problem.arguments["constraints"].append(LinearConstraint(across, across @ optimum, across @ optimum))
        problem.press_against(across)


def output_equalities(problem, decimals=16):
    """Planes, and perhaps one ellipsoid, as the bands that `tell` makes of them. The optimum lies on their edges."""
    rng, optimum = problem.rng, problem.optimum
    for index in range(rng.integers(1, min(problem.n, 4))):
        normal, size = problem.direction(), 10 ** rng.uniform(-1, 2)
        curved = _ellipsoid(problem, normal, holds_start=False)
        limit = curved if index == 0 and rng.random() < 0.6 else lambda x, normal=normal: normal @ (x - optimum)

        def upper(x, limit=limit, size=size):
            return round(size * limit(x), decimals)

        problem.output_constraints += [upper, lambda x, upper=upper: -upper(x) - 2 * EQUALITY_TOLERANCE]
        problem.press_against(normal)


def output_equalities_with_five_decimals(problem):
    away = problem.start - problem.optimum
    problem.start = problem.optimum + 3 * away / np.linalg.norm(away)
    output_equalities(problem, decimals=5)


def kinks(problem):
    """Creases that meet at the optimum, hidden inside the one number that the optimizer is told."""
    smooth, normals = problem.bowl, np.array([problem.direction() for _ in range(problem.rng.integers(1, 3))])
    problem.bowl = lambda d: smooth(d) + abs(d @ normals.T).sum(axis=-1)


SEVERAL = (2, 2, 3, 3, 4, 5)
# Each family's traits, and the numbers of variables if not the usual ones.
FAMILIES = {
    "near a failing half-space": ([near_a_failing_half_space],),
    "on a failing half-space": ([on_a_failing_half_space],),
    "where two failing half-spaces meet": ([where_two_failing_half_spaces_meet], SEVERAL),
    "on a curved failing region": ([on_a_curved_failing_region], SEVERAL),
    "failing islands": ([failing_islands],),
    "random failures": ([random_failures],),
    "corners and walls": ([corners_and_walls],),
    "a steep valley beside walls": ([a_narrow_quartic_valley, beside_walls], SEVERAL),
    "corners and random failures": ([corners_and_walls, random_failures],),
    "constraints on parameters": ([parameter_constraints],),
    "thin bands": ([thin_band], SEVERAL),
    "grids": ([grid], (1, *SEVERAL)),
    "grids with an output constraint": ([a_limit_on_an_output, grid], SEVERAL),
    "one whole number": ([one_whole_number], SEVERAL),
    "uneven lists": ([uneven_lists], (1, *SEVERAL)),
    "uneven lists with an output constraint": ([a_limit_on_an_output, uneven_lists], SEVERAL),
    "whole and real numbers": ([whole_and_real], SEVERAL),
    "whole and real numbers with an output constraint": ([a_limit_on_an_output, whole_and_real], SEVERAL),
    "choices": ([choices], (1, 1, 2, 2, 3, 4)),
    "five decimals near failures": ([five_decimals, near_a_failing_half_space],),
    "six printed decimals and failures": ([printed_to_six_decimals],),
    "residuals": ([residuals],),
    "residuals near failures": ([residuals, near_a_failing_half_space],),
    "bad scaling": ([bad_scaling],),
    "output constraints": ([output_constraints],),
    "output constraints and random failures": ([output_constraints, random_failures],),
    "linear equalities": ([linear_equalities], (*SEVERAL, 6)),
    "an equality on a grid": ([an_equality_on_a_grid], SEVERAL),
    "curved equalities": ([curved_equalities], SEVERAL),
    "output equalities": ([output_equalities], SEVERAL),
    "output equalities with five decimals": ([output_equalities_with_five_decimals], SEVERAL),
    "kinks": ([kinks], (1, *SEVERAL)),
}


def make_problem(family, seed, families=FAMILIES):
    traits, *sizes = families[family]
    problem = _plain(np.random.default_rng([zlib.crc32(family.encode()), seed]), *sizes)
    for trait in traits:
        trait(problem)
    return problem


class Audit(NamedTuple):
    family: str
    seed: int
    n: int
    workers: int
    runs: int
    left: float  # the share of the gap, from the start to the optimum, that the best feasible run leaves
    converged: bool
    reason: str
    is_refuted: bool
    solved_after: int  # runs; all of them, if it is not solved

    @property
    def is_solved(self):
        return self.left <= SHARE_OF_GAP

    @property
    def is_false(self):
        """Every problem here has feasible points."""
        return self.reason == "infeasible" or (self.converged and not self.is_solved and self.is_refuted)


def audit(case, families=FAMILIES, runs_per_variable=RUNS_PER_VARIABLE, **arguments):
    """With the default settings. Odd seeds have 8 workers, and every other one of those has uneven durations."""
    family, seed = case
    problem, workers = make_problem(family, seed, families), 8 if seed % 2 else 1
    optimizer, rng = (
        Optimizer(**problem.optimizer_arguments(), workers=workers, seed=seed, **arguments),
        np.random.default_rng(seed),
    )
    durations = (lambda: rng.lognormal(0, UNEVEN_SIGMA)) if seed % 4 == 3 else None
    points, heights = [], []
    for _, x, (values, limits) in drive(optimizer, problem.evaluate, workers, np.inf, durations):
        is_feasible = np.isfinite(values).all() and (limits <= 0).all()
        points.append(x / problem.units)
        heights.append(problem.height(x / problem.units) if is_feasible else np.inf)
        if len(heights) == runs_per_variable * (problem.n + 1):
            break
    # An infeasible start may lie below the optimum, or level with it; the bowl alone still measures its distance.
    start = optimizer.start / problem.units
    gap = max(abs(problem.height(start)), problem.bowl(start - problem.optimum) if problem.output_constraints else 0)
    reason = optimizer.reason.name.lower() if optimizer.reason else "budget"
    outcome = len(heights), float(min(heights) / gap), optimizer.converged, reason
    is_refuted = problem.is_refuted_at(points[np.argmin(heights)])
    return Audit(family, seed, problem.n, workers, *outcome, is_refuted, runs_to(heights, SHARE_OF_GAP * gap))


def runs_to(values, target):
    return next((runs for runs, value in enumerate(values, 1) if value <= target), len(values))


def staircase(x, seed):
    """A bowl that is constant on small cells, each with a random lift, as a mesh or a fixed time step gives."""
    cell = np.floor(x * [1000, 100])
    roughness = np.random.default_rng([seed, *(cell + 10**6).astype(int)]).random()
    return 3e4 * (cell[0] / 1000) ** 2 + 5 * (cell[1] / 100 - 1) ** 2 + 0.5 * roughness
