"""How honest `rsdist predict` is: python -m benchmarks.prediction [--seed 0]

After a local search of each fine model in two_fidelities.py, and a global one of each function of MF2, it
predicts 10 points at distances from the best run that are spread from 0.01 to 3 first radii on a log scale.
"""

import argparse

import numpy as np

from benchmarks.problems import mf2_functions
from benchmarks.problems.two_fidelities import HELD_OUT, TUNING
from rsdist.method.engine import quiet_numerics
from rsdist.method.models.prediction import Declined, predict
from tests.method.solving import solve


def searches():
    """The set, the function, its start, its bounds, and the arguments of its search."""
    for problem in (*TUNING, *HELD_OUT):
        yield (
            "engineering",
            lambda x, problem=problem: problem.judge(problem.run(x, True))[0],
            problem.start,
            np.column_stack([problem.low, problem.high]),
            {},
        )
    for pair in mf2_functions.PAIRS:
        arguments = {"search": "global", "budget": 12 * (len(pair.bounds) + 1)}
        yield (
            "many minima",
            lambda x, pair=pair: pair.run(x, True),
            np.mean(pair.bounds, axis=1),
            np.array(pair.bounds, float),
            arguments,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    rng, outcomes = np.random.default_rng(seed), {}
    for group, fun, start, bounds, arguments in searches():
        for noise in (0, 1e-3):
            size = noise * abs(fun(start))
            result = solve(
                lambda x, fun=fun, size=size: fun(x) + size * rng.normal(),
                start,
                cap=80,
                bounds=bounds,
                seed=seed,
                **arguments,
            )
            radii, n = np.ptp(bounds, axis=1) / 10, len(start)
            for _ in range(10):
                direction = rng.normal(size=n)
                x = np.clip(
                    result.x + radii * direction / np.linalg.norm(direction) * 10 ** rng.uniform(-2, 0.5), *bounds.T
                )
                try:
                    with quiet_numerics():
                        mean, error = (
                            each.item()
                            for each in predict(
                                result.points / radii, result.values[:, None], x / radii, np.zeros(n, bool)
                            )
                        )
                except Declined:
                    mean = error = np.nan
                outcome = "declined" if np.isnan(mean) else "within" if abs(mean - fun(x)) <= 2 * error else "outside"
                outcomes.setdefault((group, "noisy" if noise else "exact"), []).append(outcome)
    for (group, kind), each in outcomes.items():
        counts = {name: each.count(name) for name in ("within", "outside", "declined")}
        print(f"{group}, {kind}: {counts}")


if __name__ == "__main__":
    main()
