"""`rsdist scatter` beside a direct Monte Carlo, on structural designs: python -m benchmarks.scatter

Each design is optimized, and then its first k parameters scatter by 1%. Parts are judged by the limits, and by limits
that are looser by 2%, as if the design had that margin. Above 20 parameters, SLSQP gives the optimum, and the store has
only that and a first simplex.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.structures import beam, heaters, truss
from benchmarks.runner import print_table
from rsdist.analysis.scatter import ScatterModel
from rsdist.controller.requests import Batch, Closing
from rsdist.controller.status import StudyEnd
from tests.commands import search, study_of

PARTS = 4000
BUDGET = 120
MARGIN = 0.02


def optimum_of(problem):
    scale, size = problem.start, problem.run(problem.start)[0]
    limits = {"type": "ineq", "fun": lambda u: -1e-6 - problem.run(scale * u)[1]}
    bounds = list(zip(problem.low / scale, problem.high / scale, strict=True))
    settings = {"method": "SLSQP", "bounds": bounds, "constraints": limits, "options": {"ftol": 1e-10, "maxiter": 500}}
    found = minimize(lambda u: problem.run(scale * u)[0] / size, np.ones(len(scale)), **settings)
    return np.clip(scale * found.x, problem.low, problem.high)


def rows_of(problem, folder):
    n = len(problem.start)
    first, budget = (problem.start, BUDGET) if n <= 20 else (optimum_of(problem), n + 2)
    ranges = zip(first, problem.low, problem.high, strict=True)
    parameters = {f"x{i}": f"start: {start}, min: {low}, max: {high}" for i, (start, low, high) in enumerate(ranges)}
    outputs = f"{{f: {{after: f}}, g: {{rows: {problem.run(problem.start)[1].size}}}}}"
    study = study_of(folder, parameters, "minimize: f\nconstraints: [g <= 0]", outputs)

    def simulator(**point):
        return dict(zip("fg", problem.run(np.array([point[name] for name in parameters])), strict=True))

    view = search(study, simulator, budget)
    goal = study_of(folder, parameters, f"minimize: f\nconstraints: [g <= 0, g <= {MARGIN}]", outputs).goal
    design, ending = view.evaluations.best, StudyEnd(view.status.state, view.status.reason)
    x = np.array(view.evaluations.point_of(design.run))
    for count in (1, 3, n):
        deviations = 0.01 * x * (np.arange(n) < count)
        named = {name: each for name, each in zip(parameters, deviations, strict=True) if each}
        if points := ScatterModel(view.evaluations, goal, design, named).missing_points():
            batches = iter([Batch(points, "scatter", "")])
            closing = Closing(lambda *_, batches=batches: next(batches, None), ending)
            view = search(study, simulator, view.evaluations.count + len(points), closing=closing)
        modelled = ScatterModel(view.evaluations, goal, design, named).scatter().constraints.values()
        parts = np.random.default_rng(1).normal(x, deviations, (PARTS, n))
        worst = np.array([problem.run(part)[1].max() for part in parts])
        pairs = zip(modelled, (0, MARGIN), strict=True)
        shares = [(1 - each.share, np.mean(worst > limit)) for each, limit in pairs]
        yield [problem.name, count, len(points), shares]


def rows():
    small = truss(4), beam(10), heaters(20)
    for problem in (*small, truss(5, 1, True), truss(10, 2), beam(25), heaters(50), truss(20, 3), beam(50)):
        with tempfile.TemporaryDirectory() as folder:
            for *cells, shares in rows_of(problem, Path(folder)):
                yield [*cells, *("{:.1%}, {:.1%}".format(*pair) for pair in shares)]


if __name__ == "__main__":
    print_table(["design", "k", "new runs", "failing parts: `scatter`, Monte Carlo", "with a margin"], rows())
