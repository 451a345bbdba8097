"""20 and 40 parameters, to 1e-6 of the gap: python -m benchmarks.size [SET ...] [--workers 32] [--sizes 20 40]

The peer is COBYQA on one worker, and L-BFGS-B on several.
"""

import argparse
from dataclasses import replace
from itertools import product

from benchmarks import peers
from benchmarks.problems.large import SETS
from benchmarks.runner import cost, in_parallel, print_table, score

_MOST_ROUNDS = 200


def measure(job):
    name, n, index, workers = job
    case = SETS[name](n)[index]
    case = case if workers == 1 else replace(case, budget=_MOST_ROUNDS * min(workers, 4))
    return cost(case, workers), (peers.cobyqa if workers == 1 else peers.batched_lbfgsb)(case, workers)


def rows(names, sizes, workers):
    for name, n in product(names, sizes):
        cases = SETS[name](n)
        costs = in_parallel(measure, [(name, n, index, workers) for index in range(len(cases))])
        yield from ([name, n, case.name, *each, ""] for case, each in zip(cases, costs, strict=True))
        ours, theirs = (score(cases, column, workers) for column in zip(*costs, strict=True))
        yield [name, n, "geometric mean", ours, theirs, f"{ours / theirs:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["size"], help=", ".join(SETS))
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 40])
    options = parser.parse_args()
    print_table(["set", "n", "problem", "rsdist", "peer", "ratio"], rows(options.sets, options.sizes, options.workers))


if __name__ == "__main__":
    main()
