"""Killing a study's controller and workers at random. benchmarks/chaos.py does it at length."""

import random
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
import yaml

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


def torment_with_steering(witness, rng, most_kills):
    """As `torment`, while a user gives a command every few seconds, and half of those are killed too."""
    kills, is_over, commands = Counter(), threading.Event(), []

    def steer(rng):
        while not is_over.wait(rng.uniform(1, 4)):
            point, workers = f"x={rng.uniform(-10, 30):.3f}", rng.randint(2, 5)
            name, *words = rng.choice([("try", point), ("try", point), ("set", "--workers", workers)])
            commands.append(witness.start(*words, command=name))
            if rng.random() < 0.5 and not is_over.wait(rng.uniform(0, 4)) and commands[-1].process.poll() is None:
                commands[-1].process.kill()
                kills["command"] += 1

    user = threading.Thread(target=steer, args=[random.Random(rng.random())])
    user.start()
    try:
        while kills.total() < most_kills:
            command, more = torment(witness, rng, most_kills - kills.total(), wait=False)
            kills.update(more)
            if command.process.poll() is None or "in use" not in command.stderr:  # by a command, in the meantime
                break
    finally:
        is_over.set()
        user.join()
    command.wait(600)
    assert [each.stderr for each in commands if each.wait(600).code > 0] == []
    return witness.run(timeout=600), kills


def points_left_out(witness):
    """The user's points that were accepted, and have no result."""
    stored = [run.parameters for run in witness.runs()]
    return [each for each in StoreReader(witness.store).contents.tried if each.parameters not in stored]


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
