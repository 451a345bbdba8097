"""What a coarse model saves: python -m benchmarks.fidelities [PART] [--workers 1] [--seeds 1]

tuning, held-out: the cost to a target, as benchmarks/problems/two_fidelities.py defines it.
noisy: the cost to the verdict and what it leaves of the gap, where both models are noisy and the coarse one more so.
box: what a global search leaves of the gap at equal cost, on the functions of mf2 (van Rijn and Schmitt, 2020).
fronts: the share of the hypervolume that is missing at equal cost.
"""

import argparse
from itertools import product, takewhile

import numpy as np
from scipy.stats import gmean

from benchmarks.problems import mf2_functions as mf2
from benchmarks.problems import two_fidelities as models
from rsdist import Optimizer
from rsdist.method.history.pareto import hypervolume, non_dominated
from tests.method.solving import drive_fidelities

_PRICE = 0.1  # of a coarse run, under noise and in the searches of the box
# The fine model's noise: in the objective as a share of the gap, and in the constraints.
_NOISE = {
    "cantilever-6": (0, 3e-3),
    "wing-8": (0, 1e-3),
    "fin-5": (2e-3, 0),
    "valley-5": (1e-4, 0),
    "unrelated-6": (3e-4, 0),
    "column-5": (0, 3e-3),
    "heaters-7": (1e-4, 0),
    "ramp-4": (3e-4, 0),
}


def fine_runs(evaluate, price, workers, most, **arguments):
    """(cost so far, x, result) of each fine run. Without a price, there is no coarse model."""
    costs = [price, 1] if price else [1]
    optimizer = Optimizer(**arguments, workers=workers, fidelities=costs if price else None)
    runs = drive_fidelities(optimizer, lambda x, level: evaluate(x, level == len(costs) - 1), costs, workers)
    for now, request, result in takewhile(lambda run: run[0] <= most, runs):
        if request.fidelity == len(costs) - 1:
            yield now, request.x, result


def costs_to_targets(problem, price, workers, seed):
    def evaluate(x, is_fine):
        result = problem.run(x, is_fine)
        return result.get("objective", result.get("residuals")), result.get("constraints", [])

    runs, most = [], 100 * (len(problem.start) + 1)
    bounds = list(zip(problem.low, problem.high, strict=True))
    for now, x, _ in fine_runs(evaluate, price, workers, most, x0=problem.start, bounds=bounds, seed=seed):
        runs.append((now, problem.run(x, True)))
        if max(problem.costs(runs[-1:])) < most:
            break
    return problem.costs(runs)


def local(problems, workers, seeds):
    ratios = {}
    for problem in problems:
        alone, both = (
            gmean([costs_to_targets(problem, price, workers, seed) for price, seed in product(prices, seeds)], None)
            for prices in ([None], models.COARSE_COSTS)
        )
        print(f"{problem.name:14} fine alone {alone:6.1f}   with the coarse model {both:6.1f}", flush=True)
        ratios.setdefault(problem.helps, []).append(both / alone)
    for helps, each in ratios.items():
        print(f"where the coarse model {'helps' if helps else 'is useless'}: {gmean(each):.2f} of the fine one alone")


def cost_to_verdict(problem, noise, price, workers, seed):
    """With the share of the gap that the recommended run leaves, and its largest violation, both without the noise."""
    gap = problem.judge(problem.run(problem.start, True))[0] - problem.least
    costs, rng = [price, 1] if price else [1], np.random.default_rng(seed)

    def evaluate(x, level):
        is_fine = level == len(costs) - 1
        result, factor = problem.run(x, is_fine), 1 if is_fine else 3
        objective, constraints = result["objective"], result.get("constraints", [])
        return rng.normal(objective, factor * noise[0] * gap), rng.normal(constraints, factor * noise[1])

    bounds = list(zip(problem.low, problem.high, strict=True))
    optimizer = Optimizer(problem.start, bounds=bounds, workers=workers, seed=seed, fidelities=costs if price else None)
    cost = max(now for now, _, _ in drive_fidelities(optimizer, evaluate, costs, workers))
    estimate = optimizer.estimate()
    objective, violation = problem.judge(problem.run(estimate.x if estimate else optimizer.front.x[0], True))
    return cost, (objective - problem.least) / gap, violation


