"""The local and the global search on configs/stubs, with the real ngspice: python -m benchmarks.trapped [SEEDS]"""

import sys
from dataclasses import replace

from benchmarks.runner import drive, print_table
from benchmarks.simulators import CONFIGS, simulate
from rsdist.study import load_study
from tests.method.solving import optimizer_on


def least_reflected(study, search, seed):
    """With the study's own workers, budget and stopping test."""
    problem = replace(study.problem, search=search, method=study.problem.method | {"seed": seed})
    rounds = problem.max_evals / problem.workers
    runs = drive(optimizer_on(problem.new_engine()), lambda x: simulate(study, x).values, problem.workers, rounds)
    return min(float(value) for _, _, value in runs)


if __name__ == "__main__":
    stubs, seeds = load_study(CONFIGS / "stubs/study.yaml"), range(int(sys.argv[1]) if sys.argv[1:] else 5)
    rows = ([seed, *(f"{least_reflected(stubs, each, seed):.4f}" for each in ("local", "global"))] for seed in seeds)
    print_table(["seed", "local", "global"], rows)
