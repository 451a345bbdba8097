"""Whole studies on a real SLURM of three nodes, under faults of every kind. Needs root.

    python -m benchmarks.slurm_chaos [--faults 1000] [--seed 0] [--per-job 1 3]

The simulator prints a wrong value first, and exits with 0 on SIGTERM. In every second study it runs under srun. It
never fails by itself, so a failure in the store is a point that was blamed. Only faults that hit are counted.
Each pair of studies takes the next value of `per_job`, of which a node holds up to 4. Meanwhile a user gives
steering commands, and kills half of them.

A simulation counts as finished once the simulator has written its last line. Under srun that is a while before the
command returns, and srun may be killed in between, with output that it has not passed on. So losses and repeats are
counted a second time, for the simulations whose command did return.
"""

import argparse
import math
import os
import random
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil

from rsdist.simulator.execution.trace import read_trace
from rsdist.store.store import StoreReader
from tests.chaos import User, points_left_out, true_value, was_displaced
from tests.slurm.site import running_site
from tests.witness import Witness

_NODES = ("n1", "n2", "n3")
_PAUSE_SECONDS = 0.4  # between two faults, on average

_HOOK = """\
read -r broken since < "$here/broken"
case $broken in "$SLURMD_NODENAME" | "$SLURM_JOB_ID") echo "broken $since $broken" >> "$here/hits"; exit 132;; esac
echo $$ "$*" > pid
echo f = -1
trap 'exit 0' TERM
sleep $(awk -v seed=$$ 'BEGIN { srand(seed); print 0.5 + 4 * rand() ^ 2 }') & wait $! || exit 0"""

# A fault is armed by making a folder in armed/. Whoever removes it has been hit.
_HICCUP = """\
#!/bin/sh
armed=$WITNESS_FOLDER/armed/{name}
if rmdir "$armed" 2> /dev/null || {{ rmdir "$armed, though taken" 2> /dev/null && {real} "$@" > /dev/null; }}; then
    echo "{name} timed out" >> "$WITNESS_FOLDER/hits"
    echo "{name}: error: Socket timed out on send/recv operation" >&2
    exit 1
fi
: > "$armed has answered"
exec {real} "$@"
"""
_IO_ERROR = """\
import os, sys
def hook(event, arguments):
    if event == "open" and "rsdist.cluster.worker" in sys.orig_argv and "w" in str(arguments[1]):
        try:
            os.rmdir(os.environ["WITNESS_FOLDER"] + "/armed/" + os.path.basename(str(arguments[0])).ljust(1, "-"))
        except OSError:
            return
        with open(os.environ["WITNESS_FOLDER"] + "/hits", "a") as hits:
            print("I/O error", file=hits)
        raise OSError(5, "Input/output error")
sys.addaudithook(hook)
"""


