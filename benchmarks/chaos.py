"""Whole studies under a hail of SIGKILL: python -m benchmarks.chaos [--kills 200] [--seed 0] [FEATURE...]

The seed fixes whom to kill and after what pause. What a kill hits depends on the machine's timing too.
"""

import argparse
import random
import tempfile
from collections import Counter
from pathlib import Path

from rsdist.store.store import StoreReader
from tests.chaos import chaotic_study, points_left_out, stage_faults, torment, torment_with_steering


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", action="store_true", help="three cases for each point")
    parser.add_argument("--stages", action="store_true", help="a shared stage before each simulation")
    parser.add_argument("--steering", action="store_true", help="steering commands meanwhile, which are killed too")
    options = parser.parse_args()
    rng, kills, totals = random.Random(options.seed), Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        while kills.total() < options.kills:
            seed, size = totals["studies"], 2 if options.cases else 4
            witness = chaotic_study(
                Path(folder) / str(seed), seed, size, has_cases=options.cases, has_stages=options.stages
            )
            try:
                command, more = (torment_with_steering if options.steering else torment)(witness, rng, options.kills)
            finally:
                witness.close()
            result = command.json
            kills += more
            row = {
                "studies": 1,
                "converged": result["state"] == "converged" and result["best"]["objective"] < 1e-4,
                "simulations": len(witness.finished()),
                "cut short": len(witness.simulations()) - len(witness.finished()),
                "recorded as failed": result["failed"],
                "results lost": len(witness.lost_results()),
                "finished simulations repeated": len(witness.repeats()),
            }
            if options.stages:
                row["half-made stages used"], row["finished stages repeated"] = stage_faults(witness)
            if options.steering:
                row["points of the user"] = len(StoreReader(witness.store).contents.tried)
                row["of those, not run"] = len(points_left_out(witness))
            totals.update(row)
            if not row["converged"]:
                print(command.stderr[-3000:])
            print(
                f"study {totals['studies']}: {more.total()} kills, best {result['best']['objective']:.1e}", flush=True
            )
    print(f"{kills.total()} kills: {dict(kills)}")
    for name, count in totals.items():
        print(f"{name}: {count}")


if __name__ == "__main__":
    main()
