"""The first release wrote these stores, and called each converged. Only `sound` was. Never write them anew."""

import shutil
from pathlib import Path

import pytest

import rsdist
from tests.commands import call

FIXTURES = Path(__file__).with_name("false_verdicts")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "lowest"), [("failure", 1), ("band", 0.0399998), ("grid", 16.34285714)])
def test_a_store_with_a_false_verdict_goes_on_to_the_optimum(tmp_path, client, name, lowest):
    folder = shutil.copytree(FIXTURES, tmp_path / "copy")
    assert not call("status", folder / f"{name}.yaml", "--store", folder / name).out.startswith("Converged")
    status = rsdist.run_study(folder / f"{name}.yaml", store=folder / name, client=client)
    assert (status.state, status.best.objective) == ("converged", pytest.approx(lowest, rel=1e-6))
    assert status.evaluations > status.reused > 0


def test_a_sound_verdict_stands_without_a_new_run(tmp_path, client):
    folder = shutil.copytree(FIXTURES, tmp_path / "copy")
    assert call("status", folder / "sound.yaml", "--store", folder / "sound").out.startswith("Converged")
    status = rsdist.run_study(folder / "sound.yaml", store=folder / "sound", client=client)
    assert (status.state, status.evaluations) == ("converged", status.reused)
