"""The objective and `constraints` made into an ExpressionGoal."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from rsdist.method.arrays import Array
from rsdist.problem.expressions import Expression, parse_expression, parse_inequality
from rsdist.problem.goal import Constraint, ExpressionGoal, Sense, stand_ins
from rsdist.problem.parameters import Parameter
from rsdist.problem.values import OnlyGaps, ShapeMismatch, Undefined, Value
from rsdist.simulator.outputs.rules import OutputRule
from rsdist.study.data_block import read_data
from rsdist.study.document import Document, Key
from rsdist.study.schema import StudyBlock


def make_goal(
    document: Document, study: StudyBlock, parameters: Sequence[Parameter], outputs: Mapping[str, OutputRule]
) -> ExpressionGoal:
    data = {name: read_data(document, name, block) for name, block in study.data.items()}
    known = dict.fromkeys([*study.parameters, *outputs, *data])
    sizes = {name: rule.size for name, rule in outputs.items()}
    shapes = stand_ins(known, sizes, data)
    sense, texts = _objective(document, study, outputs)
    terms = []
    for key, text in texts.items():
        with document.blaming(*key):
            terms.append(parse_expression(text, known))
            size = _size(terms[-1], shapes)
            if sense != "least_squares" and size not in (None, 1):
                raise ValueError(f"is a vector of {size}; reduce it with sum, mean or max, or use least_squares")
    constraints = []
    for index, text in enumerate(study.constraints):
        with document.blaming("constraints", index):
            inequalities = parse_inequality(text, known)
            for inequality in inequalities:
                _size(inequality.difference, shapes)
            # In x <= y <= stress, the first comparison is on parameters alone, and must never be violated.
            for on_outputs in (False, True):
                if group := tuple(each for each in inequalities if on_outputs == each.difference.uses(outputs)):
                    constraints.append(Constraint(group[0].difference.text, on_outputs, group))
                    _check_can_hold(constraints[-1], parameters, data)
    times = frozenset(name for name, block in study.data.items() if block.time)
    return ExpressionGoal(sense, tuple(terms), tuple(constraints), data, sizes, times)


def _objective(
    document: Document, study: StudyBlock, outputs: Mapping[str, OutputRule]
) -> tuple[Sense, dict[Key, str]]:
    if study.least_squares is not None:
        if not study.least_squares:
            raise document.error(("least_squares",), "needs at least one residual")
        return "least_squares", {("least_squares", index): text for index, text in enumerate(study.least_squares)}
    if study.maximize:
        return "maximize", {("maximize",): study.maximize}
    for key in ("maximize", "least_squares", "minimize"):
        if key in document.data and document.data[key] is None:
            raise document.error((key,), "is empty; give an expression")
    if study.outputs and not study.minimize:
        cure = f"add minimize, maximize or least_squares, as in `minimize: {next(iter(outputs))}`"
        raise document.error(("outputs",), f"the study has outputs but no objective; {cure}")
    return "minimize", {("minimize",): study.minimize or next(iter(outputs))}


def _size(expression: Expression, shapes: Mapping[str, Value]) -> int | None:
    """The expression's number of entries, if known. Raises ValueError if no run could give it a value."""
    if not all(name in shapes for name in expression.names):
        return None
    try:
        return expression.evaluate(shapes).size
    except ShapeMismatch as error:
        lengths = {name: shapes[name].size for name in expression.names if shapes[name].ndim}
        listing = ", ".join(f"{name} has {size}" for name, size in lengths.items())
        raise ValueError(f"{error}{f' ({listing})' if listing else ''}") from None
    except OnlyGaps:
        pass
    except Undefined as error:
        # NaN raises nothing, so the constants are to blame. But real runs may take the other branch of an `if`.
        if not expression.has_condition:
            raise ValueError(f"is undefined for every run: {error}") from None
    return None


def _check_can_hold(constraint: Constraint, parameters: Sequence[Parameter], data: Mapping[str, Array]) -> None:
    constants: dict[str, Value] = {**data, **{each.name: np.float64(each.start) for each in parameters if each.fixed}}
    with suppress(KeyError, Undefined):  # KeyError: it depends on something that varies
        if constraint.excess(constants).max() > 0:
            raise ValueError("is violated, and no free parameter can change that")
