"""Whole numbers, lists, choices and catalogues: how they are declared, computed with, and written for the simulator."""

import pickle
import subprocess
import unicodedata

import numpy as np
import openpyxl
import pytest

from tests.method.solving import optimizer_on
from tests.studies import load, refusal, start_of

FILES = {
    "pipes.csv": "mm,price,bolts,grade,note\n100,11,4,A 1,\n50.8,5.5,4,B,thin\n457.2,130,16,A 1,\n",
    "metals.csv": "name,density,card\nsteel,7850,*STEEL\nTi 6Al-4V,4430,it's $HOME\n",
}
PIPE, METAL = "{table: pipes.csv, by: mm}", "{table: metals.csv, by: name}"


def text_of(parameters, command, rest=""):
    return f"parameters: {{{parameters}}}\nsimulator:\n  command: |-\n    {command}\n{rest}"


def words(folder, parameters, placeholders, **point):
    """The arguments that a real shell passes on."""
    study = load(folder, text_of(parameters, f"printf '%s\\n' {placeholders}"), FILES)
    command = study.simulator.prepare(study.placeholders.values(start_of(study) | point), folder)
    return subprocess.run(command, shell=True, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.mark.parametrize(
    ("parameters", "placeholders", "expected"),
    [
        ("n: {min: 4, max: 21, integer: true}", "{{ n }} {{ n:.1f }} {{ 2*n + 1 }} {{ n / 4 }}", "12|12.0|25|3.0"),
        ("n: {min: 4, max: 20}", "{{ n:d }} {{ n }}", "12|12.0"),
        ("n: {size: 2, start: [3, -4], integer: true}", "{{ n }} {{ sum(n) }}", "3|-4|-1"),
        ("g: {size: 2, values: [2, 0.8, 1, 1.25], start: [1.0, 1.25]}", "{{ g }} {{ g[0]:.2f }}", "1|1.25|1.00"),
        (f"p: {PIPE}", "{{ p }} {{ p.price }} {{ p.bolts }} {{ p.grade }} {{ p.Price / 2 }}", "100|11|4|A 1|5.5"),
        ("p: {size: 2, table: pipes.csv, by: mm, start: [457.2, 50.8]}", "{{ p[1].price }} {{ p.grade }}", "5.5|A 1|B"),
        ("p: {size: 3, table: pipes.csv, by: mm}", "{{ p.bolts[-3] }} {{ sum(p[1:].price) }}", "4|22.0"),
        (
            "m: {choices: [007, 'a; b', no], size: 3, start: [no, 'a; b', 007]}",
            "{{ m }} x{{ m[1] }}",
            "no|a; b|007|xa; b",
        ),
        (
            f"m: {METAL[:-1]}, start: Ti 6Al-4V}}",
            '{{ m }} "<{{ m.card }}>" {{ m.density }}',
            "Ti 6Al-4V|<it's $HOME>|4430",
        ),
        ("m: {choices: ['a:b=c', d]}", "{{ 2 if m == 'a:b=c' else 3:d }} {{ where(m != \"d\", 1, 0) }}", "2|1.0"),
    ],
)
def test_what_the_simulator_is_given(tmp_path, parameters, placeholders, expected):
    assert words(tmp_path, parameters, placeholders) == expected.split("|")


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("sum(d.price)", 135.5),
        ("d[0].price + d.bolts[1] + d[0]", 130 + 4 + 457.2),
        ("mass", 7850 + 4430),
        ('sum(where(m == "steel", d, 0))', 457.2),
        ('sum(d.price[d.grade != "B"])', 130),
        ("1 if m[0] == m[1] else 2", 2),
        ("sum(cases(w * d[1].price)) + a.w", 3 * 5.5 + 1),
    ],
)
def test_expressions(tmp_path, objective, expected):
    parameters = "d: {size: 2, table: pipes.csv, by: mm}, m: {size: 2, table: metals.csv, by: name}"
    rest = (
        f"cases: {{a: {{w: 1}}, b: {{w: 2}}}}\ndefine: {{mass: sum(m.density), price: d.price}}\nmaximize: {objective}"
    )
    problem = load(tmp_path, text_of(parameters, "echo {{ d }} {{ m }}", rest), FILES).problem
    point = {"d[0]": 457.2, "d[1]": 50.8, "m[0]": "steel", "m[1]": "Ti 6Al-4V"}
    assert problem.judge(point, {}).objective == pytest.approx(expected)
    assert problem.goal.known_costs(point).tolist() == pytest.approx([-expected])
    assert problem.goal.defined_values(point, {}) == {"mass": 12280, "price": [130, 5.5]}


