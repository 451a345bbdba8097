"""`{{ nearest_run }}`, and `keep` beside it."""

import pytest

import rsdist
from rsdist.controller.warm_start import WarmStarts
from rsdist.simulator.outcome import Outcome
from rsdist.store.store import Store
from tests.studies import load

STUDY = """\
parameters:
  x: {start: 0, min: -300, max: 300}
  k: {start: 1, min: 0.001, max: 1000, scale: log}
cases: {low: {a: 1}, high: {a: 2}}
simulator:
  command: sh {{ study_dir }}/sim.sh {{ x }} {{ k }} {{ a }} {{ nearest_run }}
  keep: best
minimize: sum(cases(value))
"""
# It looks into the directory that it was given at its very end, when other runs have replaced that as the best.
SIMULATOR = """\
echo "$3" > restart
[ "$3" = 1 ] || sleep 0.3
[ -z "$4" ] || [ "$(cat "$4/restart")" = "$3" ] || exit 1
echo "$4" >> "$(dirname "$0")/given"
awk "BEGIN {print ($1 - 100)^2 + log($2)^2}"
"""


@pytest.fixture
def study(tmp_path):
    return load(tmp_path, STUDY, {"sim.sh": SIMULATOR})


def test_the_nearest_good_run_of_the_case_is_lent_until_its_borrower_has_a_record(study):
    def begin(x, k, case=0):
        member = study.cases.members[case]
        return store.new_simulation({"x": x, "k": k}, case=member.name, case_values=member.inputs)

    def finish(simulation, failure=None):
        directory = store.make_directory(simulation)
        store.append([simulation.finished(Outcome({}, failure)).to_record()])
        return str(directory)

    with Store(study.store) as store:
        starts = WarmStarts(store, study.problem)
        assert starts.lend(begin(0, 1)) == ""
        near, far = finish(begin(30, 0.01)), finish(begin(0, 0.1))  # a twentieth of x's range, and a sixth of k's
        finish(begin(0, 0.01, case=1))
        finish(begin(1, 0.01), "crash")
        borrower = begin(0, 0.01)
        assert starts.lend(borrower) == near
        assert not starts.remove_unless_lent(2) and store.directory(2).is_dir()
        finish(borrower, "crash")
        assert starts.remove_unless_lent(2) and starts.lend(begin(0, 0.01)) == far


@pytest.mark.slow
def test_no_directory_is_removed_under_a_simulation_that_started_from_it(study, client):
    result = rsdist.run_study(study.path, workers=4, max_evals=14, client=client)
    assert (result.failed, result.simulations) == (0, 28)
    given = (study.path.parent / "given").read_text().split()
    assert len(given) >= 20 and len(set(given)) > 4
    kept = set(study.store.glob("runs/*"))
    assert kept == set(result.best.directories.values()) and len(kept) == 2
