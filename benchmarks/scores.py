"""rsdist beside its peers, and their data profiles: python -m benchmarks.scores [PLOT.png]"""

import sys
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.problems.kinked import kinked_cases
from benchmarks.problems.sets import cutest_cases, paper_cases, read_table, rotated_cases
from benchmarks.runner import cost, in_parallel, print_table, score, solved

SOLVERS = {
    "rsdist": cost,
    "COBYQA": peers.cobyqa,
    "Nelder-Mead": peers.nelder_mead,
    "L-BFGS-B": peers.batched_lbfgsb,
    "CMA-ES": peers.cma_es,
}
SEQUENTIAL = ("COBYQA", "Nelder-Mead")
RECORDED = {"UOBYQA": "uobyqa", "NEWUOA": "newuoa", "lq-CMA-ES": "lq-cma", "Py-BOBYQA": "pybobyqa", "NOMAD": "nomad"}
SETS = {
    "paper": (paper_cases, "paper_peers.tsv", (1, 4, 8, 16)),
    "CUTEst": (cutest_cases, "cutest.tsv", (1, 8)),
    "paper, rotated": (rotated_cases, None, (1, 8)),
    "held out": (partial(cutest_cases, table="held_out.tsv"), None, (1, 8)),
    "kinked": (kinked_cases, None, (1, 8)),
}


def recorded_costs(table, count):
    """Peers that are not run here, from their recorded costs; one run of a problem stands for each of its cases."""
    rows = read_table(table) if table else []
    for name, column in RECORDED.items():
        if rows and column in rows[0]:
            costs = [None if cell == "-" else int(cell) for row in rows for cell in row[column].split(",")]
            yield f"{name} (recorded)", [value for value in costs for _ in range(count // len(costs))]


def measure(cases, table, workers):
    names = [name for name in SOLVERS if workers == 1 or name not in SEQUENTIAL]
    costs = {name: in_parallel(partial(SOLVERS[name], workers=workers), cases) for name in names}
    return costs | dict(recorded_costs(table if workers == 1 else None, len(cases)))


def rows(results):
    for name, (make_cases, table, worker_counts) in SETS.items():
        cases = make_cases()
        for workers in worker_counts:
            results[name, workers] = cases, measure(cases, table, workers)
            for solver, costs in results[name, workers][1].items():
                yield name, workers, solver, score(cases, costs, workers), solved(costs)
    costs = in_parallel(partial(cost, workers=8, uneven=True), paper_cases())
    yield "paper, uneven durations", 8, "rsdist", score(paper_cases(), costs, 8), solved(costs)


def plot_data_profiles(results, path):
    """More and Wild (2009): the share of runs solved against the cost in simplex gradients."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    colours = {name: f"C{index}" for index, name in enumerate([*SOLVERS, "UOBYQA (recorded)"])}
    panels = [(name, workers) for workers in (1, 8) for name in ("paper", "CUTEst")]
    for axes, (name, workers) in zip(figure.subplots(2, 2, sharey=True).flat, panels, strict=True):
        cases, by_solver = results[name, workers]
        budgets = np.geomspace(1 / workers, 100 / min(workers, 4), 200)
        for solver in filter(by_solver.__contains__, colours):
            spent = [
                (value or np.inf) / (len(case.x0) + 1) for case, value in zip(cases, by_solver[solver], strict=True)
            ]
            shares = np.less_equal.outer(spent, budgets).mean(axis=0)
            axes.step(
                budgets, shares, color=colours[solver], label=solver, linewidth=2.5 if solver == "rsdist" else 1.2
            )
        unit = "runs" if workers == 1 else "rounds"
        axes.set(
            xscale="log", xlabel=f"{unit} / (n + 1)", ylabel="share solved", title=f"{name} set, workers: {workers}"
        )
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    measured = {}
    print_table(["set", "workers", "solver", "score", "solved"], rows(measured))
    if sys.argv[1:]:
        plot_data_profiles(measured, sys.argv[1])
