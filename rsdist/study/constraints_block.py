"""`constraints`, each sorted into what is held exactly, what is kept on parameters, and what is modelled."""

import ast
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rsdist.method.arrays import TINY, Array
from rsdist.method.geometry.equalities import implied_bounds, rows_without_room
from rsdist.problem.expressions import Expression, Inequality, call
from rsdist.problem.functions import DEFAULT_TOLERANCE_OF
from rsdist.problem.goal import Constraint, linear_equalities
from rsdist.problem.kinds import Parameter
from rsdist.problem.linear import linear_form
from rsdist.problem.parser import parse_inequality
from rsdist.problem.values import Undefined, Value, as_value
from rsdist.study.document import Document
from rsdist.study.names import Names


def make_constraints(
    document: Document,
    texts: Sequence[str],
    names: Names,
    parameters: Sequence[Parameter],
    outputs: Collection[str],
    shapes: Mapping[str, Value],
) -> tuple[list[Constraint], list[Expression]]:
    """The constraints, and their expressions as they were written. `outputs` are in plain names."""
    constants = {**names.constants, **{each.name: as_value(each.start_value) for each in parameters if each.fixed}}
    written: list[Expression] = []
    entries: list[list[Inequality]] = []
    for index, text in enumerate(texts):
        with document.blaming("constraints", index):
            comparisons = parse_inequality(text, names.kinds, names.case_names)
            written += [each.difference for each in comparisons]
            entries.append([each for comparison in comparisons for each in names.scope.expand_inequality(comparison)])
            for inequality in entries[-1]:
                inequality.difference.size(shapes)
                _check_tolerance(inequality, constants)
    exact = _linear_equalities([each for entry in entries for each in entry], parameters, constants, outputs)
    constraints: list[Constraint] = []
    for index, entry in enumerate(entries):
        with document.blaming("constraints", index):
            text = entry[0].smaller.text
            if linear := tuple(each for each in entry if each in exact):
                constraints.append(Constraint(text, False, linear, np.vstack([exact[each] for each in linear])))
                _check_consistent(constraints, parameters)
            others = [_with_tolerance(each, constants) for each in entry if each not in exact]
            # In x <= y <= stress, the first comparison is on parameters alone, and must never be violated.
            for on_outputs in (False, True):
                if group := tuple(each for each in others if on_outputs == each.difference.uses(outputs)):
                    constraints.append(Constraint(text, on_outputs, group))
                    _check_can_hold(constraints[-1], constants)
    return constraints, written


def _linear_equalities(
    inequalities: list[Inequality],
    parameters: Sequence[Parameter],
    constants: Mapping[str, Value],
    outputs: Collection[str],
) -> dict[Inequality, Array]:
    """The linear inequalities that leave no room (the sides of `==`, or `<= 1` beside `>= 1`), with their rows."""
    columns = {each.name: index for index, each in enumerate(parameters) if each.is_ordered and not each.fixed}
    candidates = [each for each in inequalities if not (each.is_strict or each.difference.uses(outputs))]
    found = ((each, linear_form(each.difference, columns, len(parameters), constants)) for each in candidates)
    forms = {each: form for each, form in found if form is not None}
    if not forms:
        return {}
    rows = np.vstack(list(forms.values()))
    ends = np.cumsum([len(form) for form in forms.values()])
    is_exact = np.split(rows_without_room(rows[:, :-1], -rows[:, -1]), ends[:-1])
    return {each: form for (each, form), marks in zip(forms.items(), is_exact, strict=True) if marks.all()}


def _with_tolerance(inequality: Inequality, constants: Mapping[str, Value]) -> Inequality:
    """The default follows a constant side if there is one. The larger side would put a kink at the equality."""
    if not inequality.is_equality or inequality.tolerance is not None:
        return inequality
    sides = inequality.smaller, inequality.larger
    trees: list[ast.expr] = [each.tree for each in sides if constants.keys() >= set(each.names)]
    trees = trees or [each.tree for each in sides]
    return replace(inequality, tolerance=replace(inequality.smaller, tree=call(DEFAULT_TOLERANCE_OF, trees)))


def _check_tolerance(inequality: Inequality, constants: Mapping[str, Value]) -> None:
    with suppress(KeyError):  # it depends on something that varies
        if inequality.tolerance is not None and (inequality.tolerance.evaluate(constants) <= 0).any():
            raise ValueError("the tolerance after `within` must be above 0; leave it out for the default")


def _check_consistent(constraints: list[Constraint], parameters: Sequence[Parameter]) -> None:
    """The optimizer would refuse these too, but could not say which line is at fault."""
    equalities = linear_equalities(constraints)
    assert equalities is not None
    rows = np.column_stack(equalities)
    rows = rows / np.maximum(abs(rows).max(axis=0), TINY)
    matrix, sides = rows[:, :-1], rows[:, -1]
    solution = np.linalg.lstsq(matrix, sides)[0]
    if abs(matrix @ solution - sides).max() > 1e-8 * (1 + abs(solution).max()):
        raise ValueError("contradicts the equalities before it; correct or remove one of them")
    low, high = np.array([(each.low, each.high) for each in parameters]).T
    try:
        implied_bounds(equalities, low, high, np.zeros(len(low)))
    except ValueError:
        raise ValueError("cannot hold between the min and max of its parameters; widen those, or correct it") from None


def _check_can_hold(constraint: Constraint, constants: Mapping[str, Value]) -> None:
    with suppress(KeyError, Undefined):  # KeyError: it depends on something that varies
        if constraint.excess(constants).max() > 0:
            raise ValueError("is violated, and no free parameter can change that")
