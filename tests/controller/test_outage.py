"""The real command, with a licence server that is away."""

import pytest

from tests.harness import GATE, NOT_AT_START, assert_resumes, assert_whole, open_gate, until

DENY = "echo 'licence checkout denied' >&2; exit 1"


@pytest.mark.slow
def test_a_short_outage_fails_no_point(make_witness):
    hook = f'if {NOT_AT_START} && mkdir "$here/away" 2> /dev/null; then {DENY}; fi'
    witness = make_witness(hook, simulator={"retry_if": "checkout denied"})
    result = witness.run("--max-evals", 4)
    assert_whole(witness, result, 4)
    assert "it had to wait and run again" in result.stderr and "may be wrong" not in result.stderr
    assert 'has to wait, for "checkout denied" in standard error, line 1' in result.stderr


@pytest.mark.slow
def test_a_long_outage_stops_the_study_and_loses_nothing(make_witness, client):
    first_to_come = '{ mkdir "$here/away" 2> /dev/null && touch "$here/away/$x $y"; test -e "$here/away/$x $y"; }'
    hook = f'if {NOT_AT_START} && [ ! -e "$here/open" ]; then if {first_to_come}; then {DENY}; fi; {GATE}; fi'
    witness = make_witness(hook, simulator={"retry_if": "checkout denied", "retry_for": 1}, cluster={"workers": 3})
    command = witness.start("--json", "--max-evals", 6)
    until(lambda: "`retry_for` is spent" in command.stderr)
    open_gate(witness)
    result = command.wait()
    assert (result.code, result.json["state"], result.json["failed"]) == (1, "failed", 0)
    assert "does not count as failed" in result.stderr
    assert result.json["evaluations"] == len(witness.finished()) >= 2
    assert_resumes(witness, client, 6)
    (denied,) = (witness.folder / "away").iterdir()
    assert tuple(map(float, denied.name.split())) in [each.point for each in witness.finished()]
