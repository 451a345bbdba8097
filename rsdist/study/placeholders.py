"""What stands between double braces: telling a placeholder from the text's own braces, and working out its value."""

import ast
import re
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rsdist.errors import did_you_mean
from rsdist.numerals import MINUS_SIGN
from rsdist.parameter_values import ParameterValue, ParameterValues, entry_names, without_index
from rsdist.problem.cases import Case, unqualified
from rsdist.problem.expressions import Expression
from rsdist.problem.functions import FUNCTIONS
from rsdist.problem.lookups import Selection, columns_in
from rsdist.problem.parser import CONSTANTS, QUOTED, parse_expression
from rsdist.problem.values import Undefined, as_value
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.inputs.formats import is_format
from rsdist.simulator.inputs.template import PATH_NAMES, Content, Filling, Placeholder, Reader
from rsdist.study.names import CASE, Names
from rsdist.study.parameter_schema import ParameterBlock
from rsdist.study.values import is_name

RUN, SEED, NEAREST_RUN = "run", "seed", "nearest_run"

_BUILT_IN = {
    **dict.fromkeys((*PATH_NAMES, NEAREST_RUN), Content.PATH),
    CASE: Content.TEXT,
    RUN: Content.NUMBER,
    SEED: Content.NUMBER,
}
_WORD = re.compile(r"(?<![\w.])(?:[^\W\d]\w*\.)?([^\W\d]\w*)")
_FORMULA_AND_FORMAT = re.compile(rf"((?:\[[^\[\]]*\]|{QUOTED}|[^:])*+)(?::(.*))?")  # k[2:5] has no format
_OWNER = re.compile(r"(?<![\w.])([^\W\d]\w*)\.[^\W\d]")  # pipe in pipe.price
_COMPARED_TEXT = re.compile(rf"(?<==)[ \t]*{QUOTED}")
_CHOOSES_TEXT = re.compile(rf"{QUOTED}[ \t]*if\b")
_KEEP_WHOLE = {"join", "subscript", "sum", "min", "max", "abs"}
_OF_ARITHMETIC = rf"-+{MINUS_SIGN}*/^%<>=!.\w \t"
# Not C's {{1, x}}, LaTeX's {{\bf x}}, or another template language's {{#x}} and {{.x}}.
_LIKE_ARITHMETIC = re.compile(
    rf"(?=[-+{MINUS_SIGN}(\[\w]|\.\d)[{_OF_ARITHMETIC}]*(?:[(\[][{_OF_ARITHMETIC},:()\[\]]*)?"
)
_ESCAPE_CURE = 'write {{ "{{" }} for two braces of the text\'s own'


def _words_in(formula: str) -> list[str]:
    return _WORD.findall(_COMPARED_TEXT.sub("", formula))


