"""What each special mechanism of the local search is worth: python -m benchmarks.ablation [MECHANISM ...]

Each is turned off in turn, on the families of problems that it is meant for. A first search with all of them on notes
which ones act, and the problem is run again only for those. tests/method/mechanisms.py lists them.
"""

import argparse
import pickle
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks.problems.awkward import FAMILIES
from benchmarks.runner import in_parallel, print_table
from tests.method.mechanisms import MECHANISMS, original_of, patched


def _differ(first, second):
    if second is None:
        return first is not None
    if isinstance(first, bool | np.bool_ | float | int):
        return first != second
    return first is not second and pickle.dumps(first) != pickle.dumps(second)


def _watched(original, replacement, note):
    """`original`, which calls `note` the first time that `replacement` would have given another result."""
    has_differed = False

    def watching(*arguments, **keywords):
        nonlocal has_differed
        result = original(*arguments, **keywords)
        if not has_differed and (has_differed := _differ(result, replacement(*arguments, **keywords))):
            note()
        return result

    return watching


def measure(job):
    """The outcome with all mechanisms on, and the outcome without each of those that acted."""
    family, seed, names = job
    acted = set()
    with ExitStack() as stack:
        for name in names:
            functions = {target: each for target, each in MECHANISMS[name].switches.items() if callable(each)}
            if not functions:  # nothing shows whether a number mattered
                acted.add(name)
            for target, each in functions.items():
                watching = _watched(original_of(target), each, lambda name=name: acted.add(name))
                stack.enter_context(patched({target: watching}))
        on = FAMILIES[family](seed)
    off = {}
    for name in filter(acted.__contains__, names):
        with patched(MECHANISMS[name].switches):
            off[name] = FAMILIES[family](seed)
    return on, off


def _judged(outcome, other):
    """Without a known optimum, a search is short if it ends over ten of its resolutions above the other."""
    is_short = outcome.objective - other.objective > 10 * outcome.resolution + 1e-8
    return outcome._replace(is_solved=outcome.is_solved and not is_short)


def _ratio(pairs, field):
    """Off over on: the geometric mean, and the standard error of its logarithm."""
    logs = np.log([max(getattr(off, field), 1) / max(getattr(on, field), 1) for on, off in pairs])
    return f"{np.exp(logs.mean()):.2f} ± {logs.std() / np.sqrt(len(logs) - 1):.2f}" if len(logs) > 1 else None


def row(name, problems, pairs):
    """Runs to the target are compared where both searches reach it."""
    pairs = [(_judged(on, off), _judged(off, on)) for on, off in pairs if on != off]
    solved = [(on, off) for on, off in pairs if on.is_solved and off.is_solved]
    counts = [
        ", ".join(str(sum(getattr(pair[side], field) for pair in pairs)) for side in (0, 1))
        for field in ("is_solved", "converged", "is_false")
    ]
    return name, f"{len(pairs)} of {problems}", _ratio(solved, "to_target"), _ratio(pairs, "to_stop"), *counts


def jobs_for(names, first_seed=0, times=1):
    """Each is a problem, with the mechanisms that are measured on it."""
    problems = defaultdict(list)
    for name in names:
        for family, count in MECHANISMS[name].problems.items():
            for seed in range(first_seed, first_seed + times * count):
                problems[family, seed].append(name)
    return [(*problem, measured) for problem, measured in problems.items()]


def print_results(names, jobs, results):
    header = ["turned off", "changed", "to the target", "to the stop", "solved", "converged", "falsely"]
    pairs = {name: [(on, off[name]) for on, off in results if name in off] for name in names}
    print_table(header, (row(name, sum(name in job[2] for job in jobs), pairs[name]) for name in names))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mechanisms", nargs="*", default=list(MECHANISMS))
    parser.add_argument("--times", type=int, default=1, help="run so many times as many problems")
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    jobs = jobs_for(given.mechanisms, given.first_seed, given.times)
    print_results(given.mechanisms, jobs, in_parallel(measure, jobs))
