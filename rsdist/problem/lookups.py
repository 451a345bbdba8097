"""Catalogues in expressions: `pipe.price` and `metal == "steel"` are written out as look-ups of numbers."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rsdist.errors import did_you_mean
from rsdist.parameter_values import entry_names
from rsdist.problem.cases import unqualified
from rsdist.problem.catalogue import Catalogue, Column
from rsdist.problem.expressions import Expression, call
from rsdist.problem.functions import LOOK_UP
from rsdist.problem.parser import COLUMN


class Selection(NamedTuple):
    """One column of a parameter's catalogue, for some entries of that parameter: `pipe`, `d[0].price` or `d.price`."""

    parameter: str
    entries: list[str]
    is_vector: bool
    column: Column

    @property
    def label(self) -> str:
        name = self.parameter if self.is_vector else self.entries[0]
        return f"{name}.{self.column.name}" if self.column.name else name

    def looked_up(self, column: Column) -> ast.expr:
        names: list[ast.expr] = [ast.Name(entry) for entry in self.entries]
        keys = call("join", names) if self.is_vector else names[0]
        return call(LOOK_UP, [keys, ast.Constant(column)])  # type: ignore[arg-type]


class Lookups:
    """Rewrites the parts of an expression that involve a catalogue's columns or text, so that only numbers are left."""

    def __init__(self, catalogues: Mapping[str, Catalogue], sizes: Mapping[str, int | None]) -> None:
        self._catalogues, self._sizes = catalogues, sizes

    def rewritten(self, node: ast.expr) -> ast.expr | None:
        """The node in plain names, or None if it is not of that kind. Raises ValueError, with the cause."""
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as sign], [right]) if sides := self._coded(left, right):
                return ast.Compare(sides[0], [sign], sides[1:])
            case ast.Call(ast.Name("eq" | "ne" as sign), [left, right]) if sides := self._coded(left, right):
                return call(sign, sides)
            case ast.Constant(str(text)):
                raise ValueError(f'"{text}" is text, which can only be compared with a choice, by == or !=')
        selection = self.selection(node)
        if selection and selection.column.is_text:
            raise ValueError(self._not_a_number(selection))
        return selection.looked_up(selection.column) if selection and selection.column.name else None

    def selection(self, node: ast.expr) -> Selection | None:
        match node:
            case ast.Name(written) if (name := unqualified(written)) in self._catalogues:
                size = self._sizes[name]
                return Selection(name, entry_names(name, size), size is not None, self._catalogues[name].own_column)
            case ast.Call(ast.Name(function), [owner, ast.Constant(str(heading))]) if function == COLUMN:
                return self._column_of(owner, heading)
            case ast.Call(ast.Name("subscript"), [vector, *indices]) if whole := self.selection(vector):
                positions = [each.value for each in indices if isinstance(each, ast.Constant)]
                return _part_of(whole, positions) if whole.is_vector and len(positions) == len(indices) else None
        return None

    def _column_of(self, owner: ast.expr, heading: str) -> Selection:
        rows = self.selection(owner)
        read_column = self._catalogues[rows.parameter].read_column if rows and not rows.column.name else None
        if rows is None or read_column is None:
            name = owner.id if isinstance(owner, ast.Name) else rows.label if rows else "what stands before it"
            raise ValueError(f".{heading} is a column of a parameter that has a `table`, and {name} has none")
        return rows._replace(column=read_column(heading))

    def _coded(self, left: ast.expr, right: ast.expr) -> list[ast.expr] | None:
        """The sides of a comparison of texts, with a number for each text. None if they are not both text."""
        sides = [self._text(left), self._text(right)]
        selections = [each for each in sides if isinstance(each, Selection)]
        if None in sides or not selections:
            return None
        texts = dict.fromkeys(str(cell) for each in selections for cell in each.column.cells.values())
        codes = {text: float(code) for code, text in enumerate(texts)}
        coded: list[ast.expr] = []
        for side in sides:
            if isinstance(side, Selection):
                cells = {key: codes[str(cell)] for key, cell in side.column.cells.items()}
                coded.append(side.looked_up(Column(side.column.name, cells)))
            elif side in codes:
                coded.append(ast.Constant(np.float64(codes[side])))
            else:
                cure = did_you_mean(str(side), codes) or f"; it is one of {', '.join(list(codes)[:20])}"
                raise ValueError(f'{selections[0].label} is never "{side}"{cure}')
        return coded

    def _text(self, node: ast.expr) -> Selection | str | None:
        if isinstance(node, ast.Constant):
            return node.value if isinstance(node.value, str) else None
        selection = self.selection(node)
        return selection if selection and selection.column.is_text else None

    def _not_a_number(self, selection: Selection) -> str:
        example = next(iter(selection.column.cells.values()))
        if selection.column.name:
            cure = "give a number no unit in the table"
        elif self._catalogues[selection.parameter].read_column:
            cure = f"use a column of numbers, as in {selection.parameter}.price"
        else:
            cure = f"list the choices in a `table` with their numbers, as for {selection.parameter}.price"
        comparison = f'where({selection.label} == "{example}", 1, 0)'
        return f"{selection.label} is text, and nothing can be computed with it; {cure}, or write {comparison}"


def _part_of(whole: Selection, positions: list[Any]) -> Selection:
    match positions:
        case [int(index)] if -len(whole.entries) <= index < len(whole.entries):
            return whole._replace(entries=[whole.entries[index]], is_vector=False)
        case [start, stop, step] if step != 0 and (entries := whole.entries[slice(start, stop, step)]):
            return whole._replace(entries=entries)
    raise ValueError(f"it asks for entries that {whole.label} lacks; there are [0] to [{len(whole.entries) - 1}]")


def columns_in(expressions: Iterable[Expression]) -> dict[str, set[str]]:
    """For each parameter, or entry of one, the columns of its table that these expressions look up."""
    found: dict[str, set[str]] = defaultdict(set)
    for expression in (each for each in expressions if LOOK_UP in each.functions):
        for node in ast.walk(expression.tree):
            match node:
                case ast.Call(_, [keys, ast.Constant() as last]) if _heading(last.value):
                    for entry in Expression("", keys).names:
                        found[entry].add(_heading(last.value))
    return found


def _heading(constant: object) -> str:
    return constant.name if isinstance(constant, Column) else ""
