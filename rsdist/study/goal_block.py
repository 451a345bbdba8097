"""The objectives, `constraints` and `define` made into an ExpressionGoal."""

import ast
from collections.abc import Mapping, Sequence

from rsdist.problem.cases import over_replicates, qualified, unqualified
from rsdist.problem.expressions import Expression
from rsdist.problem.goal import ExpressionGoal, Sense, stand_ins
from rsdist.problem.kinds import Parameter
from rsdist.problem.parser import parse_expression
from rsdist.problem.reductions import spreads_of_one_number
from rsdist.problem.values import Value
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outputs.rules import OutputRule
from rsdist.study.constraints_block import make_constraints
from rsdist.study.document import Document, Key
from rsdist.study.fit_block import make_fit
from rsdist.study.names import Names
from rsdist.study.objectives import written_terms
from rsdist.study.schema import StudyBlock
from rsdist.study.values import is_name


def make_goal(
    document: Document,
    study: StudyBlock,
    names: Names,
    parameters: Sequence[Parameter],
    outputs: Mapping[str, OutputRule],
) -> ExpressionGoal:
    sizes = {plain: outputs[name].size for plain, name in names.plain_outputs.items()}
    for plain in sizes.keys() & set(map(over_replicates, sizes)):
        sizes[plain] = None if (size := sizes[plain]) is None else study.replicates * (size or 1)
    shapes = stand_ins([*(each.name for each in parameters), *sizes], sizes, names.constants)
    definitions = {}
    checked: list[tuple[Key, Expression]] = []
    for name, expanded in names.definitions.items():
        with document.blaming("define", name):
            for expression in expanded:
                expression.size(shapes)
                definitions[qualified(expression.case, name)] = expression
            checked.append((("define", name), expanded[0]))
    forecasts = {}
    for name, text in study.forecasts.items():
        with document.blaming("forecasts", name):
            if not is_name(name):
                raise ValueError("a name has letters, digits and _, and starts with no digit")
            for expression in names.scope.expand(parse_expression(text, names.kinds, names.case_names)):
                expression.size(shapes)
                forecasts[qualified(expression.case, name)] = expression
            checked.append((("forecasts", name), expression))
    texts = written_terms(document, study, first_output=next(iter(outputs)))
    written, terms = [], []
    for key, sense, text in texts:
        with document.blaming(*key):
            written.append(parse_expression(text, names.kinds, names.case_names))
            for term in names.scope.expand(written[-1]):
                _check_term(term, sense, shapes)
                terms.append(term)
            checked.append((key, terms[-1]))
    constraints, compared = make_constraints(document, study.constraints, names, parameters, sizes, shapes)
    indices = {" ".join(text.split()): index for index, text in enumerate(study.constraints)}
    for constraint in constraints:
        key = ("constraints", indices.get(constraint.text, 0))
        checked += [(key, each.difference) for each in constraint.inequalities]
    _warn_of_single_numbers(document, study, names, checked, shapes)
    context = _context(names, written + compared, study.replicates)
    times = frozenset(names.times)
    senses = tuple(each.sense for each in (texts[:1] if study.least_squares else texts))
    fit = make_fit(document, study, parameters)
    return ExpressionGoal(
        senses, tuple(terms), tuple(constraints), names.constants, sizes, definitions, context, times, fit, forecasts
    )


def _warn_of_single_numbers(
    document: Document,
    study: StudyBlock,
    names: Names,
    checked: list[tuple[Key, Expression]],
    shapes: Mapping[str, Value],
) -> None:
    """std of one number is 0, and its max is itself. The user has then taken it for a vector."""
    warned: set[int] = set()  # a definition's tree is shared by the expressions that use it
    for key, expression in checked:
        for function, argument in spreads_of_one_number(expression, shapes):
            if id(argument.tree) in warned:
                continue
            warned.add(id(argument.tree))
            outputs = [names.plain_outputs[name] for name in argument.names if name in names.plain_outputs]
            own = unqualified(argument.tree.id) if isinstance(argument.tree, ast.Name) else "..."
            cure = "it needs a vector" + ("" if function == "std" else ", or several arguments")
            if outputs and study.replicates > 1:
                cure = f"{outputs[0]} is the mean over the replicates, so write {function}(replicates({own}))"
            elif names.case_names and any("." in name for name in argument.names):
                cure = f"for the vector over the cases, write {function}(cases({own}))"
            elif outputs:
                cure = f"to read {outputs[0]} as a vector, give it `rows: all` or `occurrence: all`"
            result = "0" if function == "std" else "that number"
            document.warn(key, f"{function}({own}) is taken of a single number, and so is always {result}; {cure}")


def _check_term(term: Expression, sense: Sense, shapes: Mapping[str, Value]) -> None:
    size = term.size(shapes)
    if sense == "least_squares":
        return
    if term.case is not None:
        worst = "max" if sense == "minimize" else "min"
        cure = f"reduce it over the cases, as in sum(cases({term.text})) or {worst}(cases({term.text}))"
        raise ValueError(f"has a value for each case, but the objective must be one number; {cure}")
    if size not in (None, 1):
        cure = "reduce it with sum, mean or max, or use least_squares; for a trade-off, list each entry by itself"
        raise ValueError(f"is a vector of {size}; {cure}")


def _context(names: Names, written: list[Expression], replicates: int) -> str:
    """A digest of what else the goal's values depend on. It is empty for a study with none of that."""
    definitions, cases = names.scope.definitions_behind(written), [(case.name, case.values) for case in names.cases]
    is_plain = not definitions and cases == [(None, {})] and replicates == 1
    return "" if is_plain else digest(repr((definitions, cases, replicates)))
