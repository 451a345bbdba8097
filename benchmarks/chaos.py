"""Whole studies under a hail of SIGKILL: python -m benchmarks.chaos [--kills 200] [--seed 0]

The seed fixes whom to kill and after what pause. What a kill hits depends on the machine's timing too.
"""

import argparse
import random
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from tests.witness import Witness

# A simulator gets a second to finish when its worker dies. Some are longer than that, so that they are cut short.
_HOOK = "sleep $(awk -v seed=$$ 'BEGIN { srand(seed); print 0.1 + 2.4 * rand() ^ 3 }')"


def torment(witness, rng, most_kills, controller_share=0.4):
    """Run the study to its end, and return the last command and the kills by victim."""
    kills, command = Counter(), witness.start("--json")
    while kills.total() < most_kills:
        # One kill in five comes during start-up. The others wait until simulations run, so the study gets somewhere.
        seen = len(witness.simulations())
        if rng.random() < 0.8:
            while len(witness.simulations()) == seen and command.process.poll() is None:
                time.sleep(0.02)
        time.sleep(rng.uniform(0, 0.9))
        if command.process.poll() is not None:
            break
        if rng.random() < controller_share:
            command.process.kill()
            if command.wait().code >= 0:
                break
            kills["controller"] += 1
            command = witness.start("--json")
        elif workers := witness.workers():
            with suppress(psutil.NoSuchProcess):
                rng.choice(workers).kill()
                kills["worker"] += 1
    return command.wait(600), kills


def chaotic_study(folder, seed, size):
    return Witness(folder, _HOOK, size, cluster={"workers": 4}, method={"seed": seed})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, kills, totals = random.Random(options.seed), Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        while kills.total() < options.kills:
            witness = chaotic_study(Path(folder) / str(totals["studies"]), totals["studies"], size=4)
            try:
                command, more = torment(witness, rng, most_kills=options.kills)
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
            totals.update(row)
            if not row["converged"]:
                print(command.stderr[-3000:])
            print(
                f"study {totals['studies']}: {more.total()} kills, best {result['best']['objective']:.1e}", flush=True
            )
    print(f"{kills.total()} kills: {kills['controller']} of the controller, {kills['worker']} of workers")
    for name, count in totals.items():
        print(f"{name}: {count}")


if __name__ == "__main__":
    main()