class Tormentor:
    """Each fault is a method. One that returns a name has hit; the others note their hits in a file when they do."""

    def __init__(self, witness, slurm, rng):
        self.witness, self.slurm, self.rng = witness, slurm, rng
        self.command = witness.start("--json")
        self.user = User(witness, rng)
        self._hits, self._timers, self._mended_at = Counter(), [], 0.0
        self._weights = {
            self.hiccup: 60,
            self.suspend: 10,
            self.freeze_briefly: 6,
            self.kill_worker: 8,
            self.kill_guard: 4,
            self.cancel: 6,
            self.io_error: 5,
            self.break_something: 5,
            self.preempt: 3,
            self.fail_node: 1,
            self.kill_controller: 1,
        }

    def hits(self):
        lines = (self.witness.folder / "hits").read_text().splitlines()
        broken = {line for line in lines if line.startswith("broken")}
        kinds = ["broken node" if line[-2:] in _NODES else "broken worker" for line in broken]
        return self._hits + Counter(
            [line for line in lines if line not in broken] + kinds + ["command killed"] * self.user.kills
        )

    def run(self, most_faults):
        while self.hits().total() < most_faults:
            if self.command.process.poll() is not None:
                if not was_displaced(self.command):
                    break
                time.sleep(1)
                self.command = self.witness.start("--json")
            time.sleep(self.rng.uniform(0, 2 * _PAUSE_SECONDS))
            if time.monotonic() > self._mended_at:
                (self.witness.folder / "broken").write_text("nothing")
            (fault,) = self.rng.choices(list(self._weights), list(self._weights.values()))
            with suppress(IndexError, psutil.Error, subprocess.CalledProcessError):  # there was nothing to hit
                if name := fault():
                    self._hits[name] += 1
                    with open(self.witness.folder / "faults", "a") as log:
                        print(f"{time.time():.3f} {name}", file=log)
        (self.witness.folder / "broken").write_text("nothing")
        for timer in self._timers:
            timer.join()
        self.user.leave()
        self.command.wait(1800)
        errors = self.user.errors() + [self.command.stderr] * (
            self.command.code > 0 and not was_displaced(self.command)
        )
        print(*(text[-3000:] for text in errors), sep="\n", end="")
        return self.witness.run(timeout=1800), len(errors)

    def _later(self, seconds, action, *arguments):
        def act():
            with suppress(psutil.Error, subprocess.CalledProcessError):
                action(*arguments)

        self._timers.append(threading.Timer(seconds, act))
        self._timers[-1].start()

    def _busy_guard(self):
        traces = map(read_trace, sorted(self.witness.store.glob("runs/*"))[-60:])
        guards = [trace.guard for trace in traces if trace and trace.ending is None and trace.guard.is_alive()]
        return psutil.Process(self.rng.choice(guards).pid)

    def _busy_job(self):
        return self._busy_guard().environ()["SLURM_JOB_ID"]

    def _arm(self, name):
        (self.witness.folder / "armed" / name).mkdir(exist_ok=True)

    def hiccup(self):
        """Only of a command that has got through since its last one, or SLURM would never answer again."""
        name = self.rng.choice(["squeue", "squeue", "squeue", "squeue", "sbatch", "scancel"])
        with suppress(FileNotFoundError):
            (self.witness.folder / "armed" / f"{name} has answered").unlink()
            self._arm(name + self.rng.choice(["", ", though taken"]))

    def io_error(self):
        self._arm(self.rng.choice(["rsdist.command", "rsdist.result.json"]))

    def break_something(self):
        """One job or one node at a time."""
        if time.monotonic() > self._mended_at + 5:
            victim = self._busy_job() if self.rng.random() < 0.6 else self.rng.choice(_NODES)
            (self.witness.folder / "broken").write_text(f"{victim} {time.time()}")
            self._mended_at = time.monotonic() + 8

    def suspend(self):
        job = self._busy_job()
        self.slurm("scontrol", "suspend", job)
        self._later(self.rng.uniform(2, 5), self.slurm, "scontrol", "resume", job)
        return "job suspended"

    def freeze_briefly(self):
        worker = self._busy_guard().parent()
        worker.send_signal(signal.SIGSTOP)
        self._later(self.rng.uniform(1, 4), worker.send_signal, signal.SIGCONT)
        return "worker stopped for a while"

    def kill_worker(self):
        self._busy_guard().parent().kill()
        return "worker killed"

    def kill_guard(self):
        self._busy_guard().kill()
        return "guard killed"

    def cancel(self):
        self.slurm("scancel", self._busy_job())
        return "job cancelled"

    def preempt(self):
        node = self._busy_guard().environ()["SLURMD_NODENAME"]
        options = ["--partition=urgent", f"--nodelist={node}", "--exclusive", "--output=/dev/null", "--wrap=true"]
        self.slurm("sbatch", *options)
        return "node preempted"

    def fail_node(self):
        node = f"NodeName={self._busy_guard().environ()['SLURMD_NODENAME']}"
        self.slurm("scontrol", "update", node, "State=DOWN", "Reason=chaos")
        self._later(4, self.slurm, "scontrol", "update", node, "State=RESUME")
        return "node failed"

    def kill_controller(self):
        self._busy_guard()
        self.command.process.kill()
        if self.command.wait().code >= 0:
            return None
        self.command = self.witness.start("--json")
        return "controller killed"


