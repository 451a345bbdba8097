"""`define`, vectors of parameters and `cases`, as a study states them."""

import random

import numpy as np
import pytest

from tests.studies import load, refusal

HEAD = """\
parameters: {x: {start: 1, min: -10, max: 10}}
simulator: {command: 'true {{ x }}'}
outputs: {cd: {after: cd}}
"""
CASES = HEAD + "cases: {cruise: {w: 0.7}, climb: {w: 0.3}}\n"
OUTPUTS = {"cruise.cd": 2.0, "climb.cd": 4.0}
TABLE = HEAD + "cases: c.csv\nminimize: sum(cases(cd))\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(cases(w * cd))", 2.6),
        ("max(cases(cd)) - cruise.cd + climb.w", 2.3),
        ("sum(cases(share)) + climb.share", 1 + 2 / 3),
        ("cases(cd)[1] * x", 4),
        ("mean(cases(cd if w > 0.5 else log(cd - 3)))", 1),
    ],
)
def test_expressions_over_cases(tmp_path, text, value):
    study = load(tmp_path, f"{CASES}define: {{share: cd / total, total: sum(cases(cd))}}\nminimize: {text}")
    assert study.problem.judge({"x": 1.0}, OUTPUTS).objective == pytest.approx(value)


def test_residuals_are_joined_and_constraints_hold_in_every_case(tmp_path):
    study = load(tmp_path, CASES + "least_squares: [cd - w, x]\nconstraints: [cd <= 3, x >= w, cruise.cd >= 0]")
    judgement = study.problem.judge({"x": 0.5}, OUTPUTS)
    assert (judgement.values.tolist(), judgement.constraints.tolist()) == ([1.3, 3.7, 0.5], [-1, 1, -2])
    assert study.goal.parameter_excess({"x": 0.5}) == pytest.approx([0.2, -0.2]) and not judgement.allowed


def test_a_failure_names_its_case(tmp_path):
    study = load(tmp_path, CASES + "least_squares: [log(3 - cd)]")
    assert study.problem.judge({"x": 1.0}, OUTPUTS).failure.startswith("log(3 - cd) in case climb is undefined")


def test_the_worst_case_is_modelled_piece_by_piece(tmp_path):
    study = load(tmp_path, CASES + "define: {worst: max(cases(w * cd))}\nminimize: worst")
    assert study.goal.pieces({"x": 1.0}, OUTPUTS).values[1:] == pytest.approx([1.4, 1.2])


def test_a_definition_that_is_only_shown_fails_no_point_and_changes_no_search(tmp_path):
    goal = "minimize: sum(cases(cd))\n"
    study = load(tmp_path, CASES + goal + "define: {margin: log(3 - cd), all: cases(cd)}")
    assert study.problem.judge({"x": 1.0}, OUTPUTS).objective == 6
    defined = {"cruise.margin": 0, "climb.margin": None, "all": [2, 4]}
    assert study.goal.defined_values({"x": 1.0}, OUTPUTS) == defined
    assert study.problem.fingerprint == load(tmp_path, CASES + goal).problem.fingerprint


@pytest.mark.parametrize(("old", "new"), [("0.7", "0.6"), ("w * cd", "w / cd"), ("replicates: 1", "replicates: 2")])
def test_what_changes_the_objective_changes_the_fingerprint(tmp_path, old, new):
    text = CASES + "define: {a: b, b: w * cd}\nminimize: sum(cases(a))\nreplicates: 1"
    assert load(tmp_path, text).problem.fingerprint != load(tmp_path, text.replace(old, new)).problem.fingerprint


def test_definitions_in_any_order_give_what_python_gives(tmp_path):
    rng = random.Random(0)
    for _ in range(20):
        known, lines = {"x": 1.5, "cd": -0.5}, []
        for index in range(8):
            text = "{} {} cos({})".format(rng.choice(list(known)), rng.choice("+-*"), rng.choice(list(known)))
            known[f"d{index}"] = eval(text, {"cos": np.cos}, known)
            lines.append(f"  d{index}: {text}\n")
        study = load(tmp_path, f"{HEAD}minimize: d7\ndefine:\n{''.join(rng.sample(lines, 8))}")
        assert known == {"x": 1.5, "cd": -0.5, **study.goal.defined_values({"x": 1.5}, {"cd": -0.5})}


