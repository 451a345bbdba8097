import pytest

from rsdist.report.fit import compare, fit_charts
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from tests.commands import study_of
from tests.studies import load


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


@pytest.mark.parametrize(
    ("term", "label", "is_time"),
    [
        ("interp(when, t, v) - obs", "when", True),
        ("interp((when - when[0]) / 3600, [0, 9], t) - obs", "(when - when[0]) / 3600", False),
    ],
)
def test_each_case_is_plotted_against_its_own_times(tmp_path, term, label, is_time):
    text = f"""\
    parameters: {{x: {{start: 1}}}}
    cases: [june, july]
    simulator: {{command: 'true {{{{ x }}}}'}}
    outputs: {{t: {{line: 1, rows: all}}, v: {{line: 1, rows: all, field: 2}}}}
    data:
      when: {{file: '{{{{ case }}}}.csv', column: when, time: true}}
      obs: {{file: '{{{{ case }}}}.csv', column: q}}
    least_squares: ["{term}"]
    """
    june = "when,q\n2024-06-14 21:00,1\n2024-06-14 22:00,\n2024-06-15 01:00,3\n"
    study = load(tmp_path, text, {"june.csv": june, "july.csv": "when,q\n2024-07-01 08:00,1\n2024-07-01 09:00,2\n"})
    outputs = {f"{case}.{name}": [0.0, 2e9] for case in ("june", "july") for name in "tv"}
    comparisons = compare(study, Run(1, {"x": 1.0}, Outcome(outputs)))
    assert [(each.abscissa.label, each.abscissa.values.size, each.abscissa.is_time) for each in comparisons] == [
        (label, 3, is_time),
        (label, 2, is_time),
    ]
    charts = fit_charts(comparisons)
    assert [chart.title for chart in charts[::2]] == ["The fit in case june", "The fit in case july"]
    assert ("2024-Jun-15" in charts[0].svg) == is_time


@pytest.mark.parametrize(
    ("places", "label"),
    [
        ("minutes / 1440", "minutes / 1440"),
        ("minutes", "minutes"),
        ("2 * minutes[minutes < 50]", "2 * minutes[minutes < 50]"),
    ],
)
def test_an_axis_is_named_after_what_it_shows(tmp_path, places, label):
    goal = f"data: {{minutes: [1, 10, 100]}}\nleast_squares: ['interp({places}, [0, 100], [0, f]) - 1']"
    study = study_of(tmp_path, {"x": "start: 1"}, goal)
    (comparison,) = compare(study, Run(1, {"x": 1.0}, Outcome({"f": 1.0})))
    assert comparison.abscissa.label == label
