"""All that a study's expressions and placeholders can name: parameters, outputs, data, cases' values and `define`."""

import graphlib
import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from rsdist.errors import did_you_mean
from rsdist.parameter_values import ParameterValue
from rsdist.problem.cases import Case, over_replicates, qualified, unqualified
from rsdist.problem.expressions import Expression
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.parser import parse_expression
from rsdist.problem.scope import Scope
from rsdist.problem.values import Value
from rsdist.simulator.inputs.template import PATH_NAMES
from rsdist.study.catalogues import read_catalogue
from rsdist.study.data_block import DataBlock, read_data
from rsdist.study.document import Document, Key
from rsdist.study.fidelities_block import FIDELITY
from rsdist.study.schema import CasesTableBlock, StudyBlock
from rsdist.study.values import is_name

CASE = "case"

_KEYS_BY_CASE = ("file", "sheet", "column", "time", "where")
_CASE_PLACEHOLDER = re.compile(r"\{\{ *(\w+) *\}\}")


class Names:
    """Checks that a study's names are distinct, reads its data, and parses its definitions.

    Attributes
    ----------
    kinds : dict of str to str
        Each name, with what a message calls it.
    outputs : list of str
        The outputs' names. A study without `outputs` has one, for the number on the last line.
    constants : dict of str to number or vector
        The data, and the numbers of the cases and of the fidelity, by their plain names.
    of_fidelity : dict of str to number or text
        The values of the fidelity at which the study is being read, and its name.
    catalogues : dict of str to Catalogue
        For the parameters that have `values`, `choices` or a `table`.
    definitions : dict of str to list of Expression
        Each entry of `define` in plain names, once or for each case.
    """

    def __init__(
        self, document: Document, study: StudyBlock, cases: tuple[Case, ...], fidelity: Fidelity | None
    ) -> None:
        self._document, self.cases = document, cases
        self.has_table_of_cases = isinstance(study.cases, CasesTableBlock)
        self.case_names = [case.name for case in cases if case.name is not None]
        self.kinds: dict[str, str] = {}
        for section, kind in (("parameters", "a parameter"), ("outputs", "an output"), ("data", "data")):
            for name in getattr(study, section):
                self._add(name, kind, (section, name))
        for name in cases[0].values:
            self._add(name, "a value of the cases", ("cases", str(cases[0].name), name))
        for name in study.define:
            self._add(name, "a definition", ("define", name))
        self.of_fidelity = dict(fidelity.values) if fidelity else {}
        for name in self.of_fidelity:
            self._add(
                name, "a value of the fidelities", ("fidelities", fidelity.name if fidelity else "", "values", name)
            )
        if fidelity and FIDELITY not in self.kinds:
            self.of_fidelity[FIDELITY], self.kinds[FIDELITY] = fidelity.name, "the fidelity's name"
        self.outputs = list(study.outputs) or [_unused_name("value", self.kinds)]
        self.kinds |= dict.fromkeys(self.outputs, "an output")

        self.texts = {name for name, value in {**cases[0].values, **self.of_fidelity}.items() if isinstance(value, str)}
        self.constants: dict[str, Value] = {
            name: np.float64(value) for name, value in self.of_fidelity.items() if name not in self.texts
        }
        self.times: set[str] = set()  # the data that are time stamps, by their plain names
        by_case = [name for name, block in study.data.items() if self._read_data(name, block)]
        for case in cases:
            numbers = {name: value for name, value in case.values.items() if name not in self.texts}
            self.constants |= {qualified(case.name, name): np.float64(value) for name, value in numbers.items()}
        catalogues = {name: read_catalogue(document, name, block) for name, block in study.parameters.items()}
        self.catalogues = {name: each for name, each in catalogues.items() if each}
        sizes = {name: block.size for name, block in study.parameters.items()}
        self.scope = Scope(
            sizes,
            self.case_names,
            [*self.outputs, *cases[0].values, *by_case],
            self.texts,
            self.catalogues,
            self.outputs,
            study.replicates,
        )
        self.plain_outputs = {qualified(case.name, name): name for case in cases for name in self.outputs}
        if study.replicates > 1:
            self.plain_outputs |= {over_replicates(plain): name for plain, name in self.plain_outputs.items()}
        self.definitions = self._define(study.define)

    def _add(self, name: str, kind: str, key: Key) -> None:
        if not is_name(name):
            raise self._document.error(key, "a name has letters, digits and _, and starts with no digit")
        if name in self.kinds or name in PATH_NAMES:
            taken = self.kinds.get(name, "a placeholder of rsdist's own")
            raise self._document.error(key, f"this is already the name of {taken}")
        self.kinds[name] = kind

    def _read_data(self, name: str, block: DataBlock) -> bool:
        """Add it to the constants, and return whether each case has its own, as with gauge_{{ case }}.csv."""
        patterns = {key: given for key, given in block if key in _KEYS_BY_CASE and _CASE_PLACEHOLDER.search(str(given))}
        is_by_case = bool(patterns) and self.cases[0].name is not None
        for case in self.cases if is_by_case else [Case()]:
            with self._document.blaming("data", name):
                filled = {key: _filled(given, case) for key, given in patterns.items() if is_by_case}
            plain = qualified(case.name, name)
            self.constants[plain] = read_data(self._document, name, block.model_copy(update=filled))
            if block.time:
                self.times.add(plain)
        return is_by_case

    def _define(self, texts: Mapping[str, str]) -> dict[str, list[Expression]]:
        parsed = {}
        for name, text in texts.items():
            with self._document.blaming("define", name):
                parsed[name] = parse_expression(text, self.kinds, self.case_names)
        needs = {name: [unqualified(used) for used in each.names] for name, each in parsed.items()}
        try:
            order = [name for name in graphlib.TopologicalSorter(needs).static_order() if name in parsed]
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            chain = ", ".join(f"{name} needs {other}" for name, other in pairwise(cycle))
            cure = "write one of them in terms of parameters, outputs or data"
            raise self._document.error(("define", cycle[0]), f"is defined by itself: {chain}; {cure}") from None
        expanded = {}
        for name in order:
            with self._document.blaming("define", name):
                expanded[name] = self.scope.define(name, parsed[name])
        return {name: expanded[name] for name in texts}


def _unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _filled(given: Any, case: Case) -> Any:
    if isinstance(given, list):
        return [_filled(each, case) for each in given]
    if isinstance(given, dict):
        return {key: _filled(each, case) for key, each in given.items()}
    known: dict[str, ParameterValue] = {CASE: str(case.name), **case.values}

    def value(placeholder: re.Match[str]) -> str:
        if placeholder[1] not in known:
            cure = did_you_mean(placeholder[1], known) or f"; here it may be {', '.join(known)}"
            raise ValueError(f"unknown placeholder {placeholder[0]}{cure}")
        return str(known[placeholder[1]])

    return _CASE_PLACEHOLDER.sub(value, given)