def test_a_vector_of_parameters(tmp_path):
    keys = "{size: 3, start: [1, 2, 3], min: 0, max: [5, 6, 7], resolution: 0.5}"
    text = f"parameters: {{k: {keys}}}\nsimulator: {{command: 'echo {{{{ k }}}}'}}\n"
    study = load(tmp_path, text + "constraints: ['k[:-1] <= k[1:]']\nminimize: value + sum(k)")
    assert [(each.name, each.start, each.high) for each in study.parameters] == [
        (f"k[{index}]", index + 1, index + 5) for index in range(3)
    ]
    point = study.problem.encoding.decode(study.problem.encoding.round([2.1, 1.3, 3]))
    assert study.goal.parameter_excess(point).tolist() == [0.5, -1.5]
    assert study.problem.judge(point, {"value": 1.0}).objective == 7.5


def test_multiples_of_a_resolution_have_no_stray_digits(tmp_path):
    text = "parameters: {x: {min: 0.9795, max: 1.1, resolution: 0.001}}\nsimulator: {command: 'echo {{ -x/2 }}'}"
    (x,) = load(tmp_path, text).parameters
    assert (x.low, x.start, x.high) == (0.98, 1.04, 1.1)
    assert all(x.grid.round(value) == round(value, 3) for value in np.random.default_rng(0).uniform(0, 2, 500).tolist())


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("# note\nT,P\n90,1.32\n105,4.66\n", {"1": {"T": 90, "P": 1.32}, "2": {"T": 105, "P": 4.66}}),
        (
            "T;Name;mesh\r\n90,5;a b;fine\r\n1,25;c;x\r\n",
            {"a b": {"T": 90.5, "mesh": "fine"}, "c": {"T": 1.25, "mesh": "x"}},
        ),
        ("case,mesh,T\n,,K\nlow,a b,1\n", {"low": {"mesh": "a b", "T": 1}}),
        ("case,mesh\nno load,a b\n", {"no load": {"mesh": "a b"}}),
        (",T\nlow,1.5\nhigh,2\n", {"low": {"T": 1.5}, "high": {"T": 2}}),
        ("case\nlow\nhigh\n", {"low": {}, "high": {}}),
        ("case,mesh\nlow,a.msh\nhigh,b.msh\n", {"low": {"mesh": "a.msh"}, "high": {"mesh": "b.msh"}}),
        ("gauge,T\n007,1\n120,2\n", {"1": {"gauge": "007", "T": 1}, "2": {"gauge": "120", "T": 2}}),
        (
            "mesh,wall\na.msh,slip\nb.msh,rough\n",
            {"1": {"mesh": "a.msh", "wall": "slip"}, "2": {"mesh": "b.msh", "wall": "rough"}},
        ),
    ],
)
def test_cases_from_a_table(tmp_path, table, expected):
    assert {case.name: case.values for case in load(tmp_path, TABLE, {"c.csv": table}).cases.members} == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("T,P\n90,1\n105,\n", "c.csv:3: P: needs a number"),
        ("T,P\n90,1\n105,2\n1O5,3\n", "c.csv:4: T: must be a number, as T is in other cases"),
        ("T,P\n90,1\n105,NaN\n", "c.csv:3: P: must be a number"),
        ("case,P\na,1\na,2\n", "c.csv:3: the case a is given twice, here and on line 2"),
        ("T [K],P\n90,1\n", "c.csv: column 1, 'T [K]', cannot be a name"),
        (b"case,T\nlow,1\n\x81\x8d,2\n", "c.csv:3: has bytes that are not text"),
        ("T,T\n90,1\n", "c.csv: two columns are named T"),
        ("90.5 1\n100.5 2\n", "c.csv: needs a header"),
        ("x,P\n90,1\n", "already the name of a parameter"),
        ("T\n" + "1\n" * 1001, "c.csv:1002: a point would take 1,001 simulations or more, and the limit is 1,000"),
    ],
    ids=range(10),
)
def test_a_bad_table_of_cases(tmp_path, table, message):
    assert message in refusal(tmp_path, TABLE + "define: {both: T * P}", {"c.csv": table})


