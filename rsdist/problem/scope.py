"""Definitions, vectors of parameters and cases, written out in the expressions that use them."""

import ast
import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rsdist.parameter_values import entry_names
from rsdist.problem.cases import over_replicates, qualified, unqualified
from rsdist.problem.catalogue import Catalogue
from rsdist.problem.expressions import Expression, Inequality, call
from rsdist.problem.functions import ONE_REPLICATE
from rsdist.problem.lookups import Lookups
from rsdist.problem.parser import MAX_DEPTH, OVER_CASES, OVER_REPLICATES

MAX_OPERATIONS = 500_000  # in all of a study's expressions, once they are written out


class _Tree(NamedTuple):
    """A syntax tree with the size that it has when branches that it shares are counted each time."""

    root: ast.expr
    operations: int = 1
    depth: int = 0


class Scope:
    """The names that a study's expressions may use, and what each stands for.

    `expand` rewrites an expression in *plain* names, each of which has one value at a point: a parameter or one entry
    of it (`k[3]`), data, and one case's output, value or data (`cruise.cd`). A defined name becomes its expression,
    `cases(x)` a list over the cases, and an expression that depends on the case one expression for each. So nothing
    that evaluates or takes apart an expression needs to know of definitions or cases.

    Parameters
    ----------
    sizes : mapping of str to int or None
        Each parameter's `size`.
    cases : sequence of str
        The names of the cases, if there are any.
    by_case : collection of str
        The outputs, values and data that each case has for itself.
    texts : collection of str
        The cases' values that are text, with which nothing can be computed.
    catalogues : mapping of str to Catalogue
        For the parameters that are chosen from a list or a table.
    outputs : collection of str
        The outputs' names.
    replicates : int
        How often each case is simulated. An output stands for the mean, but inside `replicates(...)` for each in turn.
    """

    def __init__(
        self,
        sizes: Mapping[str, int | None],
        cases: Sequence[str],
        by_case: Collection[str],
        texts: Collection[str],
        catalogues: Mapping[str, Catalogue],
        outputs: Collection[str] = (),
        replicates: int = 1,
    ) -> None:
        self._outputs, self._replicates = outputs, replicates
        self._replicate: int | None = None  # the one that is being written out
        self.lookups = Lookups(catalogues, sizes)
        self._sizes, self._cases, self._texts = sizes, cases, texts
        self._by_case = set(by_case) if cases else set()
        self._definitions: dict[str, Expression] = {}
        self._shared: dict[
            tuple[str | ast.Call, str | None, int | None], _Tree
        ] = {}  # of definitions and of cases(...)
        self._operations = 0

    def define(self, name: str, expression: Expression) -> list[Expression]:
        """Add a definition, after those that it uses, and return it expanded."""
        self._definitions[name] = expression
        if self._depends_on_case(expression.tree):
            self._by_case.add(name)
        return self.expand(Expression(expression.text, ast.Name(name)))

    def expand(self, expression: Expression) -> list[Expression]:
        """One expression in plain names, or one for each case. Raises ValueError, with the cause."""
        return [self._in_case(expression, case) for case in self._cases_of(expression)]

    def expand_inequality(self, inequality: Inequality) -> list[Inequality]:
        return [
            replace(
                inequality,
                smaller=self._in_case(inequality.smaller, case),
                larger=self._in_case(inequality.larger, case),
                tolerance=inequality.tolerance and self._in_case(inequality.tolerance, case),
            )
            for case in self._cases_of(inequality.difference)
        ]

    def definitions_behind(self, expressions: Iterable[Expression]) -> dict[str, str]:
        """The text of each definition that these expressions, as they were written, use directly or through others."""
        found: dict[str, str] = {}
        unread = list(expressions)
        while unread:
            for name in {unqualified(each) for each in unread.pop().names} & self._definitions.keys():
                if name not in found:
                    found[name] = self._definitions[name].text.replace(" ", "")
                    unread.append(self._definitions[name])
        return dict(sorted(found.items()))

    def _cases_of(self, expression: Expression) -> Sequence[str | None]:
        return self._cases if self._depends_on_case(expression.tree) else [None]

    def _depends_on_case(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(name):
                return name in self._by_case
            case ast.Call(ast.Name(function), arguments):
                return function != OVER_CASES and any(map(self._depends_on_case, arguments))
        return any(map(self._depends_on_case, ast.iter_child_nodes(node)))

    def _in_case(self, expression: Expression, case: str | None) -> Expression:
        tree = self._written_out(expression.tree, case)
        self._check_size(tree.operations)
        self._operations += tree.operations
        if tree.depth > MAX_DEPTH:
            raise ValueError(f"with its definitions written out, it is nested deeper than the limit of {MAX_DEPTH}")
        return replace(expression, tree=tree.root, case=case)

    def _check_size(self, operations: int) -> None:
        if self._operations + operations > MAX_OPERATIONS:
            raise ValueError(
                "with each definition and case written out wherever it is used, the study's expressions pass the "
                f"limit of {MAX_OPERATIONS:,} operations; let the simulator compute some of it"
            )

    def _written_out(self, node: ast.expr, case: str | None) -> _Tree:
        if looked_up := self.lookups.rewritten(node):
            return _Tree(looked_up, sum(isinstance(each, ast.expr) for each in ast.walk(looked_up)), depth=3)
        match node:
            case ast.Name(name):
                return self._meaning_of(name, case)
            case ast.Call(ast.Name(function), [argument]) if function == OVER_CASES:
                if not self._cases:
                    raise ValueError("cases(...) is the vector over the study's `cases`, and it has none")
                if (key := (node, None, self._replicate)) not in self._shared:
                    self._shared[key] = self._call("join", (self._written_out(argument, c) for c in self._cases))
                return self._shared[key]
            case ast.Call(ast.Name(function), [argument]) if function == OVER_REPLICATES:
                if self._replicates == 1:
                    raise ValueError("replicates(...) is the vector over the study's `replicates`, and it has none")
                return self._call(
                    "join", (self._in_replicate(argument, case, each) for each in range(self._replicates))
                )
            case ast.Call(ast.Name("subscript"), [ast.Name(name), ast.Constant(int(index))]) if self._sizes.get(name):
                entries = entry_names(name, self._sizes[name])
                if not -len(entries) <= index < len(entries):
                    raise ValueError(f"there is no {name}[{index}]; {name} has {entries[0]} to {entries[-1]}")
                return _Tree(ast.Name(entries[index]))
            case ast.Call(ast.Name(function), arguments):
                return self._call(function, (self._written_out(each, case) for each in arguments))
        return self._with_operands_written_out(node, case)

    def _in_replicate(self, node: ast.expr, case: str | None, replicate: int) -> _Tree:
        outer, self._replicate = self._replicate, replicate
        try:
            return self._written_out(node, case)
        finally:
            self._replicate = outer

    def _with_operands_written_out(self, node: ast.expr, case: str | None) -> _Tree:
        branches: list[_Tree] = []

        def written_out(part: object) -> object:
            if not isinstance(part, ast.expr):  # an operator, or a constant's value
                return part
            branches.append(self._written_out(part, case))
            return branches[-1].root

        new = copy.copy(node)
        for name, part in ast.iter_fields(node):
            setattr(new, name, list(map(written_out, part)) if isinstance(part, list) else written_out(part))
        depth = max((each.depth + 1 for each in branches), default=0)
        return _Tree(new, 1 + sum(each.operations for each in branches), depth)

    def _call(self, function: str, arguments: Iterable[_Tree]) -> _Tree:
        roots, operations, depth = [], 1, 0
        for each in arguments:
            roots.append(each.root)
            operations, depth = operations + each.operations, max(depth, each.depth + 1)
            self._check_size(operations)
        return _Tree(call(function, roots), operations, depth)

    def _meaning_of(self, written: str, case: str | None) -> _Tree:
        prefix, _, name = written.rpartition(".")
        if name in self._texts:
            raise ValueError(f"{name} is text, and nothing can be computed with it")
        case = (prefix or case) if name in self._by_case else None
        if name in self._definitions:
            if (key := (name, case, self._replicate)) not in self._shared:
                self._shared[key] = self._written_out(self._definitions[name].tree, case)
            return self._shared[key]
        if name in self._outputs and self._replicate is not None:
            place = ast.Constant(self._replicate), ast.Constant(self._replicates)
            return _Tree(call(ONE_REPLICATE, [ast.Name(over_replicates(qualified(case, name))), *place]), 2, 1)
        if size := self._sizes.get(name):
            return self._call("join", (_Tree(ast.Name(entry)) for entry in entry_names(name, size)))
        return _Tree(ast.Name(qualified(case, name)))
