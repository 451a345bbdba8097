"""`rsdist scatter` beside a direct Monte Carlo, on structural designs: python -m benchmarks.scatter

Each design is optimized, and then its first k parameters scatter by 1%.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.problems.structures import beam, heaters, truss
from benchmarks.runner import print_table
from rsdist.analysis.scatter import ScatterModel
from rsdist.controller.requests import Batch, Closing
from rsdist.controller.status import StudyEnd
from tests.commands import search, study_of

PARTS = 4000
BUDGET = 120


def rows_of(problem, folder):
    ranges = zip(problem.start, problem.low, problem.high, strict=True)
    parameters = {f"x{i}": f"start: {start}, min: {low}, max: {high}" for i, (start, low, high) in enumerate(ranges)}
    outputs = f"{{f: {{after: f}}, g: {{rows: {problem.run(problem.start)[1].size}}}}}"
    study = study_of(folder, parameters, "minimize: f\nconstraints: [g <= 0]", outputs)

    def simulator(**point):
        return dict(zip("fg", problem.run(np.array([point[name] for name in parameters])), strict=True))

    view = search(study, simulator, BUDGET)
    design, ending = view.evaluations.best, StudyEnd(view.status.state, view.status.reason)
    x = np.array(view.evaluations.point_of(design.run))
    for count in (1, 3, len(x)):
        deviations = 0.01 * x * (np.arange(len(x)) < count)
        named = dict(zip(list(parameters)[:count], deviations, strict=False))
        if points := ScatterModel(view.evaluations, study.goal, design, named).missing_points():
            batches = iter([Batch(points, "scatter", "")])
            closing = Closing(lambda *_, batches=batches: next(batches, None), ending)
            view = search(study, simulator, view.evaluations.count + len(points), closing=closing)
        modelled = ScatterModel(view.evaluations, study.goal, design, named).scatter().share
        parts = np.random.default_rng(1).normal(x, deviations, (PARTS, len(x)))
        direct = np.mean([problem.run(part)[1].max() <= 0 for part in parts])
        yield [problem.name, count, len(points), 100 * (1 - modelled), float(100 * (1 - direct))]


def rows():
    for problem in (truss(4), beam(10), heaters(20)):
        with tempfile.TemporaryDirectory() as folder:
            yield from rows_of(problem, Path(folder))


if __name__ == "__main__":
    print_table(["design", "k", "new runs", "failing parts by `scatter`, %", "by Monte Carlo, %"], rows())
