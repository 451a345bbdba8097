"""The example studies on their real simulators: python -m benchmarks.simulators [--seeds N] [diode beam airfoil]"""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.runner import drive, in_parallel, print_table
from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE
from rsdist.study import load_study
from tests.method.solving import optimizer_on

CONFIGS = Path(__file__).parents[1] / "configs"
# In the sign that is minimized. Diode and beam: 1e-5 of the gap from the start to the best value known.
TARGETS = {"diode": 1e-5 * 255.33624, "beam": 16.511682 + 1e-5 * (21.98 - 16.511682), "airfoil": -161.0}


def simulate(study, x):
    """The study's assessment of one run, or None if it failed."""
    parameters = study.problem.encoding.decode(x)
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        command = study.simulator.prepare(study.placeholders.values(parameters), directory)
        with open(directory / STDOUT_FILE, "wb") as out, open(directory / STDERR_FILE, "wb") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            done = subprocess.run(["timeout", "30", "sh", "-c", command], cwd=directory, **streams)
        reading = study.simulator.read(directory, done.returncode)
    assessment = None if reading.failure else study.problem.judge(parameters, reading.outputs)
    return None if assessment is None or assessment.failure else assessment


def rounds_to_target(name, workers, seed, cap=300):
    """With the study's own settings, its stopping test included; infinite for a miss."""
    study = load_study(CONFIGS / name / "study.yaml")
    optimizer = optimizer_on(
        replace(study.problem, method=study.problem.method | {"seed": seed}, workers=workers).new_engine()
    )
    first = simulate(study, optimizer.start)

    def evaluate(x):
        run = simulate(study, x)
        return (run.values, run.constraints) if run else (np.nan * first.values, np.nan * first.constraints)

    for now, _, (values, constraints) in drive(optimizer, evaluate, workers, cap / min(workers, 4)):
        if (values @ values if np.ndim(values) else values) <= TARGETS[name] and (constraints <= 0).all():
            return now
    return np.inf


def cell(name, workers, seeds):
    costs = in_parallel(partial(rounds_to_target, name, workers), range(seeds))
    return f"{np.median(costs):g} ({', '.join(f'{cost:g}'.replace('inf', '-') for cost in costs)})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    rows = ([name, cell(name, 1, given.seeds), cell(name, 8, given.seeds)] for name in given.cases)
    print_table(["case", "1 worker, runs", "8 workers, rounds"], rows)