def new_study(folder, index, per_job):
    cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 6, "partition": "chaos"}
    cluster |= {"per_job": per_job, "cores": 2 if per_job <= 2 else 1}
    witness = Witness(folder, _HOOK, size=6, cluster=cluster, method={"seed": index})
    names = " ".join(f"{{{{ {name} }}}}" for name in ("x", "y", "p3", "p4", "p5", "p6"))
    command = f"sh {{{{ study_dir }}}}/sim.sh {names}"
    witness.edit(simulator={"command": f"srun {command} && : > returned" if index % 2 else command})
    for name in ("armed", "bin"):
        (folder / name).mkdir()
    for name in ("sbatch", "squeue", "scancel", "scontrol"):
        (folder / "bin" / name).write_text(_HICCUP.format(name=name, real=shutil.which(name)))
        (folder / "bin" / name).chmod(0o755)
    for name, text in {"hits": "", "broken": "nothing", "bin/sitecustomize.py": _IO_ERROR}.items():
        (folder / name).write_text(text)
    witness.env |= {"PATH": f"{folder}/bin:{os.environ['PATH']}", "PYTHONPATH": f"{folder}/bin:{os.getcwd()}"}
    return witness


def not_kept(witness):
    """Print and yield each finished simulation that was not kept, with whether it used srun and whether it returned."""
    store, finished = StoreReader(witness.store), {(each.pid, *each.point): each for each in witness.finished()}
    kept = {run.number for run in witness.runs() if run.outcome.failure is None}
    for file in sorted(witness.store.glob("runs/*/pid")):
        number, simulation = int(file.parent.name), finished.get(tuple(map(float, file.read_text().split())))
        if simulation and number not in kept:
            uses_srun = file.with_name("rsdist.command").read_text().startswith("srun")
            has_returned = not uses_srun or file.with_name("returned").exists()
            reasons = [lost.reason for lost in store.contents.lost if lost.number == number]
            print(f"  run {number} finished at {simulation.ended:.3f}; {uses_srun=}, {has_returned=}; {reasons}")
            yield simulation, uses_srun, has_returned


def tally(witness, result):
    dropped, contents = list(not_kept(witness)), StoreReader(witness.store).contents
    cut_off = [simulation for simulation, _, has_returned in dropped if not has_returned]
    worked = [run for run in witness.runs() if run.outcome.failure is None]
    values = [(run.outcome.outputs["f"], true_value(run.parameters.values())) for run in worked]
    return {
        "studies": 1,
        "converged": result["state"] == "converged" and result["best"]["objective"] < 1e-3,
        "finished simulations": len(witness.finished()),
        "cut short, or failed on a broken worker": len(witness.simulations()) - len(witness.finished()),
        "finished, and not kept": len(dropped),
        "not kept, without srun": sum(not uses_srun for _, uses_srun, _ in dropped),
        "not kept, as srun had not returned": len(cut_off),
        "results lost": len(witness.lost_results()),
        "finished simulations repeated": len(witness.repeats()),
        "results lost, of commands that returned": len(witness.lost_results(but=cut_off)),
        "repeated, of commands that returned": len(witness.repeats(but=cut_off)),
        "wrong values stored": sum(not math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-9) for pair in values),
        "points blamed": result["failed"],
        **Counter(f"accepted: {each['command']}" for each in contents.commands.values() if "refusal" not in each),
        "points of the user": len(contents.tried),
        "of those, not run": len(points_left_out(witness)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--per-job", type=int, nargs="+", choices=range(1, 5), default=[1, 3])
    parser.add_argument("--keep", type=Path, help="a new folder in which the studies are to stay")
    options = parser.parse_args()
    rng, faults, totals = random.Random(options.seed), Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder, running_site() as slurm:
        os.environ["SLURM_CONF"] = str(slurm.folder / "slurm.conf")
        slurm("scontrol", "create", "PartitionName=chaos", "Nodes=ALL", "GraceTime=3", "PreemptMode=CANCEL")
        slurm("scontrol", "create", "PartitionName=urgent", "Nodes=ALL", "PriorityTier=10", "PreemptMode=OFF")
        while faults.total() < options.faults:
            index = totals["studies"]
            per_job = options.per_job[index // 2 % len(options.per_job)]
            with closing(new_study((options.keep or Path(folder)) / str(index), index, per_job)) as witness:
                tormentor = Tormentor(witness, slurm, rng)
                command, errors = tormentor.run(options.faults - faults.total())
                row = tally(witness, command.json)
                row |= {"commands that failed": errors, "commands not carried out once": len(tormentor.user.not_once())}
            faults += tormentor.hits()
            totals.update(row)
            print(f"after {faults.total()} faults, with {per_job=}: {row}", flush=True)
            if not row["converged"]:
                print(command.stderr[-3000:])
    for name, count in [*faults.most_common(), ("faults", faults.total()), *totals.items()]:
        print(f"{name}: {count}")


if __name__ == "__main__":
    main()
