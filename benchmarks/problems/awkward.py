"""Families of seeded problems for the ablation. Each is a function from a seed to the `Outcome` of one search."""

from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from benchmarks import bill, noise, noisy_limits, plateaus, structures
from benchmarks.problems import large
from benchmarks.problems.printed import SETS
from benchmarks.problems.sets import cutest_cases, paper_cases
from benchmarks.runner import cost
from rsdist import Optimizer
from tests.method import calibrations, convex
from tests.method.fits import FITS, audit_fit
from tests.method.solving import bowl, drive

RUNS_PER_VARIABLE = 80  # times n + 1
MOST_VARIABLES = 4  # of a convex problem; 3 where runs fail, since the time to fit a wall grows fast


class Outcome(NamedTuple):
    """Times are in runs or in rounds, the same for one problem."""

    to_target: float
    to_stop: float
    converged: bool
    is_solved: bool = True
    is_false: bool = False
    objective: float = 0.0  # for a problem without a known optimum, which is judged against another search
    resolution: float = 0.0


CONVEX = convex.FAMILIES | {
    "five decimals with output constraints": ([convex.five_decimals, convex.output_constraints],),
}


def _audited(audit):
    return Outcome(audit.solved_after, audit.runs, audit.converged, audit.is_solved, audit.is_false)


def _convex(family, seed, **arguments):
    """A problem that is too large gives way to a later one, on the same workers."""
    most = MOST_VARIABLES - ("fail" in family)
    seed = next(each for each in count(seed, 1000) if convex.make_problem(family, each, CONVEX).n <= most)
    return _audited(convex.audit((family, seed), CONVEX, RUNS_PER_VARIABLE, **arguments))


def _fit(family, seed):
    return _audited(audit_fit((family, seed)))


def _printed(name, kinds, seed):
    """The problems of the whole bill, with each kind of output in turn; every third on 8 workers."""
    index = 5 * seed % SETS[name][0]
    found = bill.bill((name, index, kinds[seed % len(kinds)], 8 if seed % 3 == 2 else 1, seed))
    converged = found.reason in bill.CONVERGED
    return Outcome(found.answered, found.ended, converged, objective=found.objective, resolution=found.resolution)


def _to_target(make_cases, workers, seed):
    """A problem of a scored set, with the stopping test off, so that it ends at its target."""
    cases = make_cases()
    case = cases[seed % len(cases)]
    spent = cost(case, workers)
    return Outcome(spent or case.cap(workers), spent or case.cap(workers), False, spent is not None)


def _cutest():
    return cutest_cases()[::2]


def _paper():
    return paper_cases()[1::3]


def _large():
    return [*large.size_set(12), *large.rotated(12), *large.tuning(12)]


def _search(fun, target, x0, workers=1, **arguments):
    """Every verdict short of the target is false."""
    optimizer = Optimizer(x0, workers=workers, **arguments)
    runs = list(drive(optimizer, fun, workers, RUNS_PER_VARIABLE * (len(x0) + 1) / workers))
    reached = [now for now, _, value in runs if (value @ value if np.ndim(value) else value) < target]
    end, converged = runs[-1][0], optimizer.converged
    return Outcome(min(reached, default=end), end, converged, bool(reached), converged and not reached)


def _threshold(seed):
    fun = plateaus.problem(list(plateaus.THRESHOLDS.values())[seed % 2], seed % 4 < 2, seed)
    return _search(fun, 1.01, np.zeros(3), radius=1, bounds=[(-10, 10)] * 3, seed=seed)


def _flat_start(seed):
    """A bowl that is cut off above, so that the first simplex is level."""
    centre = np.random.default_rng(seed).uniform(3, 5, 2)
    return _search(lambda x: min(((x - centre) ** 2).sum(), 0.5 * centre @ centre), 1e-4, [0, 0], radius=1, seed=seed)


def _staircase(seed):
    """The target is the height of the roughness."""
    return _search(partial(convex.staircase, seed=seed), 0.5, [0.3, 0], radius=[0.14, 0.3], seed=seed)


def _short_first_steps(seed):
    """A bowl whose noise is about what one first step gains. The target is ten standard deviations."""
    rng = np.random.default_rng(seed)
    return _search(lambda x: bowl(x) + 0.02 * rng.standard_normal(), 0.2, [0, 0], radius=0.005, seed=seed)


def _calibration(seed):
    residuals = (calibrations.aquifer, calibrations.reservoirs, calibrations.springs)[seed % 3](20, seed)
    return _search(residuals, calibrations.target(residuals, 20), np.zeros(20), 16, bounds=[(-4, 4)] * 20, seed=seed)


def _loud_noise(kind, seed):
    """It has no target on the way. It is solved with a quarter of a deviation left, and a verdict allows one."""
    ending = noise.solve((list(noise.PROBLEMS)[seed % 4], kind, 0.03, seed, 1))
    is_false = ending.converged and ending.left > 1
    return Outcome(ending.runs, ending.runs, ending.converged, ending.left < 0.25, is_false, ending.left, np.inf)


def _noisy_limits(seed):
    """It is solved if the recommended design truly meets them."""
    holds, _, _, runs = noisy_limits.solve((list(noisy_limits.PROBLEMS)[seed % 4], "random", 0.03, seed, 1))
    return Outcome(runs, runs, False, holds)


def _structure(seed):
    """The three of 20 parameters, on 32 workers, until they reach their target."""
    problem = structures.SETS["nine"][seed % 3]
    least = structures.least_of(structures.sqp_runs(problem, 32))
    for now, (objectives, worsts, *_) in enumerate(islice(structures.rsdist_rounds(problem, 32, seed=seed), 30), 1):
        if structures.reaches(least, objectives, worsts).any():
            return Outcome(now, now, False)
    return Outcome(30, 30, False, False)


NOISY = ("mesh noise", "4 digits", "mesh noise", "6 digits")
FAMILIES = {
    **{family: partial(_convex, family) for family in CONVEX},
    **{family: partial(_fit, family) for family in FITS},
    **{name: partial(_printed, name, ["all digits"]) for name in ("local", "discrete")},
    **{f"noisy {name}": partial(_printed, name, NOISY) for name in ("local", "constrained", "least squares")},
    "CUTEst": partial(_to_target, _cutest, 1),
    "CUTEst on 8 workers": partial(_to_target, _cutest, 8),
    "paper on 16 workers": partial(_to_target, _paper, 16),
    "12 parameters": partial(_to_target, _large, 8),
    "restarts": partial(_convex, "corners and walls", restarts=2),
    "thresholds": _threshold,
    "flat starts": _flat_start,
    "staircases": _staircase,
    "short first steps under noise": _short_first_steps,
    "calibrations": _calibration,
    "loud noise": partial(_loud_noise, "random"),
    "outliers": partial(_loud_noise, "outliers"),
    "noisy limits": _noisy_limits,
    "structures": _structure,
}
