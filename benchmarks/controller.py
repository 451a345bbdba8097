"""What the controller costs: python -m benchmarks.controller [start] [busy] [crowd] [resume] [steer]

All is measured from outside, on the real command, by the simulator's own clock.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil

from rsdist.api.steering import send
from rsdist.controller.resume import open_store
from rsdist.simulator.outcome import Outcome
from rsdist.store.store import StoreReader
from rsdist.study import load_study
from tests.harness import until
from tests.witness import Witness


def seconds_to_first_simulation(witness, *options):
    seen = len(witness.simulations())
    command = witness.start(*options)
    while len(simulations := witness.simulations()) == seen:
        assert command.process.poll() is None, command.stderr
        time.sleep(0.1)
    return simulations[seen].started - command.began, command


def start(folder):
    times = []
    for index in range(5):
        with closing(Witness(folder / str(index), cluster={"workers": 4}, stop={"max_evals": 4})) as witness:
            seconds, command = seconds_to_first_simulation(witness)
            command.wait()
        times.append(seconds)
    print(f"first simulation, 4 workers: median {statistics.median(times):.2f} s, worst {max(times):.2f} s of 5")


def busy_share(witness, workers):
    """From when every worker has had a simulation, until the last one starts."""
    simulations = witness.finished()
    starts = sorted(simulation.started for simulation in simulations)
    began, ended = starts[workers - 1], starts[-1]
    busy = sum(max(0, min(each.ended, ended) - max(each.started, began)) for each in simulations)
    return busy / (workers * (ended - began)), ended - began, len(simulations)


def busy(folder):
    hook = "sleep $(awk -v seed=$$ 'BEGIN { srand(seed); print 1 + 2 * rand() }')"
    with closing(Witness(folder, hook, size=12, cluster={"workers": 8}, stop={"max_evals": 200})) as witness:
        witness.run(timeout=600)
        share, seconds, count = busy_share(witness, 8)
    print(f"8 workers, 12 parameters, simulations of 1 to 3 s: busy {share:.1%} of {seconds:.0f} s ({count} runs)")


def crowd(folder):
    with closing(Witness(folder, "sleep 10", size=8, cluster={"workers": 64}, stop={"max_evals": 448})) as witness:
        command, resident, proportional = witness.start(), 0, 0
        while command.process.poll() is None:
            sizes = []
            for process in witness.processes():
                with suppress(psutil.Error):
                    sizes.append(process.memory_full_info())
            resident = max(resident, sum(size.rss for size in sizes))
            proportional = max(proportional, sum(size.pss for size in sizes))
            time.sleep(3)
        share, seconds, count = busy_share(witness, 64)
    print(f"64 workers, 8 parameters, simulations of 10 s: busy {share:.1%} of {seconds:.0f} s ({count} runs)")
    print(
        f"  peak memory of all processes, simulators too: RSS {resident / 1e6:.0f} MB, PSS {proportional / 1e6:.0f} MB"
    )


def fill(witness, count):
    study = load_study(witness.path)
    points = np.random.default_rng(0).uniform(-10, 30, (count, len(study.problem.names))).round(9)
    points[0] = 0
    offsets = points - np.arange(1, len(study.problem.names) + 1)
    values = (offsets**2 + offsets**4).sum(axis=1) + 0.5 * (offsets[:, 1:] * offsets[:, :-1]).sum(axis=1)
    facts = {"started": 1.0e9, "ended": 1.1e9, "worker": "local-1", "exit_code": 0}
    rules = study.simulator.reading_fingerprint()
    with open_store(load_study(witness.path), print) as store:
        records = []
        for point, value in zip(points.tolist(), values.tolist(), strict=True):
            outcome = Outcome({"f": value}, rules=rules, **facts)
            run = store.new_simulation(study.problem.encoding.decode(point)).finished(outcome)
            store.directory(run.number).mkdir()
            records.append(run.to_record())
        store.append(records)


def resume(folder):
    for count in (0, 10_000, 100_000):
        with closing(Witness(folder / str(count), "sleep 0.5", size=8, cluster={"workers": 4})) as witness:
            if count:
                fill(witness, count)
            times, memory = [], 0
            for repeat in range(1, 4):
                seconds, command = seconds_to_first_simulation(witness, "--max-evals", count + 4 * repeat)
                times.append(seconds)
                memory = max(memory, psutil.Process(command.process.pid).memory_info().rss)
                command.wait()
            size = (witness.store / "journal.jsonl").stat().st_size
        print(
            f"{count:>7,} stored runs ({size / 1e6:.0f} MB): next simulation after {statistics.median(times):.2f} s "
            f"(median of 3), controller {memory / 1e6:.0f} MB"
        )


def large_fit(folder, size=400):
    """A calibration whose simulations take no time, so that its controller is nearly always fitting a model."""
    hook = """echo "$*" | awk '{ print "r"; for (i = 1; i <= NF; i++) print sin($i - i) + $i - i }' > r"""
    witness = Witness(folder, hook, size)
    witness.edit(
        outputs={"r": {"file": "r", "column": "r"}}, minimize=None, least_squares=["r"], cluster={"workers": 2}
    )
    study, rng = load_study(witness.path), np.random.default_rng(0)
    with open_store(study, print) as store:
        for point in [np.zeros(size), *rng.normal(0, 0.1, (2 * size, size)).round(6)]:
            offsets = point - np.arange(1, size + 1)
            outputs = {"f": 0.0, "r": (np.sin(offsets) + offsets).tolist()}
            run = store.new_simulation(study.problem.encoding.decode(point), origin="import").finished(Outcome(outputs))
            store.append([run.to_record()])
    return witness, study


def steer(folder):
    """From the posting of a command to its effect; the command's own start-up comes before that."""
    witness, study = large_fit(folder)
    delays, rng, own = defaultdict(list), np.random.default_rng(1), set()

    def give(name, **fields):
        time.sleep(rng.uniform(0, 2))
        record = send(study, {"command": name, "session": StoreReader(study.store).holder.since, **fields}, print)
        return int(record["id"].partition("-")[0]) / 1e9, record["time"]

    with closing(witness):
        for is_now in (False, True):
            _, command = seconds_to_first_simulation(witness)
            for _ in range(5):
                point = rng.normal(0, 0.1, len(study.problem.names)).round(6)
                own.add(place := tuple(point.tolist()))
                posted, _ = give("try", points=[[study.problem.encoding.decode(point), None]])
                (run,) = until(lambda place=place: [each for each in witness.simulations() if each.point == place])
                delays["try: its simulator has started"].append(run.started - posted)
                posted, recorded = give("set", workers=int(rng.integers(2, 4)), max_evals=None)
                delays["set: recorded, and the pool resized"].append(recorded - posted)
            posted, recorded = give("exclude", runs=[2 + is_now], undo=False)
            delays["exclude: recorded"].append(recorded - posted)
            posted, _ = give("stop", now=is_now)
            command.wait()
            delays["stop: the session has ended"].append(StoreReader(study.store).contents.sessions[-1].ended - posted)
        ends = [0.0, *(each.ended for each in witness.finished() if each.point not in own)]
        sessions = StoreReader(study.store).contents.sessions
        moments = [
            sorted([each.began, each.ended, *(t for t in ends if each.began < t < each.ended)]) for each in sessions
        ]
    print(
        f"the longest time without a simulation of the search's: {max(np.diff(each).max() for each in moments):.1f} s"
    )
    for name, each in delays.items():
        print(f"{name}: median {statistics.median(each):.2f} s, worst {max(each):.2f} s of {len(each)}")


def main(description, *functions):
    """Run those of the functions that the command line names, each in a new folder."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        print(f"[{name}] {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main(__doc__, start, busy, crowd, resume, steer)
