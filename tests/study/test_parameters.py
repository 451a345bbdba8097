import math

import pytest

from tests.studies import load, refusal


def study_text(keys, spec=""):
    return f"parameters:\n  x: {keys}\n  y: {{start: 1}}\nsimulator:\n  command: echo {{{{ x{spec} }}}} {{{{ y }}}}\n"


@pytest.mark.parametrize(
    ("keys", "spec", "expected"),
    [
        ("{start: 2, step: 0.5}", "", (2, -math.inf, math.inf, 0.5)),
        ("{start: 2, min: -.inf, max: inf}", "", (2, -math.inf, math.inf, None)),
        ("{min: 1, max: 4}", "", (2.5, 1, 4, None)),
        ("{min: 1, max: 100, scale: log}", "", (10, 1, 100, None)),
        ("{fixed: 27}", "", (27, 27, 27, None)),
        ("{start: 1, min: 0, max: 5, scale: log, fixed: 2}", "", (2, 2, 2, None)),
        ("{min: 3, max: 3}", "", (3, 3, 3, None)),
        ("{start: 0.456, min: 0.123, max: 0.987}", ":.2f", (0.46, 0.13, 0.98, None)),
        ("{start: 0.123, min: 0.123, max: 0.987}", ":.2f", (0.13, 0.13, 0.98, None)),
        ("{start: 1e-9, min: 1e-9, max: 1, scale: log}", ":.3f", (0.001, 0.001, 1, None)),
        ("{start: 2, min: 1, max: 4}", ":d", (2, 1, 4, 1)),
        ("{start: 2, step: 0.001}", ":.1f", (2, -math.inf, math.inf, 0.1)),
        ("{fixed: 3.14159265}", ":.3f", (3.142, 3.142, 3.142, None)),
        ("{start: 5, min: -100, max: 100}", ":5.3e", (5, -100, 100, None)),
    ],
)
def test_start_bounds_and_step(tmp_path, keys, spec, expected):
    parameter = load(tmp_path, study_text(keys, spec)).parameters[0]
    assert (parameter.start, parameter.low, parameter.high, parameter.step and round(parameter.step, 9)) == expected
    assert parameter.fixed == (parameter.low == parameter.high)


@pytest.mark.parametrize(
    ("keys", "spec", "cause"),
    [
        ("{start: 1, min: 0, max: 2, scale: log}", "", "scale is log, so min must be above 0 (it is 0)"),
        ("{start: -1, scale: log}", "", "scale is log, so start must be above 0"),
        ("{start: 1, min: 2, max: 0}", "", "min must be below max"),
        ("{start: 3, max: 2}", "", "start must lie between min and max"),
        ("{min: 0}", "", "needs a start"),
        ("27", "", "write {start: 27} to search from there, or {fixed: 27}"),
        ("{start: 1e-13, min: 1e-17, max: 1e-10}", ":.6f", "the format .6f cannot write two values"),
        ("{start: 1e-13, scale: log}", ":.6f", "the format .6f writes the start 1e-13 as 0"),
        ("{fixed: 1e-13}", ":.6f", "the format .6f writes 1e-13 as 0"),
        ("{start: 5, min: -100, max: 100}", ":7.3f", "-100.000 is too wide for the format 7.3f"),
    ],
)
def test_refusals(tmp_path, keys, spec, cause):
    assert refusal(tmp_path, study_text(keys, spec)).startswith(f"study.yaml:2: parameters.x: {cause}")


@pytest.mark.parametrize(("count", "cause"), [(0, "none is free"), (201, "201 free parameters are more than")])
def test_number_of_free_parameters(tmp_path, count, cause):
    entries = "".join(f"  p{index}: {{start: 0}}\n" for index in range(count))
    assert cause in refusal(tmp_path, f"parameters:\n  x: {{fixed: 1}}\n{entries}simulator: {{command: a}}")