class Placeholders:
    """Reads the placeholders of a study's command, `env` and templates, and gives their values for each simulation.

    Expressions are evaluated here, in the controller, so that a worker needs neither NumPy nor the study's data.
    """

    def __init__(self, names: Names, parameters: Mapping[str, ParameterBlock]) -> None:
        self._names = names
        owners = {entry: name for name, block in parameters.items() for entry in entry_names(name, block.size)}
        whole_lists = {name for name, each in names.catalogues.items() if all(type(key) is int for key in each.keys)}
        self._parameters = set(owners)
        self._whole = {entry for entry, name in owners.items() if parameters[name].integer or name in whole_lists}
        self._selections: dict[str, Selection] = {}  # the formulas that are a catalogue's cells, written as they are
        self._built_in = {name: content for name, content in _BUILT_IN.items() if name not in names.kinds}
        self._cases = {case.name: case for case in names.cases}
        self._written: dict[str, Expression] = {}
        self._formulas: dict[str, dict[str | None, Expression]] = {}  # by text, then by case; None is for all cases
        self._texts: set[str] = set()  # the names of text and paths that are used

    @property
    def names(self) -> set[str]:
        """The plain names that any placeholder uses."""
        formulas = (each for by_case in self._formulas.values() for each in by_case.values())
        return self._texts.union(
            *(each.names for each in formulas), *(each.entries for each in self._selections.values())
        )

    @property
    def columns(self) -> dict[str, set[str]]:
        """For each parameter, the columns of its table that any placeholder uses."""
        found = columns_in(each for by_case in self._formulas.values() for each in by_case.values())
        for selection in (each for each in self._selections.values() if each.column.name):
            for entry in selection.entries:
                found.setdefault(entry, set()).add(selection.column.name)
        return found

    def texts_from_tables(self, placeholder: Placeholder) -> list[str]:
        """The cells of a catalogue or of a table of cases that the placeholder may give."""
        if placeholder.content is not Content.TEXT:
            return []
        if selection := self._selections.get(placeholder.name):
            has_table = self._names.catalogues[without_index(selection.entries[0])].source
            return list(map(str, selection.column.cells.values())) if has_table else []
        cases = self._names.cases if self._names.has_table_of_cases else ()
        return [str(case.values.get(placeholder.name, case.name)) for case in cases]

    def names_in(self, placeholder: Placeholder) -> set[str]:
        """The parameters, the cases' values and the built-in names that decide its text."""
        if selection := self._selections.get(placeholder.name):
            return set(selection.entries)
        formulas = self._formulas.get(placeholder.name, {}).values()
        names = {unqualified(name) for each in formulas for name in each.names} if formulas else {placeholder.name}
        own = {*self._names.cases[0].values, *self._names.of_fidelity, *self._parameters, *self._built_in} - set(
            PATH_NAMES
        )
        return (names & own) | ({CASE} if len(formulas) > 1 and not names & {*self._names.cases[0].values} else set())

    def uses(self, built_in: str) -> bool:
        return built_in in self._built_in and built_in in self.names

    def reader(self, warn: Callable[[int, str], None], *, is_shell: bool = False) -> Reader:
        """For `Template.parse`. `warn` gets the line and the cause where braces that stay text may be a mistake."""

        def read(inside: str, line: int, is_closed: bool) -> Placeholder | None:
            match = _FORMULA_AND_FORMAT.fullmatch(inside.strip(" \t"))
            formula, spec = (match[1].strip(), match[2] or "") if match else (inside, "")
            words = _words_in(formula) + [each for each in _OWNER.findall(formula) if each in self._names.catalogues]
            is_like_formula = is_closed and bool(_LIKE_ARITHMETIC.fullmatch(_COMPARED_TEXT.sub("0", formula)))
            if not any(word in self._names.kinds or word in self._built_in for word in words):
                if is_like_formula and (doubt := self._doubt(formula, words, is_shell=is_shell)):
                    warn(line, doubt)
                return None
            if is_closed and _CHOOSES_TEXT.match(formula) and self._names.catalogues.keys() & words:
                cure = "put the texts in a column of the parameter's `table`, and write {{ NAME.COLUMN }}"
                raise ValueError(f"{{{{ {formula[:80]} }}}}: a condition gives only numbers; {cure}")
            if not (is_like_formula or is_name(formula[0])):
                return None
            if not is_closed:
                found = "{{" + inside[:40]
                raise ValueError(f"{found!r} is not a placeholder; close it with }}}}, or {_ESCAPE_CURE}")
            try:
                return self._placeholder(formula, spec, line)
            except ValueError as error:
                raise ValueError(f"{{{{ {formula[:80]} }}}}: {error}") from None

        return read

    def _doubt(self, formula: str, words: list[str], *, is_shell: bool) -> str | None:
        """A warning about a formula with no known name in it. Raises ValueError if it is surely a mistake."""
        unknown = [word for word in words if word not in FUNCTIONS and word not in CONSTANTS]
        known = [name for name in (*self._names.kinds, *self._built_in) if name not in self._names.outputs]
        suggestion = next(filter(None, (did_you_mean(word, known) for word in unknown)), "")
        is_lone_name = is_name(formula) and (is_shell or len(formula) <= 2)  # too short for a suggestion to be found
        if is_lone_name or (suggestion and is_name(formula[0])):
            cure = suggestion or f"; the names are {', '.join(known[:20])}"
            raise ValueError(f"unknown placeholder {{{{ {formula} }}}}{cure}")
        if not words or (is_shell and not suggestion):
            return None
        cure = suggestion or f"; if that is meant, {_ESCAPE_CURE}"
        return f"{{{{ {formula} }}}} has no name of the study in it, and so stays as it is{cure}"

    def _placeholder(self, formula: str, spec: str, line: int) -> Placeholder:
        content = Content.TEXT if formula in self._names.texts else self._built_in.get(formula, Content.NUMBER)
        if content is Content.NUMBER and formula not in self._formulas and formula not in self._selections:
            self._add_formula(formula)
        selection = self._selections.get(formula)
        if selection and selection.column.is_text:
            content = Content.TEXT
        if content is not Content.NUMBER:
            if spec not in ("", "s"):
                raise ValueError("a path or text takes no format but s, which leaves it unquoted")
            if selection:
                return Placeholder(formula, spec, line, content, words=len(selection.entries) * selection.is_vector)
            if formula == CASE and CASE in self._built_in and None in self._cases:
                raise ValueError("is the name of a case, and the study has no `cases`")
            self._texts.add(formula)
            return Placeholder(formula, spec, line, content)
        if not is_format(spec):
            raise ValueError(f"{spec!r} is not a format for a plain number, such as .6e, 10.4f or 5d")
        if selection:
            written = () if selection.column.name else tuple(selection.entries)
            return Placeholder(formula, spec, line, parameters=written)
        return Placeholder(formula, spec, line, parameters=self._parameters_written_by(formula))

    def _add_formula(self, formula: str) -> None:
        for word in _words_in(formula):
            is_column = re.search(rf"\.{word}\b", formula)
            if self._built_in.get(word, Content.NUMBER) is not Content.NUMBER and not is_column:
                raise ValueError(f"{word} is text, and needs a placeholder to itself")
        written = parse_expression(formula, [*self._names.kinds, *self._built_in], self._names.case_names)
        if selection := self._names.scope.lookups.selection(written.tree):
            self._selections[formula] = selection
            return
        expanded = self._names.scope.expand(written)
        for name in (name for each in expanded for name in each.names if name in self._names.plain_outputs):
            cure = "use parameters, data and the cases' values, and what is defined from them alone"
            output = self._names.plain_outputs[name]
            raise ValueError(f"it needs the output {output}, which is known only after the simulation; {cure}")
        for each in expanded:
            each.size({name: self._names.constants.get(name, np.float64(np.nan)) for name in each.names})
        self._written[formula], self._formulas[formula] = written, {each.case: each for each in expanded}

    def _parameters_written_by(self, formula: str) -> tuple[str, ...]:
        """The parameters that it writes as they are, so that its format decides which values they can take."""
        expression = self._formulas[formula].get(None)
        match expression and expression.tree:
            case ast.Name(name) if name in self._parameters:
                return (name,)
            case ast.Call(ast.Name("join"), entries):
                names = [each.id for each in entries if isinstance(each, ast.Name) and each.id in self._parameters]
                return tuple(names) if len(names) == len(entries) else ()
        return ()

    def values(
        self,
        parameters: Mapping[str, ParameterValue],
        case: str | None = None,
        *,
        run: int = 1,
        seed: int | None = 1,
        nearest_run: str = "",
    ) -> dict[str, Filling]:
        """What `Simulator.prepare` needs for one simulation. Raises Undefined if a placeholder has no value there."""
        of_simulation: ParameterValues = {CASE: case or "", RUN: run, SEED: seed or 1, NEAREST_RUN: nearest_run}
        given = {name: value for name, value in of_simulation.items() if name in self._built_in}
        given |= {**self._names.of_fidelity, **self._cases[case].values, **parameters}
        numbers = {name: as_value(value) for name, value in given.items()}
        filled: dict[str, Filling] = {name: given[name] for name in self._texts if name in given}
        for formula, selection in self._selections.items():
            cells: list[Any] = [selection.column.cells[parameters[entry]] for entry in selection.entries]
            filled[formula] = cells if selection.is_vector else cells[0]
        for formula, by_case in self._formulas.items():
            if formula in given and formula not in self._parameters:  # as it is, so that a whole number stays whole
                filled[formula] = given[formula]
                continue
            expression = by_case.get(case) or by_case[None]
            try:
                value = expression.evaluate(ChainMap(numbers, self._names.constants))
                if not np.isfinite(value).all():
                    raise Undefined("its data have a gap")
            except Undefined as error:
                raise Undefined(f"{{{{ {formula} }}}} is undefined: {error}") from None
            is_whole = self._is_whole(expression) and np.abs(value).max() < 2**53
            filled[formula] = (value.astype(int) if is_whole else value).tolist()
        return filled

    def _is_whole(self, expression: Expression) -> bool:
        """Whether it makes whole numbers from whole parameters, as 2 * n + 1 does."""
        if not (expression.names and self._whole.issuperset(expression.names) and expression.functions <= _KEEP_WHOLE):
            return False
        nodes = list(ast.walk(expression.tree))
        numbers = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, float)]
        return not any(isinstance(node, ast.Div | ast.Pow) for node in nodes) and all(map(float.is_integer, numbers))

    def definitions(self) -> dict[str, str]:
        """The text of each definition that the simulator's input depends on."""
        return self._names.scope.definitions_behind(self._written.values())

    def definitions_using(self, names: Collection[str]) -> set[str]:
        """Those of `definitions` that are among these, or use one of them."""
        behind = self._names.scope.definitions_behind
        return {
            name
            for name in self.definitions()
            if not behind([Expression(name, ast.Name(name))]).keys().isdisjoint(names)
        }

    def fingerprint(self) -> dict[str, str]:
        """A digest of each definition, and of the data common to all cases, that the simulator's input depends on."""
        data = self.names & self._names.kinds.keys() & self._names.constants.keys() - self._names.of_fidelity.keys()
        prints = {f"define {name}": digest(text) for name, text in self.definitions().items()}
        return prints | {f"data {name}": digest(self._names.constants[name].tobytes()) for name in sorted(data)}

    def inputs_of_fidelity(self) -> ParameterValues:
        """All that the simulator is given of the fidelity."""
        return {name: value for name, value in sorted(self._names.of_fidelity.items()) if name in self.names}

    def with_inputs(self, case: Case) -> Case:
        """The case, with a record of all that the simulator is given of it."""
        if case.name is None:
            return case
        own: ParameterValues = {CASE: case.name} if CASE in self._built_in else {}
        inputs = {name: value for name, value in (own | dict(case.values)).items() if name in self._texts}
        for by_case in self._formulas.values():
            for name in (by_case.get(case.name) or by_case[None]).names:
                if name not in self._names.kinds and (value := self._names.constants.get(name)) is not None:
                    key = name.removeprefix(f"{case.name}.")
                    inputs[key] = digest(value.tobytes()) if value.ndim else float(value)
        return replace(case, inputs=dict(sorted(inputs.items())))
