"""Small problems with known answers, each a random combination of rsdist's features.

Most faults need two features at once, such as an equality and a whole number. A few hundred draws cover the pairs.
Every function is of u, which is x scaled to [0, 1]. A change to the order of the draws changes what each seed means.
"""

import itertools
import zlib
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

CHANCES = {"inequality": 0.3, "linear equality": 0.25, "curved equality": 0.1, "limit": 0.35, "output equality": 0.2}
ON_X = ("inequality", "linear equality", "curved equality")
ON_OUTPUTS = {"limit": "constraints", "output equality": "equalities"}  # with the name under which each is told
TOLERANCES = dict(zip(CHANCES, (1e-9, 1e-7, 2e-8, 0, 1e-4), strict=True))
MOST_CHOICES = MOST_OBJECTIVES = 4


def is_equality(name):
    return name.endswith(" equality")


@dataclass(frozen=True)
class Variable:
    kind: str
    low: float
    high: float
    levels: np.ndarray | None = None


def draw_variable(kind, rng):
    if kind == "fixed":
        return Variable(kind, 1.5, 1.5)
    if kind == "real":
        size = 10.0 ** rng.integers(-2, 3)
        low = round(rng.uniform(-2, 1), 1) * size
        return Variable(kind, low, low + 3 * size)
    if kind == "log":
        low = 10.0 ** rng.integers(-3, 1)
        return Variable(kind, low, low * 10.0 ** rng.integers(1, 4))
    if kind == "listed":
        levels = np.round(np.cumsum(rng.uniform(0.2, 1.5, rng.integers(2, 6))), 2)
    else:
        low = {"whole": int(rng.integers(-3, 4)), "choice": 0, "log whole": 1}[kind]
        levels = low + np.arange(rng.integers(1, MOST_CHOICES if kind == "choice" else 8) + 1.0)
    return Variable(kind, float(levels[0]), float(levels[-1]), levels)


class Box:
    """Two to four variables of any kinds."""

    def __init__(self, rng):
        self.n = n = int(rng.integers(2, 5))
        pool = ["real", "real", "log"] + ["whole", "whole", "listed", "choice", "log whole"] * (rng.random() < 0.65)
        self.kinds = [str(rng.choice(pool)) for _ in range(n)]
        if n > 2 and rng.random() < 0.15:
            self.kinds[-1] = "fixed"
        variables = [draw_variable(kind, rng) for kind in self.kinds]
        self.low, self.high = np.array([(each.low, each.high) for each in variables]).T
        self.widths = np.where(self.high > self.low, self.high - self.low, 1)
        self.levels = {index: each.levels for index, each in enumerate(variables) if each.levels is not None}
        self.is_log, self.is_real = self.are("log", "log whole"), self.are("real", "log")
        self.choices, self.is_ordered = np.flatnonzero(self.are("choice")), ~self.are("choice")
        self._origin = self._straightened(self.low)
        self._spans = self._straightened(self.high) - self._origin

    def are(self, *kinds):
        return np.isin(self.kinds, kinds)

    def _straightened(self, x):
        return np.log(x, out=np.array(x, dtype=float), where=self.is_log)

    def to_unit(self, x):
        return (self._straightened(x) - self._origin) / np.where(self._spans > 0, self._spans, 1)

    def from_unit(self, u):
        values = self._origin + u * self._spans
        return np.exp(values, out=values, where=self.is_log).clip(self.low, self.high)

    def draw_point(self, rng):
        x = self.from_unit(rng.uniform(0.1, 0.9, self.n))
        for index, levels in self.levels.items():
            x[index] = rng.choice(levels)
        return x

    def holds(self, x):
        is_on_levels = all(x[index] in levels for index, levels in self.levels.items())
        return is_on_levels and bool(((self.low <= x) & (x <= self.high)).all())

    def with_all_levels(self, x):
        """x with each combination of the discrete variables' values."""
        for combination in itertools.product(*self.levels.values()):
            changed = x.copy()
            changed[list(self.levels)] = combination
            yield changed

    def neighbours(self, x):
        """One level away along one variable, or with one other choice."""
        for index, levels in self.levels.items():
            rank = int(np.flatnonzero(levels == x[index])[0])
            for level in levels if index in self.choices else levels[max(rank - 1, 0) : rank + 2]:
                yield np.where(np.arange(self.n) == index, level, x)

    def arguments(self):
        listed = {index: self.levels[index].tolist() for index in np.flatnonzero(self.are("listed")).tolist()}
        return {
            "bounds": list(zip(self.low, self.high, strict=True)),
            "scale": ["log" if each else "linear" for each in self.is_log],
            "integrality": self.are("whole", "log whole"),
            "values": listed,
            "categorical": self.choices.tolist(),
        }


