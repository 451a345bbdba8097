"""What cases cost: python -m benchmarks.cases [busy] [small] [large]

`small` and `large` calibrate 5 parameters against 20 series of 1,000 and of 10,000 rows. Their stores are filled by
the real controller with the model computed in this process; the commands are then timed from outside.
"""

import statistics
import subprocess
import sys
import time
from contextlib import closing, suppress
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.controller import busy_share, main
from rsdist.method.engine import Engine
from rsdist.study import load_study
from tests.commands import search
from tests.witness import Witness

CASES = 20
TRUTH = {"a": 1.4, "k": 0.7, "b": 0.3, "w": 2.2, "c": 0.1}
STUDY = """\
parameters:
  a: {start: 1, min: 0.1, max: 3}
  k: {start: 1, min: 0.1, max: 3}
  b: {start: 0.5, min: 0, max: 1}
  w: {start: 2, min: 1, max: 3}
  c: {start: 0, min: -1, max: 1}
cases: cases.csv
simulator:
  command: >-
    date +%s.%N >> {{ study_dir }}/started;
    awk -v a={{ a }} -v k={{ k }} -v b={{ b }} -v w={{ w }} -v c={{ c }} 'BEGIN { print "t,q";
    for (i = 0; i < ROWS; i++) { t = 5 * i / (ROWS - 1);
    printf "%.7g,%.7g\\n", t, {{ load }} * a * exp(-k * t) + b * sin(w * t) + c } }' > q.csv
outputs:
  t: {file: q.csv, column: t}
  q: {file: q.csv, column: q}
data:
  t_obs: {file: "gauge_{{ case }}.csv", column: t}
  obs: {file: "gauge_{{ case }}.csv", column: q}
least_squares: ["interp(t_obs, t, q) - obs"]
"""


def busy(folder):
    cases = {"short": {"a": 7}, "middle": {"a": 7.25}, "long": {"a": 6.75}}
    seconds = "case $7 in 7) s=0.5;; 7.25) s=1.5;; *) s=4;; esac"
    hook = f"{seconds}; sleep $(awk -v seed=$$ -v s=$s 'BEGIN {{ srand(seed); print s * (0.75 + rand() / 2) }}')"
    with closing(Witness(folder, hook, size=6, cases=cases, cluster={"workers": 8}, stop={"max_evals": 80})) as witness:
        witness.run(timeout=600)
        share, seconds, count = busy_share(witness, 8)
    print(f"8 workers, 3 cases of about 0.5, 1.5 and 4 s: busy {share:.1%} of {seconds:.0f} s ({count} simulations)")


def flow(t, case, a, k, b, w, c):
    return int(case) * a * np.exp(-k * t) + b * np.sin(w * t) + c


def as_printed(values):
    return [float(f"{value:.7g}") for value in values]


def timed(*arguments, until=lambda: False):
    """The wall and processor seconds of one command, with its workers, and the peak memory of its own process.

    The clocks stop when `until` holds. The memory is watched to the end.
    """
    began, wall, processor, memory = time.time(), 0, 0, 0
    process = psutil.Popen([sys.executable, "-m", "rsdist", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = max(memory, process.memory_info().rss)
            if not until():
                family = [process, *process.children(recursive=True)]
                wall, processor = time.time() - began, max(processor, sum(sum(each.cpu_times()[:2]) for each in family))
        time.sleep(0.02)
    assert process.returncode == 0
    return f"{wall:.1f} s, {processor:.1f} s of processor time, {memory / 1e6:.0f} MB"


def calibration(folder, rows):
    rng, t = np.random.default_rng(0), np.linspace(0, 5, rows)
    (folder / "study.yaml").write_text(STUDY.replace("ROWS", str(rows)))
    (folder / "cases.csv").write_text("load\n" + "".join(f"{case}\n" for case in range(1, CASES + 1)))
    for case in range(1, CASES + 1):
        times = np.sort(rng.uniform(0, 5, rows))
        measured = np.column_stack([times, flow(times, case, **TRUTH) + rng.normal(0, 0.05, rows)])
        np.savetxt(folder / f"gauge_{case}.csv", measured, "%.6g", ",", header="t,q", comments="")
    asks, ask = [], Engine.request

    def timed_ask(optimizer, count):
        began = time.perf_counter()
        points = ask(optimizer, count)
        asks.append(time.perf_counter() - began)
        return points

    study = load_study(folder / "study.yaml")
    with patch.object(Engine, "request", timed_ask):
        status = search(study, lambda **point: {"t": as_printed(t), "q": as_printed(flow(t, **point))}, 40).status
    error = max(abs(status.best.parameters[name] - value) for name, value in TRUTH.items())
    size = (study.store / "journal.jsonl").stat().st_size / 1e6
    print(
        f"{CASES} cases of {rows:,} rows: {status.state} after {status.evaluations} points, {error:.1g} from the truth"
    )
    print(f"  an ask: median {statistics.median(asks):.2f} s, longest {max(asks):.2f} s; journal {size:.0f} MB")
    for command in ("status", "report"):
        print(f"  {command}: {timed(command, study.path)}")
    study.path.write_text(study.path.read_text() + "method: {restarts: 1}\n")  # so that there is more to run
    cost = timed("run", study.path, "--max-evals", status.evaluations + 1, until=(folder / "started").exists)
    first, *_, last = map(float, (folder / "started").read_text().split())
    print(f"  resume, until the next simulation: {cost}")
    print(f"  one simulation, from running awk to its record: {(last - first) / (CASES - 1):.2f} s")


def small(folder):
    calibration(folder, 1000)


def large(folder):
    calibration(folder, 10_000)


if __name__ == "__main__":
    main(__doc__, busy, small, large)
