"""The objectives, `constraints` and `define` made into an ExpressionGoal."""

from collections.abc import Mapping, Sequence

from rsdist.problem.cases import qualified
from rsdist.problem.expressions import Expression
from rsdist.problem.goal import ExpressionGoal, Sense, stand_ins
from rsdist.problem.kinds import Parameter
from rsdist.problem.parser import parse_expression
from rsdist.problem.values import Value
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outputs.rules import OutputRule
from rsdist.study.constraints_block import make_constraints
from rsdist.study.document import Document
from rsdist.study.names import Names
from rsdist.study.objectives import written_terms
from rsdist.study.schema import StudyBlock


def make_goal(
    document: Document,
    study: StudyBlock,
    names: Names,
    parameters: Sequence[Parameter],
    outputs: Mapping[str, OutputRule],
) -> ExpressionGoal:
    sizes = {plain: outputs[name].size for plain, name in names.plain_outputs.items()}
    shapes = stand_ins([*(each.name for each in parameters), *sizes], sizes, names.constants)
    definitions = {}
    for name, expanded in names.definitions.items():
        with document.blaming("define", name):
            for expression in expanded:
                expression.size(shapes)
                definitions[qualified(expression.case, name)] = expression
    texts = written_terms(document, study, first_output=next(iter(outputs)))
    written, terms = [], []
    for key, sense, text in texts:
        with document.blaming(*key):
            written.append(parse_expression(text, names.kinds, names.case_names))
            for term in names.scope.expand(written[-1]):
                _check_term(term, sense, shapes)
                terms.append(term)
    constraints, compared = make_constraints(document, study.constraints, names, parameters, sizes, shapes)
    context = _context(names, written + compared, study.replicates)
    times = frozenset(names.times)
    senses = tuple(each.sense for each in (texts[:1] if study.least_squares else texts))
    return ExpressionGoal(senses, tuple(terms), tuple(constraints), names.constants, sizes, definitions, context, times)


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