def test_each_case_has_its_own_data(tmp_path):
    text = CASES + "data: {obs: {file: 'g_{{ case }}.csv', column: q}}\nleast_squares: [cd - obs]"
    study = load(tmp_path, text, {"g_cruise.csv": "q\n1\n2\n", "g_climb.csv": "q\n1\n"})
    assert study.problem.judge({"x": 1.0}, OUTPUTS).values.tolist() == [1, 0, 3]


DOUBLING = "".join(f"  d{n + 1}: d{n} + d{n}\n" for n in range(60))
CHAIN = "".join(f"  d{n + 1}: d{n} + 1\n" for n in range(300))
VECTOR = "simulator: {command: 'echo {{ k[0] }} {{ k[1]:.1f }}'}\nparameters:\n  k: "


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "minimize: a\ndefine:\n  a: b + 1\n  b: 2 * a",
            ":6: define.a: is defined by itself: a needs b, b needs a",
        ),
        (HEAD + "minimize: cd\ndefine:\n  a: cdd", ":6: define.a: unknown name cdd; did you mean cd?"),
        (HEAD + "minimize: cd\ndefine:\n  x: 1", ":6: define.x: this is already the name of a parameter"),
        (HEAD + "minimize: cd\ndefine:\n  a: '[1, 2] + [1, 2, 3]'", ":6: define.a: it combines vectors of 2 and 3"),
        (HEAD + "minimize: cd\ndefine:\n  d0: x\n" + DOUBLING, "the limit of 500,000 operations"),
        (HEAD + "minimize: cd\ndefine:\n  d0: x\n" + CHAIN, "nested deeper than the limit of 200"),
        (HEAD + "minimize: sum(cases(cd))", ":4: minimize: cases(...) is the vector over the study's `cases`"),
        (HEAD + "cases: 3", ":4: cases: must name the cases, or a table of them; to repeat a simulation, write"),
        (HEAD + "cases: {a: 3}", ":4: cases.a: must be a mapping of numbers and text"),
        (HEAD + "cases: {}", ":4: cases: needs at least one case"),
        (HEAD + "cases:\n  a: {w: 1}\n  b: {v: 1}", ":5: cases.a: has no v, which another case has"),
        (HEAD + "cases:\n  a: {w: 1}\n  b: {w: one}", ":6: cases.b.w: must be a number"),
        (CASES + "minimize: w * cd", ":5: minimize: has a value for each case, but the objective must be one number"),
        (CASES + "minimize: cruse.cd", ":5: minimize: cruse.cd: there is no case cruse; did you mean cruise?"),
        (CASES + "replicates: 501", ":5: replicates: a point would take 1,002 simulations"),
        (CASES + "data: {q: {file: '{{ cas }}.csv'}}", ":5: data.q: unknown placeholder {{ cas }}; did you mean case?"),
        (VECTOR + "{size: 1001, start: 1}", ":3: parameters.k.size: must be at most 1,000"),
        (VECTOR + "{start: [1, 2]}", ":3: parameters.k.start: is a list, which only a vector takes; add `size: 2`"),
        (VECTOR + "{size: 2, start: [1, 2, 3]}", ":3: parameters.k.start: must be one number, or a list of 2"),
        (VECTOR + "{size: 2, start: [1, 5], max: 4}", ":3: parameters.k: k[1]: start must lie between"),
        (VECTOR + "{size: 3, start: 1}", ":3: parameters.k: k[2] is used nowhere"),
        (VECTOR + "{size: 2, start: 1, resolution: 0.25}", "k[1]: the format .1f cannot write 1.25"),
        (VECTOR + "{fixed: kh / anis}", ":3: parameters.k.fixed: must be a number (it is 'kh / anis'); a value that"),
        (HEAD.replace("'}", "', replicates: 5}"), ":2: simulator.replicates: unknown key here; it belongs at the top"),
        (VECTOR + "&k {size: 1000}" + "".join(f"\n  k{n}: *k" for n in range(10)), "11,000 entries, and the limit"),
        (VECTOR + "kh / anis", ":3: parameters.k: a value that follows from others belongs under `define`"),
    ],
    ids=lambda each: each[-30:],
)
def test_bad_input_gets_its_line_and_cause(tmp_path, text, message):
    assert message in refusal(tmp_path, text)
