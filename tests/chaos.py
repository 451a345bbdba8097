"""Killing a study's controller and workers at random. benchmarks/chaos.py does it at length."""

import time
from collections import Counter
from contextlib import suppress

import psutil
import yaml

from tests.witness import Witness

# A simulator gets a second to finish when its worker dies. Some are longer than that, so that they are cut short.
_HOOK = "sleep $(awk -v seed=$$ 'BEGIN { srand(seed); print 0.1 + 2.4 * rand() ^ 3 }')"
_SHIFTS = {"low": -1 / 1024, "middle": 0, "high": 1 / 1024}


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
