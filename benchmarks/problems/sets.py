"""The problem sets, as lists of cases."""

import csv
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.runner import Case
from tests.method.paper_problems import PROBLEMS, gap


def read_table(name):
    with open(Path(__file__).with_name(name), newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def paper_cases(first_seed=0):
    return [
        Case(problem.name, problem.fun, np.array(problem.x0), problem.radius * factor, seed, problem.fmin + 1e-6, 1000)
        for problem in PROBLEMS
        for seed, factor in enumerate((0.5, 1, 2), start=first_seed)
    ]


def gap_cases(share, first_seed=0):
    """The paper's problems at their own radius, to `share` of the gap within 60 (n + 1) runs."""
    return [
        Case(p.name, p.fun, np.array(p.x0), p.radius, first_seed, p.fmin + share * gap(p), 60 * (len(p.x0) + 1))
        for p in PROBLEMS
    ]


def _rotated(fun, x0, rotation, u):
    return fun(x0 + rotation @ u)


def rotated_cases(first_seed=0):
    """The paper's set turned about its start, so that no structure along the parameters' axes is left."""
    cases = []
    for index, case in enumerate(paper_cases(first_seed)):
        rotation = np.linalg.qr(np.random.default_rng(index).standard_normal((len(case.x0),) * 2)).Q
        cases.append(replace(case, fun=partial(_rotated, case.fun, case.x0, rotation), x0=0 * case.x0))
    return cases


@cache
def s2mpj(name):
    from optiprofiler.problem_libs.s2mpj import s2mpj_load  # only these sets need the package

    return s2mpj_load(name)


def start_sizes(name):
    return np.where(s2mpj(name).x0 == 0, 1, abs(s2mpj(name).x0))


def in_start_sizes(name, u):
    return s2mpj(name).fun(s2mpj(name).x0 + start_sizes(name) * u)


def cutest_cases(first_seed=0, table="cutest.tsv"):
    return [
        Case(name, partial(in_start_sizes, name), np.zeros(n), 0.3, seed, target, 100 * (n + 1))
        for name, n, target in ((row["problem"], int(row["n"]), float(row["target"])) for row in read_table(table))
        for seed in (first_seed, first_seed + 1)
    ]
