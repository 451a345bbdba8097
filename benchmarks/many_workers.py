"""A study on very many workers: python -m benchmarks.many_workers [--workers 1000] [--seconds 60] [--rounds 3]

`--workers 1024 --per-job 64` puts the workers into 16 jobs.

The controller, the Dask workers, their guards and the simulators are real. SLURM is a stand-in. The controller starts
with a limit of 1,024 open files, which it may raise unless `--hard` is given. Rates are for the time in which at least
nine tenths of the most simulations that ever ran at once were running.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path

import psutil

from benchmarks import stand_in_slurm
from rsdist.simulator.execution.trace import read_trace
from rsdist.store.store import StoreReader
from tests.witness import Witness

_HOSTS = 4  # processes that hold the workers

# In each Python process, adds a byte to a file for each operation on a path in the store. Python reports no stat.
_COUNTER = """
import os, sys
counter = os.open({folder!r} + "/" + str(os.getpid()), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
events = {{"open", "os.mkdir", "os.rename", "os.remove", "os.utime", "os.listdir", "os.scandir"}}
def count(event, arguments):
    if event in events and ".rsdist/" in str(arguments[0]):
        os.write(counter, b".")
sys.addaudithook(count)
"""


def limit_open_files(is_hard):
    hard = 1024 if is_hard else resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))


def measure(witness, command, folder):
    """Watch the controller to its end. Returns its peaks, and the totals over the time when the pool was busy."""
    controller, peaks, samples = psutil.Process(command.process.pid), Counter(), []
    while command.process.poll() is None:
        with suppress(psutil.Error):
            events = Counter(line.partition(" ")[0] for line in (witness.folder / "ledger").read_text().splitlines())
            operations = {int(file.name): file.stat().st_size for file in (folder / "operations").iterdir()}
            now = Counter(
                seconds=time.monotonic(),
                processor=sum(controller.cpu_times()[:2]),
                own=operations.pop(controller.pid, 0),
                others=sum(operations.values()),
            )
            running = events["start"] - events["end"]
            peaks |= Counter(running=running, memory=controller.memory_info().rss, files=controller.num_fds())
            samples.append((running, now))
        time.sleep(2)
    busy = [now - last for (_, last), (running, now) in pairwise(samples) if running >= 0.9 * peaks["running"]]
    return peaks, sum(busy, Counter())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--per-job", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=60, help="of a simulation, on average")
    parser.add_argument("--rounds", type=int, default=3, help="simulations for each worker")
    parser.add_argument("--hard", action="store_true", help="make 1,024 the hard limit too")
    options = parser.parse_args()
    hook = f"sleep $(( {options.seconds:.0f} * (75 + $$ % 51) / 100 ))"
    cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": options.workers, "per_job": options.per_job}
    stop = {"max_evals": options.workers * options.rounds}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "operations").mkdir()
        (folder / "sitecustomize.py").write_text(_COUNTER.format(folder=str(folder / "operations")))
        with closing(Witness(folder / "study", hook, size=10, cluster=cluster, stop=stop)) as witness:
            witness.env["PATH"] = f"{stand_in_slurm.install(folder)}:{os.environ['PATH']}"
            witness.env["PYTHONPATH"] = os.pathsep.join([name, os.getcwd()])
            host = [sys.executable, "-m", "benchmarks.stand_in_slurm", name]
            env = os.environ | witness.env
            hosts = [subprocess.Popen([*host, str(index), str(_HOSTS)], env=env) for index in range(_HOSTS)]
            try:
                command = witness.start("--json", preexec_fn=partial(limit_open_files, options.hard))
                peaks, totals = measure(witness, command, folder)
            finally:
                for process in hosts:
                    process.kill()
                    process.wait()
            report(witness, command, folder, peaks, totals)


def report(witness, command, folder, peaks, totals):
    if command.json["state"] != "budget":
        print(command.stderr[-3000:])
    result, busy = command.json, totals["seconds"] or float("nan")
    traces = [trace for trace in map(read_trace, witness.store.glob("runs/*")) if trace and trace.ended]
    beats = sum(trace.beats for trace in traces) / sum(trace.ended - trace.started for trace in traces)
    print(f"{result['state']} after {time.time() - command.began:.0f} s, {busy:.0f} s of them busy")
    print(f"recorded: {result['evaluations']}, failed: {result['failed']}, most at once: {peaks['running']}")
    print(f"cut short: {len(StoreReader(witness.store).contents.lost)}")
    print(f"results lost: {len(witness.lost_results())}, repeated: {len(witness.repeats())}")
    print(f"controller: {peaks['memory'] / 1e6:.0f} MB, {peaks['files']} open files")
    print(f"controller, each second: {totals['processor'] / busy:.2f} s of processor time")
    print(f"controller, each second: {totals['own'] / busy:.0f} file operations")
    print(f"workers, each second: {totals['others'] / busy:.0f} file operations")
    print(f"heartbeats each second, for 1,000 running simulations: {1000 * beats:.0f}")
    print("calls:", dict(Counter((folder / "calls").read_text().split())))
    print("jobs left:", len(os.listdir(folder / "jobs")))


if __name__ == "__main__":
    main()
