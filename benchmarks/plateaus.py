"""Problems on which one parameter has no effect near the start: python -m benchmarks.plateaus"""

import numpy as np

from benchmarks.runner import print_table
from tests.method.solving import solve

SEEDS = range(12)
THRESHOLDS = {
    "a hinge": lambda past, best: max(past, 0) / best,
    "a saturating response": lambda past, best: np.tanh(max(past, 0) / best) / np.tanh(1),
}


def problem(response, as_residuals, seed):
    """The last parameter acts only past a threshold, 2 to 6 first steps away. The lowest value, 1, lies beyond it."""
    rng = np.random.default_rng(seed)
    mixing, centre = rng.normal(size=(6, 3)), rng.normal(size=2)
    side, threshold, best = rng.choice([-1, 1]), rng.uniform(2, 6), rng.uniform(1, 3)

    def residuals(x):
        errors = np.append(x[:2] - centre, response(side * x[2] - threshold, best) - 1)
        return np.append(np.arcsinh(mixing @ errors), 1)

    return residuals if as_residuals else lambda x: residuals(x) @ residuals(x)


def rows():
    for name, response in THRESHOLDS.items():
        for as_residuals in (True, False):
            problems = ((problem(response, as_residuals, seed), seed) for seed in SEEDS)
            results = [solve(fun, np.zeros(3), radius=1, bounds=[(-10, 10)] * 3, seed=seed) for fun, seed in problems]
            solved = f"{sum(result.fun < 1.01 for result in results)} of {len(results)}"
            runs = np.median([len(result.points) for result in results])
            yield [name, "residuals" if as_residuals else "one number", solved, f"{runs:g}"]


if __name__ == "__main__":
    print_table(["threshold", "goal", "solved", "median runs"], rows())