def test_what_the_optimizer_is_given(tmp_path):
    parameters = f"x: {{min: 0, max: 1}}, n: {{min: 0.5, max: 9}}, p: {PIPE[:-1]}, min: 60}}, m: {METAL}"
    rest = "minimize: [p.price * m.density, value]\nconstraints: [p.price * n <= 500]"
    problem = load(tmp_path, text_of(parameters, "echo {{ x }} {{ n:d }}", rest), FILES).problem
    encoding = problem.encoding
    levels = {"integrality": [False, True, False, False], "values": {2: (50.8, 100, 457.2)}, "categorical": [3]}
    assert encoding.level_arguments() == levels
    assert encoding.space_arguments()["bounds"] == [(0, 1), (1, 9), (100, 457.2), (0, 1)]
    between = encoding.decode([0.5, 2.5, 278.6, 0.7])  # as for a slope
    np.testing.assert_allclose(problem.goal.known_costs(between), [70.5 * 4430, np.nan])
    assert problem.goal.parameter_excess(between).tolist() == pytest.approx([70.5 * 2.5 - 500])
    assert not encoding.allows(between)
    optimizer = optimizer_on(pickle.loads(pickle.dumps(problem.new_engine())))
    assert encoding.decode(optimizer.ask(1)[0]) == {"x": 0.5, "n": 5, "p": 100, "m": "steel"}


@pytest.mark.parametrize(
    ("parameter", "use", "cause"),
    [
        ("{min: 1.2, max: 1.8, integer: true}", "p", "no whole number from 1.2 to 1.8"),
        ("{start: 2.5, integer: true}", "p", "start must be a whole number (it is 2.5)"),
        (
            "{min: 0, max: 5000, integer: true}",
            "p:.2e",
            "the format .2e writes 4999, a value that it can take, as 5000",
        ),
        ("{min: 0, max: 5000, start: 1, integer: true}", "p:3d", "5000 is too wide for the format 3d"),
        ("{values: [1, 1.25]}", "p:.1f", "writes 1.25, a value that it can take, as 1.2"),
        ("{values: [1, 2], start: 1.4}", "p", "start must be one of its values (it is 1.4); the nearest is 1"),
        ("{values: [1, 2], min: 3}", "p", "none of its values lies between min and max"),
        ("{values: [0, 2], scale: log}", "p", "its values must be above 0"),
        ("{values: [1,5, 2,5]}", "p", "has 5 twice; write numbers with a decimal point"),
        ("{values: [a, b]}", "p", "text belongs under `choices`"),
        ("{values: []}", "p", "must have from 1 to"),
        ("{values: pipes.csv}", "p", "for a file, give `table` and `by`"),
        ("{values: [1, 2], integer: true}", "p", "cannot be given together with integer"),
        ("[a, b]", "p", "{choices: [...]}"),
        ("{start: steel}", "p", "text needs `choices`"),
        ("{choices: [a, b], min: 0}", "p", "cannot be given together with choices"),
        ("{choices: [steel, tin], start: Steel}", "p", "did you mean steel?"),
        ("{choices: [{a: 1}]}", "p", "give a `table`"),
        ("{choices: [a, b]}", "p:.3f", "takes no format"),
        ("{choices: [a, b]}", "2 * p", "p is text, and nothing can be computed with it; list the choices in a `table`"),
        ("{choices: [steel, b]}", "where(p == 'stel', 1, 2)", 'p is never "stel"; did you mean steel?'),
        ("{choices: [steel, b]}", "where(p == steel, 1, 2)", 'if it is a choice, write "steel"'),
        ("{choices: [a, b]}", "where(p >= 'a', 1, 2)", "nothing can be computed"),
        ("{values: [1, 2]}", "where(p == 'a', 1, 2)", "can only be compared with a choice"),
        ("{choices: [a, b]}", "p.price", "a parameter that has a `table`, and p has none"),
        ("{min: 0, max: 1, by: mm}", "p", "needs a `table`"),
        ("{table: pipes.csv}", "p", "needs `by`, the column of pipes.csv that holds its values; its columns are mm,"),
        ("{table: pipes.csv, by: size}", "p", "pipes.csv: no column size"),
        ("{table: pipes.csv, by: bolts}", "p", "pipes.csv:3: bolts: 4 is given twice, here and on line 2"),
        ("{table: none.csv, by: mm}", "p", "none.csv"),
        (PIPE, "p.prize", "pipes.csv has no column prize; did you mean price?"),
        (PIPE, "p.note", "pipes.csv:2: note: needs a number, or text on one line (it is empty)"),
        (PIPE, "p.grade + 1", "p.grade is text"),
        ("{table: pipes.csv, by: mm, size: 2}", "p[2].price", "there are [0] to [1]"),
        ("{table: metals.csv, by: name, max: 1}", "p", "have names and no order"),
        ("{table: metals.csv, by: name, choices: [steel, tin]}", "p", "metals.csv has no row for tin"),
    ],
)
def test_refusals(tmp_path, parameter, use, cause):
    assert cause in refusal(tmp_path, text_of(f"p: {parameter}", f"echo {{{{ {use} }}}}"), FILES)


