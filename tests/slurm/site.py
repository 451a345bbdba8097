"""Starting a private SLURM of three nodes, with a folder and ports of its own."""

import os
import random
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

SCRIPT = Path(__file__).with_name("slurm-site")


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


@contextmanager
def running_site():
    folder = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))  # munged refuses pytest's folders, which are private
    try:
        env = os.environ | {"SLURM_LOCAL_PORT": str(four_free_ports())}
        subprocess.run([SCRIPT, "up", folder], check=True, env=env)
        yield Slurm(folder)
    finally:
        subprocess.run([SCRIPT, "down", folder], check=True)
        shutil.rmtree(folder)