def noisy(workers, seeds):
    problems = {each.name: each for each in models.TUNING + models.HELD_OUT}
    for name, noise in _NOISE.items():
        found = np.array(
            [[cost_to_verdict(problems[name], noise, price, workers, s) for s in seeds] for price in (None, _PRICE)]
        )
        alone, both = (f"{c:5.1f}, {left:.1e} left, {v:.0%} infeasible" for c, left, v in _summaries(found))
        print(f"{name:13} fine alone {alone}   with the coarse model {both}", flush=True)


def _summaries(found):
    return [
        (costs.mean(), left.mean(), (violations > 0).mean()) for costs, left, violations in found.transpose(0, 2, 1)
    ]


def _least_found(pair, price, workers, seed, cost):
    budget, start = cost * (len(pair.bounds) + 1), np.random.default_rng(seed).uniform(*np.transpose(pair.bounds))
    arguments = {"x0": start, "bounds": pair.bounds, "search": "global", "seed": seed, "budget": budget}
    return min(value for _, _, value in fine_runs(pair.run, price, workers, budget / workers, **arguments))


def box(workers, seeds, cost):
    scores = []
    for pair in mf2.PAIRS:
        least = pair.run(np.array(pair.optimum), True)
        places = np.random.default_rng(0).uniform(*np.transpose(pair.bounds), (999, len(pair.bounds)))
        gap = np.median([pair.run(x, True) for x in places]) - least
        found = [[_least_found(pair, price, workers, seed, cost) for seed in seeds] for price in (None, _PRICE)]
        scores.append(gmean(np.clip((np.array(found) - least) / gap, 1e-4, 1), axis=1))
        print("{:12} fine alone {:.4f}   with the coarse model {:.4f}".format(pair.run.__name__, *scores[-1]))
    print("all: {:.4f} and {:.4f}".format(*gmean(scores)))


def _two_of_mf2(x, is_fine):
    return [mf2.booth(x, is_fine), mf2.himmelblau(x, is_fine)]


def _mass_and_sag(x, is_fine):
    result = models.cantilever(x, is_fine)
    return [result["objective"], np.log(result["constraints"][0] + 1)]


def _drag_and_lift(x, is_fine):
    result = models.wing(x, is_fine)
    return [result["objective"], result["constraints"][0]]


def fronts(workers, seeds, cost):
    scores = []
    for evaluate, n, low, high in ((_mass_and_sag, 6, 0.4, 2), (_drag_and_lift, 5, 0, 14), (_two_of_mf2, 2, -4, 4)):
        budget = cost * (n + 1)

        def front(price, seed, runs, evaluate=evaluate, n=n, low=low, high=high):
            start = np.random.default_rng(seed).uniform(low, high, n)
            arguments = {"x0": start, "bounds": [(low, high)] * n, "objectives": 2, "seed": seed, "budget": runs}
            return np.array([each for _, _, each in fine_runs(evaluate, price, workers, runs / workers, **arguments)])

        found = [[front(price, seed, budget) for seed in seeds] for price in (None, _PRICE)]
        known = np.vstack([front(None, 99, 20 * (n + 1)), *found[0], *found[1]])
        known = known[non_dominated(known)]
        frame = known.min(axis=0), known.max(axis=0)
        row = [gmean([1 - hypervolume(each, *frame) / hypervolume(known, *frame) for each in one]) for one in found]
        print(f"{evaluate.__name__[1:]:14} fine alone {row[0]:.4f}   with the coarse model {row[1]:.4f}", flush=True)
        scores.append(row)
    print("all: {:.4f} and {:.4f}".format(*gmean(scores)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="tuning", choices=["tuning", "held-out", "noisy", "box", "fronts"])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cost", type=int, default=5, help="for box and fronts, in units of n + 1 fine runs")
    options = parser.parse_args()
    if options.part in ("box", "fronts"):
        {"box": box, "fronts": fronts}[options.part](options.workers, range(options.seeds), options.cost)
    elif options.part == "noisy":
        noisy(options.workers, range(options.seeds))
    else:
        local(models.TUNING if options.part == "tuning" else models.HELD_OUT, options.workers, range(options.seeds))


if __name__ == "__main__":
    main()
