import pytest

from rsdist.report.fit import compare
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from tests.commands import study_of


@pytest.mark.parametrize(
    ("term", "simulated", "measured"),
    [
        ("v - d", [1, 2], [3, 5]),
        ("(d - v / w) / w", [0.5, 0.5], [3, 5]),
        ("log(2 * v / d) / w", [2, 4], [3, 5]),
        ("v / d - 1", [1, 2], [3, 5]),
        ("v + d", [-1, -2], [3, 5]),
        ("(sum(v) - 20) / 4", [3], [20]),
        ("v * d", None, None),
        ("v / 2 - x", None, None),
    ],
)
def test_what_a_term_compares(tmp_path, term, simulated, measured):
    goal = f"least_squares: [{term}]\ndata: {{d: [3, 5], w: [2, 4]}}"
    study = study_of(tmp_path, {"x": "start: 1"}, goal, "{v: {after: v, line: 1, rows: 2}}")
    (found,) = compare(study, Run(1, {"x": 1.0}, Outcome({"v": [1.0, 2.0]})))
    sides = [None if side is None else side.tolist() for side in (found.simulated, found.measured)]
    assert sides == [simulated, measured]
