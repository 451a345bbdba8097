"""A real SLURM of three nodes for each test process."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.harness import until
from tests.slurm.site import running_site

SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


@pytest.fixture(scope="session")
def slurm_daemons():
    missing = [name for name in ("slurmctld", "slurmd", "sbatch", "munged") if not shutil.which(name, path=SEARCH_PATH)]
    if missing or os.geteuid() != 0:
        reason = f"{', '.join(missing)} is not installed" if missing else "a private SLURM needs root"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with running_site() as site:
        yield site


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
def on_slurm(make_witness, slurm):
    def make(hook="", folder="study", max_evals=6, **cluster):
        cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 2} | cluster
        cluster = {key: value for key, value in cluster.items() if value is not None}
        return make_witness(hook, folder, cluster=cluster, stop={"max_evals": max_evals})

    return make
