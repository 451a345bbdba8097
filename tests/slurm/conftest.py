"""A real SLURM of three nodes for each test process, with a folder and ports of its own."""

import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness import make_witness, until  # noqa: F401

SCRIPT = Path(__file__).with_name("slurm-site")
SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


class Slurm:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *command):
        return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout.strip()

    def jobs(self, state="PENDING,RUNNING,SUSPENDED,COMPLETING"):
        return self("squeue", "--noheader", "--format=%A", f"--states={state}").split()

    def show(self, job):
        return dict(field.partition("=")[::2] for field in self("scontrol", "--oneliner", "show", "job", job).split())

    def occupy(self, cpus):
        return self("sbatch", "--parsable", f"--ntasks={cpus}", "--output=/dev/null", "--wrap=sleep 600")


def four_free_ports():
    while True:
        port = random.SystemRandom().randrange(10000, 30000)  # below those that the kernel hands out
        try:
            with ExitStack() as stack:
                for offset in range(4):
                    stack.enter_context(socket.create_server(("127.0.0.1", port + offset)))
                return port
        except OSError:
            continue


@pytest.fixture(scope="session")
def slurm_daemons():
    missing = [name for name in ("slurmctld", "slurmd", "sbatch", "munged") if not shutil.which(name, path=SEARCH_PATH)]
    if missing or os.geteuid() != 0:
        reason = f"{', '.join(missing)} is not installed" if missing else "a private SLURM needs root"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    folder = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))  # munged refuses pytest's folders, which are private
    try:
        env = os.environ | {"SLURM_LOCAL_PORT": str(four_free_ports())}
        subprocess.run([SCRIPT, "up", folder], check=True, env=env)
        yield Slurm(folder)
    finally:
        subprocess.run([SCRIPT, "down", folder], check=True)
        shutil.rmtree(folder)


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.folder / "slurm.conf"))
    monkeypatch.setenv("PATH", SEARCH_PATH)
    yield slurm_daemons
    slurm_daemons("scancel", f"--user={os.getuid()}")
    until(lambda: not slurm_daemons.jobs())


@pytest.fixture
def on_slurm(make_witness, slurm):  # noqa: F811
    def make(hook="", folder="study", max_evals=6, **cluster):
        cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 2} | cluster
        cluster = {key: value for key, value in cluster.items() if value is not None}
        return make_witness(hook, folder, cluster=cluster, stop={"max_evals": max_evals})

    return make