class PairProblem:
    """A convex quadratic that each choice shifts and lifts, constraints that `inside` meets, and how to search it."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.box = Box(self.rng)
        self.inside, self.x0 = self.box.draw_point(self.rng), self.box.draw_point(self.rng)
        self._draw_objectives(self.rng, self.box.n)
        self._draw_search(self.rng)
        self._draw_constraints(self.rng, self.box)
        self.least = cache(self._least)

    def _draw_objectives(self, rng, n):
        self._centres = rng.uniform(-0.1, 1.1, (MOST_OBJECTIVES, n))
        self._matrix = np.eye(n) + 0.3 * rng.normal(size=(n, n))
        self._shifts, self._lifts = 0.15 * rng.normal(size=(n, MOST_CHOICES, n)), rng.uniform(0, 0.3, (n, MOST_CHOICES))

    def _draw_search(self, rng):
        self.goal = str(rng.choice(["objective"] * 3 + ["residuals", "objectives"]))
        count = int(rng.choice([2, 2, 3]))
        self.objectives = count if self.goal == "objectives" else 1
        self.search = "global" if self.objectives == 1 and rng.random() < 0.25 else "local"
        self.budget = 45 if self.objectives > 1 else 60 if self.search == "global" else 250
        self.workers = int(rng.choice([1, 8]))
        self.is_resumed = rng.random() < 0.4
        self.uses_minimize = self.workers == 1 and rng.random() < 0.6
        self.noise = 1e-3 if rng.random() < 0.15 else 0
        self.failures = str(rng.choice(["", "", "", "scattered failures", "failing region"]))
        self.unit = 10.0 ** rng.integers(-3, 4)

    def _draw_constraints(self, rng, box):
        names = {name for name, chance in CHANCES.items() if rng.random() < chance}
        has_room = (~box.are("choice", "fixed")).sum() >= 2
        for name in ("curved equality", "output equality"):  # each needs a real variable to meet it with
            if box.is_real.sum() < sum(map(is_equality, names)) or not has_room:
                names.discard(name)
        self.constraints = sorted(names if has_room else names - {"linear equality", "inequality"})
        inequality, self._curved, self._output, self._failing = rng.normal(size=(4, box.n)) * box.is_ordered
        self._inequality = inequality / box.widths
        self._equality = rng.choice([-1, 1, 1, 2], box.n) * box.is_ordered / np.where(box.is_real, box.widths, 1)
        self._inside_u = box.to_unit(self.inside)
        self._ball = self._inside_u + 0.2 * rng.normal(size=box.n)
        self._room = box.is_ordered @ (self._inside_u - self._ball) ** 2 + rng.uniform(0.01, 0.15)

    @cached_property
    def features(self):
        flags = {"resumed": self.is_resumed, "noise": self.noise, self.failures: self.failures}
        search = ["minimize" if self.uses_minimize else "Optimizer", self.goal, self.search, f"{self.workers} at once"]
        return [*search, *sorted(set(self.box.kinds)), *self.constraints, *filter(flags.get, flags)]

    def residuals(self, x, objective=0):
        box, made = self.box, x[self.box.choices].round().astype(int)
        offsets = box.to_unit(x) - self._centres[objective] - self._shifts[box.choices, made].sum(axis=0)
        residuals = self._matrix @ (offsets * box.is_ordered)
        lift = self._lifts[box.choices, (made + objective) % MOST_CHOICES].sum()
        return np.append(residuals, np.sqrt(lift)) if len(made) else residuals

    def cost(self, x, objective=0):
        """Without noise or unit. It is about 0.5 at a random point."""
        return float((self.residuals(x, objective) ** 2).sum())

    def constraint(self, name, x):
        if name == "inequality":
            return float(self._inequality @ (x - self.inside) - 0.05)
        if name == "linear equality":
            return float(self._equality @ (x - self.inside))
        if name == "limit":
            return float(self.box.is_ordered @ (self.box.to_unit(x) - self._ball) ** 2 - self._room)
        moved = self.box.to_unit(x) - self._inside_u
        return float((self._curved if name == "curved equality" else self._output) @ (moved + 0.2 * moved**2))

    def violation(self, x, among=CHANCES):
        values = {name: self.constraint(name, x) for name in self.constraints if name in among}
        excesses = ((abs(value) if is_equality(name) else value) - TOLERANCES[name] for name, value in values.items())
        return max(excesses, default=0)

    def fails_at(self, x, start):
        """Never at the start. A failing region leaves out the optimum and `inside` too."""
        if self.failures == "failing region":
            heights = [self._failing @ self.box.to_unit(each) for each in (x, start, self.least()[1], self.inside)]
            return heights[0] > max(heights[1:]) + 0.1
        return bool(self.failures) and zlib.crc32(x.tobytes()) % 10 == 0 and not np.array_equal(x, start)

    def simulate(self, x):
        """What the goal is told."""
        if self.goal == "residuals":
            residuals = self.residuals(x)
            return (residuals + self.noise * self.rng.normal(size=len(residuals))) * self.unit**0.5
        costs = [self.cost(x, objective) for objective in range(self.objectives)]
        values = (costs + self.noise * self.rng.normal(size=self.objectives)) * self.unit
        return values if self.objectives > 1 else values[0]

    def output_constraints(self, x):
        return {told: [self.constraint(name, x)] for name, told in ON_OUTPUTS.items() if name in self.constraints}

    def arguments(self):
        """Those that `minimize` and `Optimizer` share."""
        side = self._equality @ self.inside
        on_x = {
            "inequality": LinearConstraint([self._inequality], ub=self._inequality @ self.inside + 0.05),
            "linear equality": LinearConstraint([self._equality], side, side),
            "curved equality": NonlinearConstraint(lambda x: self.constraint("curved equality", x), 0, 0),
        }
        constraints = [each for name, each in on_x.items() if name in self.constraints]
        return self.box.arguments() | {"constraints": constraints, "search": self.search, "seed": self.seed}

    def polished(self, x, objective=0, among=CHANCES):
        """The best point that SLSQP finds with the discrete values of x; None if that breaks a constraint."""
        box, u = self.box, self.box.to_unit(x)

        def point(reals):
            u[box.is_real] = reals
            return np.where(box.is_real, box.from_unit(u), x)

        def side(name):
            kind, margin = ("eq", 0) if is_equality(name) else ("ineq", 1e-7)
            return {"type": kind, "fun": lambda reals: -self.constraint(name, point(reals)) - margin}

        found = x
        if box.is_real.any():
            solved = minimize(
                lambda reals: self.cost(point(reals), objective),
                u[box.is_real],
                method="SLSQP",
                bounds=[(0, 1)] * box.is_real.sum(),
                constraints=[side(name) for name in self.constraints if name in among],
                options={"ftol": 1e-10, "maxiter": 30},
            )
            found = point(solved.x)
        return found if self.violation(found, among) <= 1e-7 else None

    def _least(self, objective=0):
        """The least cost and its place, over every combination of levels that could be better."""
        box, best = self.box, (self.cost(self.inside, objective), self.inside)
        columns = self._matrix[:, box.is_real]
        beyond_reals = np.eye(box.n) - columns @ np.linalg.pinv(columns)

        def floor(x):
            residuals = self.residuals(x, objective)
            return ((beyond_reals @ residuals[: box.n]) ** 2).sum() + (residuals[box.n :] ** 2).sum()

        # A curved equality may leave several pieces, and so may a linear one on a log scale.
        has_pieces = box.is_real.any() and any(map(is_equality, self.constraints))
        elsewhere = [box.from_unit(u) for u in np.random.default_rng(0).random((4 * has_pieces, box.n))]
        for x in sorted(box.with_all_levels(self.inside), key=floor):
            if floor(x) >= best[0] or (first := self.polished(x, objective)) is None:
                continue
            others = (self.polished(np.where(box.is_real, each, x), objective) for each in elsewhere)
            costs = [(self.cost(each, objective), each) for each in (first, *others) if each is not None]
            best = min([best, *costs], key=lambda each: each[0])
        return best
