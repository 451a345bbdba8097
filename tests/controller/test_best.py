"""The best run as a status holds it."""

import pickle
from dataclasses import asdict

from rsdist.controller.status import BasinBest, Best
from rsdist.simulator.outcome import Outcome


def test_long_vectors_are_plain_lists_however_they_are_reached_and_are_not_the_runs_own():
    outputs = {"q": [float(row) for row in range(500)], "mass": 2.5}
    outcome = Outcome(outputs)

    def best():
        return Best({"x": 1.0}, outcome.packed, 0.0, 1, None)

    for found in (asdict(best()), best().to_json(), asdict(pickle.loads(pickle.dumps(BasinBest(**vars(best())))))):
        assert found["outputs"] == outputs
    changed = best()
    changed.outputs["q"][0] = -1.0
    assert changed.outputs["q"][0] == -1.0 and outcome.outputs == outputs
