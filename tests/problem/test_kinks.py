"""The pieces of `abs`, `max` and `min`."""

import random

import numpy as np
import pytest

from rsdist.method.history.pieces import switching_cost
from rsdist.problem.judgement import Ranking
from rsdist.problem.kinks import split_goal
from rsdist.problem.parser import parse_expression
from rsdist.problem.values import Undefined
from tests.marks import slow_after

FORMS = (
    "({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{})", "abs({})", "max({}, {})", "min({}, {})", "max({})",
    "min([{}, {}])", "sum({})", "mean([{}, {}])", "sqrt(abs({}))", "exp(sin({}))", "log(2 + abs({}))", "({} ** 2)",
    "(max(1 + abs({}), 2) ** -1.5)",
)  # fmt: skip


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "v", "w", "2.5"])
    form = rng.choice(FORMS)
    return form.format(*(random_expression(rng, rng.randrange(depth)) for _ in range(form.count("{}"))))


def values_for(seed, length=3):
    rng = np.random.default_rng(seed)
    return dict(zip("ab", rng.normal(size=2), strict=True)) | dict(zip("vw", rng.normal(size=(2, length)), strict=True))


@pytest.mark.parametrize("seed", slow_after(2, range(8)))
def test_the_pieces_of_any_expression_add_up_to_its_value(seed):
    rng, split = random.Random(seed), 0
    for turn in range(80):
        values = values_for([seed, turn], rng.choice([1, 3, 300]))
        objective = parse_expression(f"sum({random_expression(rng, 4)})", values)
        excess, maximize = parse_expression(random_expression(rng, 4), values), rng.random() < 0.5
        try:
            wanted, limits = objective.evaluate(values), np.atleast_1d(excess.evaluate(values))
        except Undefined:
            continue
        pieces = split_goal(objective, Ranking((maximize,)), [excess], values)
        smooth, constraints, switches, groups = pieces.layout.smooth_outputs(pieces.values[None], 2)
        assert smooth + switching_cost(switches, groups) == pytest.approx(-wanted if maximize else wanted)
        assert constraints.reshape(len(limits), -1).max(axis=1) == pytest.approx(limits)
        assert pieces.layout.constraint_values(pieces.values[None]) == pytest.approx(constraints)
        split += len(pieces.values) > 1 + len(limits)
    assert split > 30


@pytest.mark.parametrize(
    ("text", "first", "maxima", "constraints"),
    [
        ("abs(a - 1)", 1, (2,), (1, 1)),
        ("max(abs(v - w)) / (1 + a ** 2)", 1, (6,), (1,) * 6),
        ("b + 10 * max(0, a - 2) + mean(abs(v))", 1, (2, 2, 2, 2), (1,) * 16),
        ("-min(a, b, 2.5)", 1, (3,), (1, 1, 1)),
        ("1 - abs(a)", 2, (), (2,)),
        ("20 * log10(max(v ** 2))", 1, (3,), (1, 1, 1)),
        ("log10(abs(a))", 1, (), (1,)),
    ],
)
def test_what_is_taken_apart(text, first, maxima, constraints):
    for values in map(values_for, range(5)):
        expression = parse_expression(text, values)
        layout = split_goal(expression, Ranking(), [expression], values).layout
        assert (layout.first, layout.maxima, layout.constraints) == (first, maxima, constraints)


@pytest.mark.parametrize("length", [3, 1000])
def test_entries_of_vectors_that_differ_in_length_are_not_taken_for_the_same_pieces(length):
    def layout(values):
        return split_goal(None, Ranking((False,)), [parse_expression("max(v) - 1", values)], values).layout

    assert layout(values_for(0, length)) == layout(values_for(1, length)) != layout(values_for(0, length + 1))
