"""The objective, `constraints` and `data` made into an ExpressionGoal."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rsdist.method.arrays import Array
from rsdist.problem.expressions import Expression, ShapeMismatch, Undefined, Value, parse_expression, parse_inequality
from rsdist.problem.goal import Constraint, ExpressionGoal, Sense, stand_ins
from rsdist.problem.parameters import Parameter
from rsdist.simulator.outputs.rules import OutputRule
from rsdist.study.document import Document, Key
from rsdist.study.schema import DataBlock, StudyBlock
from rsdist.tables.cells import missing_codes
from rsdist.tables.reader import read_table

_LISTED_LINES = 8


def make_goal(
    document: Document, study: StudyBlock, parameters: Sequence[Parameter], outputs: Mapping[str, OutputRule]
) -> ExpressionGoal:
    data = {name: _data(document, name, block) for name, block in study.data.items()}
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
    return ExpressionGoal(sense, tuple(terms), tuple(constraints), data, sizes)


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


def _data(document: Document, name: str, block: DataBlock) -> Array:
    if block.file is None:
        values = block.values or []
        lines = [document.line(("data", name, "values", index)) for index in range(len(values))]
        _warn_of_codes(document, name, values, document.path, lines)
        return np.array(values, dtype=float)
    with document.blaming("data", name):
        path = document.locate(document.path.parent, block.file)
        table = read_table(path, [block.column] if block.column else [], block.decimal)
        values = table.column(block.column)
    for line, label in table.summaries.possible.items():
        cause = f"the row {label} counts as a measurement in {name}; if it is a summary, remove it"
        document.warnings.append(f"{path}:{line}: {cause}")
    _warn_of_codes(document, name, values, path, [row.line for row in table.rows])
    return np.array(values)


def _warn_of_codes(document: Document, name: str, values: list[float], path: Path, lines: list[int]) -> None:
    """Warn of numbers such as -9999, which probably stand for a missing measurement."""
    for code in missing_codes(values):
        first, *others = sorted({line for line, value in zip(lines, values, strict=True) if value == code})
        listed = ", ".join(map(str, others[:_LISTED_LINES])) + (", ..." if len(others) > _LISTED_LINES else "")
        also = f" (also on line{'s' if len(others) > 1 else ''} {listed})" if others else ""
        text = repr(code).removesuffix(".0")
        mask = f"abs(sign({name} + {text[1:]}))" if code < 0 else f"abs(sign({name} - {text}))"
        document.warnings.append(
            f"{path}:{first}: {text} in {name} looks like a code for a missing value{also}, but counts as a "
            f"measurement; to leave it out, multiply the residual by {mask}"
        )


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
