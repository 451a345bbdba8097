"""Killing a study's controller and workers at random. benchmarks/chaos.py does it at length."""

import random
import re
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
import yaml

from rsdist.store.journal import JOURNAL_FILE, JournalReader
from rsdist.store.store import StoreReader
from tests.witness import Witness

# A simulator gets a second to finish when its worker dies. Some are longer than that, so that they are cut short.
_HOOK = "sleep $(awk -v seed=$$ 'BEGIN { srand(seed); print 0.1 + 2.4 * rand() ^ 3 }')"
_SHIFTS = {"low": -1 / 1024, "middle": 0, "high": 1 / 1024}


def torment(witness, rng, most_kills, controller_share=0.4, *, wait=True):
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
    return command.wait(600) if wait else command, kills


class User:
    """Gives a steering command every few seconds, and kills half of them at a random moment."""

    def __init__(self, witness, rng):
        self.kills = 0
        self._witness, self._rng, self._is_over = witness, random.Random(rng.random()), threading.Event()
        self._names = list(yaml.safe_load(witness.path.read_text())["parameters"])
        self._commands, self._imports = [], {}
        self._thread = threading.Thread(target=self._steer)
        self._thread.start()

    def _steer(self):
        rng = self._rng
        weights = {self._try: 8, self._set: 4, self._sweep: 1, self._import: 2, self._exclude: 2, self._stop: 1}
        while not self._is_over.wait(rng.uniform(1, 4)):
            self._commands.append(command := rng.choices(list(weights), list(weights.values()))[0]())
            if rng.random() < 0.5 and not self._is_over.wait(rng.uniform(0, 3)) and command.process.poll() is None:
                command.process.kill()
                self.kills += 1

    def _try(self):
        return self._witness.start(f"x={self._rng.uniform(-10, 30):.3f}", command="try")

    def _set(self):
        return self._witness.start("--workers", self._rng.randint(3, 6), command="set")

    def _sweep(self):
        return self._witness.start(self._rng.choice(self._names), "--points", 3, command="sweep")

    def _stop(self):
        return self._witness.start(*self._rng.choice([[], ["--now"]]), command="stop")

    def _import(self):
        stored = StoreReader(self._witness.store).contents.runs.values()
        if not stored or "cases" in self._witness.path.read_text():
            return self._try()
        point, table = (
            [self._rng.randint(10, 30) for _ in self._names],
            self._witness.folder / f"{len(self._commands)}.csv",
        )
        table.write_text(f"{','.join(self._names)},f\n{','.join(map(str, point))},{true_value(point)}\n")
        command = self._imports[tuple(point)] = self._witness.start(table, command="import")
        return command

    def _exclude(self):
        """Only an imported run, so that no simulation has a reason to run twice."""
        contents = StoreReader(self._witness.store).contents
        choices = [[number] for number, run in contents.runs.items() if run.origin == "import"]
        choices += [[number, "--undo"] for number in contents.excluded]
        return self._witness.start(*self._rng.choice(choices), command="exclude") if choices else self._import()

    def leave(self):
        self._is_over.set()
        self._thread.join()

    def errors(self):
        """What the commands that failed have printed, once all have ended.

        A second `exclude` of a run is rightly refused, and `stop` also ends a `try` that stands in for the controller.
        """
        failed = [each.stderr for each in self._commands if each.wait(600).code > 0]
        return [
            text for text in failed if not re.search("excluded already|no excluded run|stopped by `rsdist stop`", text)
        ]

    def not_once(self):
        """The commands and imported runs that the journal has twice, or lacks although their command succeeded."""
        journal = JournalReader(self._witness.store / JOURNAL_FILE).read(writer_is_alive=False)
        counts = Counter(
            record["id"] if record["type"] == "command" else tuple(record["parameters"].values())
            for record in journal
            if record["type"] == "command" or record.get("origin") == "import"
        )
        missing = [point for point, command in self._imports.items() if command.code == 0 and not counts[point]]
        return missing + [each for each, count in counts.items() if count > 1]


def was_displaced(command):
    """Whether `run --json` has ended only since the user stopped it, or since a command held the store."""
    return command.process.poll() is not None and ("in use" in command.stderr or "`rsdist stop`" in command.stdout)


def torment_with_steering(witness, rng, most_kills):
    """As `torment`, with a `User`."""
    kills, user = Counter(), User(witness, rng)
    try:
        while (left := most_kills - kills.total() - user.kills) > 0:
            command, more = torment(witness, rng, left, wait=False)
            kills.update(more)
            if not was_displaced(command):
                break
    finally:
        user.leave()
    command.wait(600)
    assert not (mistakes := user.errors() + user.not_once()), mistakes
    return witness.run(timeout=600), kills + Counter(command=user.kills)


def points_left_out(witness):
    """The user's points that were accepted, and have no result."""
    stored = [run.parameters for run in witness.runs()]
    return [each for each in StoreReader(witness.store).contents.tried if each.parameters not in stored]


def true_value(point):
    offsets = [value - index for index, value in enumerate(point, 1)]
    return sum(d**2 + d**4 + 0.5 * d * last for d, last in zip(offsets, [0, *offsets], strict=False))


def chaotic_study(folder, seed, size, *, has_cases=False, has_stages=False):
    # The cases lie so close round the best value of one more parameter that the minimum stays below 1e-4.
    cases = {"cases": {name: {"a": size + 1 + shift} for name, shift in _SHIFTS.items()}} if has_cases else {}
    witness = Witness(folder, _HOOK, size, cluster={"workers": 4}, method={"seed": seed}, **cases)
    if has_stages:
        add_mesh_stage(witness, _HOOK)
    return witness


def add_mesh_stage(witness, hook):
    """It depends on x alone, and writes its file in two halves. The simulator notes any that it gets unfinished."""
    mesh = f"echo {{{{ x }}}} > mesh; {hook}; echo whole >> mesh; echo {{{{ x }}}} >> {{{{ study_dir }}}}/meshes"
    solve = yaml.safe_load(witness.path.read_text())["simulator"]["command"]
    witness.edit(simulator={"command": None, "stages": {"mesh": {"command": mesh}, "solve": {"command": solve}}})
    witness.hook(f'[ "$(echo $(cat mesh))" = "$x whole" ] || echo "$x" >> "$here/half-made"\n{hook}')
    for name in ("meshes", "half-made"):
        (witness.folder / name).touch()


def stage_faults(witness):
    """How often a half-made stage was used, and how often a finished one was made again."""
    half_made, meshes = ((witness.folder / name).read_text().split() for name in ("half-made", "meshes"))
    return len(half_made), len(meshes) - len(set(meshes))
