"""A study with cases on a fake SLURM whose first node breaks."""

import pytest

import rsdist
from rsdist.store.store import StoreReader


@pytest.mark.slow
def test_a_case_that_a_broken_node_failed_does_not_fail_its_point(make_witness, fake_slurm, caplog):
    hook = '[ "$SLURMD_NODENAME" = b ] || [ $(grep -c start "$here/ledger") -lt 4 ] || exit 132'
    cluster = {"kind": "slurm", "host": "127.0.0.1", "workers": 1}
    cases = {"low": {"a": 2}, "high": {"a": 4}}
    witness = make_witness(hook, cases=cases, cluster=cluster, stop={"max_evals": 5, "confirm": 1})
    result = rsdist.run_study(witness.path)
    assert "taking back 2 failures of doubtful workers" in caplog.text
    assert (result.evaluations, result.failed, result.confirmation.repeats) == (5, 0, 1)
    assert result.simulations == len(StoreReader(witness.store).contents.runs) == len(witness.finished())
    assert rsdist.run_study(witness.path).to_json() == result.to_json() | {"reused": 5}
    assert fake_slurm.alive() == []
