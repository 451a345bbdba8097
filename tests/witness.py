"""A study whose simulator keeps a ledger of its own, so that rsdist's claims can be checked from outside.

The benchmarks of the controller and its tests run the real command on it.
"""

import itertools
import json
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import yaml

from rsdist.store.store import StoreReader

MARK = "WITNESS_FOLDER"  # in the environment of all that a command starts, even through SLURM

# hook.sh is sourced, so no fingerprint covers it. It sees $x, $y and $here, and may sleep, fail or do worse.
_SCRIPT = """\
here=$(dirname "$0") x=$1 y=$2
echo "start $$ $(date +%s.%N) $*" >> "$here/ledger"
. "$here/hook.sh"
echo "$*" | awk '{
    for (i = 1; i <= NF; i++) { d = $i - i; f += d * d + d * d * d * d + (i > 1 ? 0.5 * d * last : 0); last = d }
    printf "f = %.12e\\ng = %.12e\\n", f, f + 100
}'
echo "end $$ $(date +%s.%N) $*" >> "$here/ledger"
"""


@dataclass
class Simulation:
    pid: int
    point: tuple[float, ...]
    started: float
    ended: float | None = None


class Witness:
    """The minimum is 0, at x = 1, y = 2 and so on. The start is at 0."""

    def __init__(self, folder, hook="", size=2, **blocks):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.path, self.store = self.folder / "study.yaml", self.folder / "study.rsdist"
        self.env = {MARK: str(self.folder)}
        names = ["x", "y", *(f"p{index}" for index in range(3, size + 1))]
        self._blocks = {
            "parameters": {name: {"start": 0, "min": -10, "max": 30, "step": 1} for name in names},
            "simulator": {"command": "sh {{ study_dir }}/sim.sh " + " ".join(f"{{{{ {name} }}}}" for name in names)},
            "outputs": {"f": {"after": "f ="}},
            "minimize": "f",
        }
        if "cases" in blocks:  # a case's value `a` is given to the simulator as if it were one more parameter
            self._blocks["simulator"]["command"] += " {{ a }}"
            self._blocks["minimize"] = "mean(cases(f))"
        self._commands, self._ids = [], itertools.count()
        (self.folder / "sim.sh").write_text(_SCRIPT)
        (self.folder / "ledger").touch()
        self.hook(hook)
        self.edit(**blocks)

    def edit(self, **blocks):
        """Mappings are merged into the study's blocks; None removes a block."""
        for name, block in blocks.items():
            self._blocks[name] = (self._blocks.get(name) or {}) | block if isinstance(block, dict) else block
        blocks = {name: block for name, block in self._blocks.items() if block is not None}
        self.path.write_text(yaml.safe_dump(blocks, sort_keys=False, width=1000))

    def hook(self, text):
        (self.folder / "hook.new").write_text(text + "\n")
        (self.folder / "hook.new").replace(self.folder / "hook.sh")

    def start(self, *options, command="run", **popen):
        arguments = [command, str(self.path), *map(str, options)]
        self._commands.append(new := Command(arguments, self.folder / f"command-{next(self._ids)}", self.env, **popen))
        return new

    def run(self, *options, timeout=120):
        return self.start("--json", *options).wait(timeout)

    def simulations(self):
        found, open_by_pid = [], {}
        for line in (self.folder / "ledger").read_text().split("\n")[:-1]:
            event, pid, moment, *point = line.split()
            if event == "start":
                found.append(Simulation(int(pid), tuple(map(float, point)), float(moment)))
                open_by_pid[pid] = found[-1]
            else:
                open_by_pid.pop(pid).ended = float(moment)
        return found

    def finished(self):
        return [simulation for simulation in self.simulations() if simulation.ended]

    def runs(self):
        return list(StoreReader(self.store).contents.runs.values())

    def lost_results(self, but=()):
        """Points that the simulator finished, and that the store does not have. `but` has simulations to leave out."""
        runs = [run for run in self.runs() if run.outcome.failure is None]
        stored = {(*run.parameters.values(), *(run.case_values or {}).values()) for run in runs}
        return [each.point for each in self.finished() if each.point not in stored and each not in but]

    def repeats(self, but=()):
        """Points that were started again after they had finished."""
        done, again = set(), []
        for simulation in self.simulations():
            again += [simulation.point] if simulation.point in done else []
            done |= {simulation.point} if simulation.ended and simulation not in but else set()
        return again

    def most_at_once(self):
        changes = Counter()
        for simulation in self.finished():
            changes.update({simulation.started: 1, simulation.ended: -1})
        running = most = 0
        for moment in sorted(changes):
            running += changes[moment]
            most = max(most, running)
        return most

    def processes(self, containing=""):
        """All that the commands have started and is still alive."""
        found = []
        for pid in psutil.pids():
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.environ().get(MARK) == str(self.folder) and containing in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def workers(self):
        """The local Dask workers: the forks of the nursery."""
        family = self.processes("--nursery")
        pids, forks = {process.pid for process in family}, []
        for process in family:
            with suppress(psutil.Error):
                forks += [process] if process.ppid() in pids else []
        return forks

    def close(self):
        for command in self._commands:
            command.process.kill()
            command.process.wait()
        deadline = time.monotonic() + 10
        while (left := self.processes()) and time.monotonic() < deadline:
            time.sleep(0.1)
        for process in left:
            with suppress(psutil.Error):
                process.kill()


class Command:
    def __init__(self, arguments, stem, env, prefix=(), **popen):
        self._stdout, self._stderr = stem.with_suffix(".out"), stem.with_suffix(".err")
        self.began = time.time()
        with open(self._stdout, "w") as stdout, open(self._stderr, "w") as stderr:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-m", "rsdist", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=os.environ | env,
                start_new_session=True,
                **popen,
            )

    def wait(self, timeout=120):
        self.code = self.process.wait(timeout)
        return self

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    @property
    def json(self):
        assert self.stdout, self.stderr
        return json.loads(self.stdout)
