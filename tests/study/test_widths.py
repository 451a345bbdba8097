import pytest

from rsdist.errors import RsdistError
from tests.studies import load, refusal

E = "{start: 7e4, min: 1e3, max: 3e5}"


def study(keys):
    return f"parameters:\n  x: {keys}\n  y: {{start: 0.25}}\nsimulator: {{command: 'a {{{{ y }}}}', templates: deck}}\n"


@pytest.mark.parametrize(
    ("keys", "line", "text"),
    [
        (E, "{{ x:8.3e }}{{ y:8.4f }}", "7.000e+04"),
        (E, "{{ y:8.4f }}{{ x:8.3e }}", "7.000e+04"),
        (E, "MAT1    1       {{ x:8.3e }}0.3", "7.000e+04"),
        (E, "MAT1    1       {{ x:8.3e }}     0.3", "7.000e+04"),
        ("{fixed: 7e4}", "{{ x:8.3e }}{{ y:8.4f }}", "7.000e+04"),
        ("{start: -1}", "{{ x:8.2e }}{{ y:8.4f }}", "-1.00e+00"),
        ("{start: 1, min: -1, max: 2}", "{{ x:8.2e }}{{ y:8.4f }}", "-1.00e+00"),
        ("{start: 1, min: -1, max: 2}", "{{ x:8.3g }}{{ y:8.4f }}", "-0.000123"),
        ("{start: 1, min: 0.5, max: 2}", "{{ x:8 }}{{ y:8.4f }}", "0.68518"),
        ("{start: 1e5, min: 1, max: 2e5}", "{{ x:5d }}{{ y:8.4f }}", "100000"),
    ],
)
def test_a_value_that_would_shift_the_columns_is_refused(tmp_path, keys, line, text):
    message = refusal(tmp_path, study(keys), {"deck": f"title\n{line}\n"})
    assert message.startswith(f"study.yaml:2: parameters.x: {text}")
    assert "is too wide for the format" in message and "in deck, line 2" in message


@pytest.mark.parametrize(
    ("line", "is_in_doubt"),
    [
        ("{{ x:8.2e }}{{ y:8.4f }}", False),
        ("E = {{ x:5.3e }}  0.3", False),
        ("{{ x:5.3e }}, {{ y }}", False),
        ("<E>{{ x:1.6e }}</E>", False),
        ("{{ x:8.3e }}", True),
        ("r1 in out {{ x:5.3e }}  {{ y }}", True),
    ],
)
def test_a_width_that_may_be_harmless_is_let_pass(tmp_path, line, is_in_doubt):
    loaded = load(tmp_path, study(E), {"deck": line})
    assert ["7.000e+04 is too wide" in text for text in loaded.warnings] == [True] * is_in_doubt
    (tmp_path / "run").mkdir()
    loaded.simulator.prepare({"x": 2.1e5, "y": 0.3}, tmp_path / "run")
    assert "2.10" in (tmp_path / "run/deck").read_text()


def test_without_bounds_a_wide_value_is_stopped_as_it_is_written(tmp_path):
    simulator = load(tmp_path, study("{start: 1}"), {"deck": "{{ x:8.2e }}{{ y:8.4f }}"}).simulator
    with pytest.raises(RsdistError, match=r"x = -2\.00e\+00 is too wide"):
        simulator.prepare({"x": -2, "y": 0.3}, tmp_path / "run")
