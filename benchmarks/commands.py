"""How long the commands take: each `--help`, and `import`, `status`, `export` and `report` on a large store.

python -m benchmarks.commands [RUNS]
"""

import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMANDS = ("", "init", "check", "run", "submit", "status", "report", "export", "import")
REPEATS = 11


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(*arguments, cwd=None):
    """By the clock, and on the processor: on a busy machine only the second means much."""
    began, used = time.perf_counter(), processor_seconds()
    subprocess.run([sys.executable, "-m", "rsdist", *arguments], cwd=cwd, check=True, capture_output=True)
    return time.perf_counter() - began, processor_seconds() - used


def write_table(path, runs):
    """Made-up runs of the example study."""
    rng = random.Random(0)
    points = [(rng.uniform(10, 150), rng.uniform(0.2, 8)) for _ in range(runs)]
    rows = [f"{x},{y},{x * y**0.5 / (1 + x / 50)},{0.27 * x * y}" for x, y in points]
    path.write_text("\n".join(["length,thickness,heat,mass", *rows]))


def main(runs=10_000):
    print(f"--help, in seconds by the clock and on the processor, the median of {REPEATS}")
    for command in COMMANDS:
        times = [seconds(*command.split(), "--help") for _ in range(REPEATS)]
        print(f"  rsdist {command:7}", *(f"{statistics.median(each):.3f}" for each in zip(*times, strict=True)))
    print(f"a store of {runs} runs, in seconds")
    with tempfile.TemporaryDirectory() as folder:
        seconds("init", folder)
        write_table(Path(folder, "in.csv"), runs)
        for command, *files in (["import", "in.csv"], ["status"], ["export", "out.csv"], ["report"]):
            print(
                f"  rsdist {command:7}", *(f"{each:.2f}" for each in seconds(command, "study.yaml", *files, cwd=folder))
            )
        print(f"  the report has {Path(folder, 'study.report.html').stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
