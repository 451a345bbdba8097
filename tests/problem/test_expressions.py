import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsdist.problem.functions import FUNCTIONS
from rsdist.problem.parser import COLUMN, parse_expression, parse_inequality
from rsdist.problem.values import Undefined

VALUES = {"x": np.float64(2), "v": np.array([1.0, -2, 4]), "one": np.array([1.0]), "µ": np.float64(3)}


def evaluate(text):
    return parse_expression(text, VALUES).evaluate(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x^3 - 7 % 4", 14),
        ("-x ** 2 / 8", -0.5),
        ("1d-3 * 010 + .5E1", 5.01),
        ("cos(pi) + ln(e) + µ", 3),
        ("\n  x\n  + 1", 3),
        ("sum(v) + max(v) + min(v) + mean(v) + len(v)", 9),
        ("max(v, 0) * x", [2, 0, 8]),
        ("min(x, 5, 1)", 1),
        ("norm([3, x * 2])", 5),
        ("[x, v[1:], v[-1]]", [2, -2, 4, 4]),
        ("v[::2] - v[0]", [0, 3]),
        ("erf(v * 0)", [0, 0, 0]),
        ("exp(-1e4)", 0),
        ("log(-x) if x < 0 or not 1 < x <= 2 else 7", 7),
        ("1 if (x > 1) and (x == 2) else (0)", 1),
        (" + ".join(["x"] * 150), 300),
    ],
    ids=lambda value: str(value)[:40],
)
def test_value(text, expected):
    assert evaluate(text).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) & set(dir(math))))
def test_functions_agree_with_the_standard_library(name):
    arguments = (0.3, 0.7) if name in ("atan2", "hypot", "pow") else (1.3,) if name == "acosh" else (0.3,)
    assert evaluate(f"{name}({', '.join(map(str, arguments))})") == pytest.approx(getattr(math, name)(*arguments))


@pytest.mark.parametrize(
    "text",
    ["1 / (x - 2)", "log(v)", "min(sqrt(-x), 0)", "(-x) ^ 0.5", "9^9^9^9^9", "1 / exp(1e3)", "v + one", "v[3]", "x[0]",
     "max(v[5:])", "v[::0]", "1 if v > 0 else 0"],
)  # fmt: skip
def test_undefined(text):
    with pytest.raises(Undefined):
        evaluate(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X", "unknown name X; did you mean x"),
        ("sqr(x)", "unknown function sqr; did you mean sqrt"),
        ("v(1)", r"write v\[0\]"),
        ("2 x", r"a product needs its \*"),
        ("1,5 * x", "decimal point"),
        ("log(x, 10)", "log takes 1 argument"),
        ("max()", "takes 1 argument"),
        ("{{ x }}", "without {{ }}"),
        ("x <= 1", "belongs under `constraints`"),
        ("x if x else 1", "needs a comparison"),
        ("v[1 + 1]", "whole number"),
        ("1e999", "too large"),
        ("open(x)", "unknown function open"),
        ("__import__('os')", "unknown function"),
        ("y.__class__", "unknown name y"),
        ("(v).x", "has more than"),
        ("v.sum()", "has more than"),
        ("'a' * 9", "no meaning"),
        ("[x for x in v]", "unknown name for"),
        ("(x := 1)", "not a valid"),
        ("1 << 99", "has more than"),
        ("sum(*v)", "has more than"),
        ("...", "has more than"),
        ("-" * 9000 + "x", "limit|not a valid"),
        ("(" * 400 + "x" + ")" * 400, "not a valid"),
        ("x+" * 4000 + "x", "limit|not a valid"),
        ("x" * 10_001, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refused_when_loaded(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_expression(text, VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x <= 5", [(-3, False)]), ("x ≥ 5", [(3, False)]), ("0 < x^2 <= 3", [(-4, True), (1, False)])],
)
def test_inequality_is_what_must_not_be_above_zero(text, expected):
    assert [(each.difference.evaluate(VALUES), each.is_strict) for each in parse_inequality(text, VALUES)] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x <= 1 within 2", "for an equality"),
        ("x != 1", "compares with"),
        ("x - 1", "x - 1 <= 0"),
        ("x < 1 and x > 2", "by itself"),
        ("x < 1 or x > 2", "as min"),
    ],
)
def test_what_is_no_inequality(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_inequality(text, VALUES)


def test_any_text_is_refused_undefined_or_finite():
    rng = random.Random(0)
    pieces = [*"+-*/^%()[],:.<=", "x", "v", "one", "0", "2", "1e300", "max(", "log(", "erf(", " if ", " else ", ")"]
    evaluated = 0
    for _ in range(20_000):
        try:
            expression = parse_expression("".join(rng.choices(pieces, k=rng.randint(1, 7))), VALUES)
        except ValueError:
            continue
        if COLUMN in expression.functions:  # only a study's Scope can tell whether x.v is anything
            continue
        try:
            assert np.isfinite(expression.evaluate(VALUES)).all(), expression.text
            evaluated += 1
        except Undefined:
            pass
    assert evaluated > 500


def test_threads_do_not_share_their_values():
    expression = parse_expression(" + ".join(["x"] * 100), VALUES)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: expression.evaluate({"x": np.float64(x)}), range(400)))
    assert results == [100 * x for x in range(400)]
