"""Time and peak memory of reading outputs from a very large log, and the bytes read in watching it grow.

python -m benchmarks.large_log [--megabytes 1000] [--folder DIR]
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import psutil

from rsdist.simulator.directory import STDOUT_FILE
from rsdist.simulator.watching.monitor import Monitor

# FIRST stands at the start and is searched from the end, and DIVERGED is nowhere: each takes a whole pass.
STUDY = r"""
parameters: {x: {start: 1}}
simulator:
  command: solver {{ x }}
  fail_if: DIVERGED
  require: FINISHED
  watch: {flux: {after: FLUX =}}
  abort_if: [flux > 2, {text: DIVERGED}]
outputs:
  first: {after: FIRST =}
  last: {after: FLUX =}
  pattern: {regex: 'ENERGY = (\S+)'}
minimize: first + last + pattern
"""
FILLERS = {
    "a label on every line": b" ITER  1  FLUX =  1.50000000  FLUX ERROR =  2.50E-01\n",
    "the same with CRLF": b" ITER  1  FLUX =  1.50000000  FLUX ERROR =  2.50E-01\r\n",
    "no newline": b" ITER  1  FLUX =  1.50000000  FLUX ERROR =  2.50E-01",
    "no newline and no blank": b".",
    "bytes that are not text": bytes(range(128, 256)),
}


def write_log(path, filler, megabytes):
    block = filler * (10**6 // len(filler))
    with open(path, "wb") as log:
        log.write(b"FIRST = 1.5 ")
        for _ in range(megabytes):
            log.write(block)
        log.write(b" FLUX = 2.5 ENERGY = 3.5 FINISHED")


def measure(simulator, folder):
    """Runs in a fresh process. Linux only: ru_maxrss would start from the parent's peak."""
    before, started = psutil.Process().memory_info().rss, time.process_time()
    reading = simulator.read(folder, 0)
    seconds = time.process_time() - started
    assert reading.outputs == {"first": 1.5, "last": 2.5, "pattern": 3.5}, reading
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return seconds, peak / 1e6, (peak - before) / 1e6


def follow(simulator, folder, filler, megabytes):
    """Looks after each new megabyte. Gives the MB read, the CPU seconds, and the milliseconds of the last look."""
    monitor = Monitor(simulator.watch, folder, partial(simulator.files, folder, 0), {})
    process, seconds = psutil.Process(), []
    before = process.io_counters().read_chars
    with open(folder / STDOUT_FILE, "wb", buffering=0) as log:
        for _ in range(megabytes):
            log.write(filler * (10**6 // len(filler)))
            started = time.process_time()
            monitor.last_look()
            seconds.append(time.process_time() - started)
        log.write(b"\nFLUX = 2.5\n")
    monitor.last_look()
    assert monitor.condemns()
    return (process.io_counters().read_chars - before) / 1e6, sum(seconds), 1e3 * seconds[-1]


def main():
    from rsdist.study import load_study  # here, so that the measuring process loads no more than a worker does

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--folder", help="where to write the log; default: the temporary folder")
    arguments = parser.parse_args()
    print(f"| log of {arguments.megabytes} MB | CPU seconds | peak MB | of which for reading |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(STUDY)
        simulator = load_study(folder / "study.yaml").simulator
        for kind, filler in FILLERS.items():
            write_log(folder / STDOUT_FILE, filler, arguments.megabytes)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, peak, added = pool.submit(measure, simulator, folder).result()
            print(f"| {kind} | {seconds:.1f} | {peak:.0f} | {added:.0f} |", flush=True)
        print("\n| while it grows | MB read | CPU seconds | the last look, ms |\n|---|---|---|---|")
        for kind, filler in FILLERS.items():
            read, seconds, last = follow(simulator, folder, filler, arguments.megabytes)
            print(f"| {kind} | {read:.0f} | {seconds:.1f} | {last:.0f} |", flush=True)


if __name__ == "__main__":
    main()
