"""Faults in random combinations of features, on small problems: python -m benchmarks.pairs [--seeds 500]"""

import argparse
import logging
import sys
import traceback
from collections import Counter

from tests.method.pair_trials import run_trial


def faults_of(seed, *, is_verbose):
    try:
        trial = run_trial(seed)
    except Exception:  # the other seeds are still worth running
        print(f"seed {seed}: {traceback.format_exc()}", flush=True)
        return ["crash"]
    if trial.faults or is_verbose:
        print(trial, flush=True)
    return trial.faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="a line for each seed, not only for the faulty ones")
    given = parser.parse_args()
    logging.getLogger("rsdist").setLevel(logging.ERROR)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    faulty = [faults for seed in seeds if (faults := faults_of(seed, is_verbose=given.verbose))]
    kinds = Counter(fault.partition(":")[0] for faults in faulty for fault in faults)
    print(
        f"{len(faulty)} of {len(seeds)} seeds have a fault",
        *(f"{count} {kind}" for kind, count in kinds.items()),
        sep="; ",
    )
    sys.exit(bool(faulty))
