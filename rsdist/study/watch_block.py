"""`watch`, `abort_if`, `max_silence` and `overdue` made into WatchRules."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rsdist.problem.expressions import Expression
from rsdist.problem.parser import parse_condition
from rsdist.problem.values import Undefined, as_value
from rsdist.simulator.outputs.rules import Marker, OutputRule
from rsdist.simulator.watching.rules import WatchRules
from rsdist.study.document import Document
from rsdist.study.names import Names
from rsdist.study.schema import StudyBlock
from rsdist.study.values import is_name


@dataclass(frozen=True)
class _Condition:
    expression: Expression

    @property
    def text(self) -> str:
        return self.expression.text

    @property
    def names(self) -> list[str]:
        return self.expression.names

    def holds(self, values: Mapping[str, float | str]) -> bool:
        try:
            return bool(self.expression.evaluate({name: as_value(values[name]) for name in self.names}))
        except (Undefined, KeyError):  # as log(residual) is while that is 0; or the case is no longer known
            return False


def watch_rules(
    document: Document, study: StudyBlock, names: Names, values: dict[str, OutputRule], markers: tuple[Marker, ...]
) -> WatchRules:
    """`values` and `markers` are the study's `watch`, and the texts in its `abort_if`."""
    block = study.simulator
    given = [name for name, each in study.parameters.items() if each.size is None] + [
        *names.cases[0].values,
        *names.of_fidelity,
    ]
    for name in values:
        if not is_name(name):
            raise document.error(("simulator", "watch", name), "is not a name; use letters, digits and _")
        if name in given:
            raise document.error(("simulator", "watch", name), f"is already {names.kinds[name]}")
    conditions = []
    for index, text in enumerate(block.abort_if):
        if isinstance(text, str):
            with document.blaming("simulator", "abort_if", index):
                conditions.append(_condition(text, list(values), given, names))
    return WatchRules(values, tuple(conditions), markers, block.max_silence, block.overdue)


def _condition(text: str, watched: list[str], given: list[str], names: Names) -> _Condition:
    if not re.search(r"[<>=\u2264\u2265]", text):
        raise ValueError(f"must be a comparison, such as residual > 1e6; for printed text, write {{text: {text}}}")
    expression = parse_condition(text, [*watched, *names.kinds])
    for name in (name for name in expression.names if name not in (*watched, *given)):
        if names.kinds.get(name) == "an output":
            raise ValueError(f"{name} is read only after the simulation; give it a rule under `watch` too")
        raise ValueError(f"{name} cannot be used here; only watched values, single parameters and cases' values can")
    if not expression.uses(watched):
        cure = "give one under `watch`; a limit on parameters alone belongs under `constraints`"
        raise ValueError(f"uses no watched value; {cure}")
    stand_ins = {name: np.float64(np.nan) for name in watched}
    comparisons = (node for node in ast.walk(expression.tree) if isinstance(node, ast.Compare))
    sides = (side for each in comparisons for side in (each.left, *each.comparators))
    if any((Expression(text, side).size(stand_ins) or 1) > 1 for side in sides if not isinstance(side, ast.Constant)):
        raise ValueError("must compare single numbers, not vectors")
    return _Condition(expression)