@pytest.mark.parametrize(
    "content",
    [
        "Price list\n\nMM;Price\n[mm];[EUR]\n457,2;1.300,5\n50,8;5\n".encode("utf-16"),
        b"# by the metre\nmm     price\n50.8   5\n457.2  1300.5\n",
        "workbook",
    ],
    ids=["spreadsheet", "blanks", "workbook"],
)
def test_a_catalogue_is_read_like_any_table(tmp_path, content):
    name, files = "pipes.csv", {"pipes.csv": content}
    if content == "workbook":
        name, files, book = "pipes.xlsx", {}, openpyxl.Workbook()
        for row in (["mm", "price"], [50.8, 5], [457.2, 1300.5]):
            book.active.append(row)
        book.save(tmp_path / name)
    study = load(tmp_path, text_of(f"p: {{table: {name}, by: mm}}", "echo {{ p }}", "minimize: p.price"), files)
    assert study.parameters[0].goal_columns["price"].cells == {50.8: 5, 457.2: 1300.5}


def test_names_that_look_like_numbers_are_listed_under_choices(tmp_path):
    files = {"alloys.csv": "alloy,rho\n6061,2700\n7075,2810\nTi64,4430\n"}
    table = "table: alloys.csv, by: alloy"
    assert "list them under `choices` of p" in refusal(tmp_path, text_of(f"p: {{{table}}}", "echo {{ p }}"), files)
    study = load(tmp_path, text_of(f"p: {{{table}, choices: [Ti64, 6061]}}", "echo {{ p.rho }}"), files)
    assert study.parameters[0].input_columns["rho"].cells == {"Ti64": 4430, "6061": 2700}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (",EUR\nsteel,1\ntin,2", ("steel", "tin")),
        ("-,[EUR]\nsteel,1\n#lead,3\ntin,2", ("steel", "tin")),
        ("#8,1\n#10-32,2\nM6,3", ("#8", "#10-32", "M6")),
        ("#8,1\n#10,2", ("#8", "#10")),
        ("#8,1\n10,2\n12,3", (10, 12)),
        ("steel,\ntin,2", "c.csv:2: price: needs a number"),
        ("steel,about 1\ntin,2\nzinc,3", "c.csv:2: price: must be a number"),
        ("steel,1\ntin,2\nTotal,3", "c.csv:4: Total looks like a summary"),
        ("steel,$1\ntin,$2", "give a number no unit"),
    ],
)
def test_no_row_is_lost_or_made_up(tmp_path, rows, expected):
    study = (
        text_of("p: {table: c.csv, by: name}", "echo {{ p }}", "minimize: p.price"),
        {"c.csv": f"name,price\n{rows}"},
    )
    if isinstance(expected, str):
        assert expected in refusal(tmp_path, *study)
    else:
        assert load(tmp_path, *study).parameters[0].values == expected


@pytest.mark.parametrize("name", ["Alumínium", "ガラス", "강철", "mild steel"])
def test_a_name_is_the_same_however_its_accents_and_blanks_are_stored(tmp_path, name):
    stored = unicodedata.normalize("NFD", name).replace(" ", "\u00a0")
    files = {"metals.csv": f"name,density\nsteel,7850\n{stored},2700\n".encode()}
    goal = f'minimize: where(m == "{name}", 1, 2)'
    study = load(tmp_path, text_of(f"m: {METAL[:-1]}, start: {name}}}", "echo {{ m }}", goal), files)
    assert study.parameters[0].values == ("steel", name) and start_of(study) == {"m": name}


@pytest.mark.parametrize(("listed", "count"), [("[0,8, 1,2]", 1), ("[0,8,1,2]", 0), ("[1,2,3, 4,5,6]", 0)])
def test_decimal_commas_in_a_list_get_a_warning(tmp_path, listed, count):
    warnings = load(tmp_path, text_of(f"g: {{values: {listed}}}", "echo {{ g }}")).problem.warnings
    assert ["study.yaml:1: [0,8, 1,2] is read as 4 whole numbers" in each for each in warnings] == [True] * count


@pytest.mark.parametrize(
    ("command", "constraint", "cure"),
    [
        ('echo {{ m }} {{ "u" if m == "a" else "v" }}', "x <= 2", "put the texts in a column"),
        ("echo {{ m }}", 'm == "a" or x <= 2', "depends on a choice with where"),
        ("echo {{ m }}", "x == 1 +/- 0.1", "`a == b within 0.01`"),
    ],
)
def test_what_a_user_may_well_try_gets_a_cure(tmp_path, command, constraint, cure):
    text = text_of("m: {choices: [a, b]}, x: {start: 1}", command + " {{ x }}", f"constraints:\n  - {constraint}")
    assert cure in refusal(tmp_path, text)
