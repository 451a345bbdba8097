"""What a study asks of a run: its objective and its constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rsdist.method.pieces import Pieces
from rsdist.problem.expressions import Expression, Undefined, Value
from rsdist.problem.kinks import has_kink, split_goal
from rsdist.simulator.fingerprint import digest

Array = NDArray[np.float64]
Lengths = dict[str, int]  # the number of entries of each expression, by its text
Sense = Literal["minimize", "maximize", "least_squares"]


@dataclass(frozen=True)
class Constraint:
    text: str
    on_outputs: bool  # False: on parameters alone, so never violated by a simulation
    parts: tuple[tuple[Expression, bool], ...]  # each with whether its comparison is strict

    def excess(self, values: Mapping[str, Value]) -> Array:
        """The smaller side less the larger, for each comparison and entry: feasible at or below 0."""
        excesses = [
            np.nextafter(part.evaluate(values), np.inf) if is_strict else part.evaluate(values)
            for part, is_strict in self.parts
        ]
        return joined(excesses)


@dataclass(frozen=True)
class Goal:
    sense: Sense
    terms: tuple[Expression, ...]  # one, but for least squares
    constraints: tuple[Constraint, ...]
    data: Mapping[str, Array]

    @property
    def expressions(self) -> list[Expression]:
        return [*self.terms, *(part for constraint in self.constraints for part, _ in constraint.parts)]

    @property
    def names(self) -> set[str]:
        """All that the expressions use."""
        return {name for expression in self.expressions for name in expression.names.values()}

    def objective(self, values: Mapping[str, Value]) -> tuple[float, float | Array, Lengths]:
        """The objective in the user's sign, what the optimizer is told, and each term's length. Raises Undefined."""
        results = []
        for term in self.terms:
            try:
                results.append(term.evaluate(values))
            except Undefined as error:
                raise Undefined(f"{term.text} is undefined: {error}") from None
        if self.sense == "least_squares":
            residuals = joined(results)
            with np.errstate(over="ignore"):
                total = float(residuals @ residuals)
            if total == np.inf:
                raise Undefined("the sum of squares overflows")
            return total, residuals, {term.text: each.size for term, each in zip(self.terms, results, strict=True)}
        if results[0].size != 1:
            raise Undefined(f"{self.terms[0].text} is a vector of {results[0].size}; reduce it with sum, mean or max")
        value = float(results[0].item())
        return value, -value if self.sense == "maximize" else value, {}

    def output_excess(self, values: Mapping[str, Value]) -> tuple[Array, Lengths]:
        """Of the constraints on outputs, one after the other, and the length of each. Raises Undefined."""
        excesses, lengths = [], {}
        for constraint in self.constraints:
            try:
                if constraint.on_outputs:
                    excesses.append(constraint.excess(values))
                    lengths[constraint.text] = excesses[-1].size
            except Undefined as error:
                raise Undefined(f"{constraint.text} is undefined: {error}") from None
        return joined(excesses), lengths

    def pieces(self, values: Mapping[str, Value]) -> Pieces | None:
        """The smooth pieces of the objective and of the constraints on outputs, in a run that has not failed."""
        return split_goal(self._objective, self.sense == "maximize", self._output_excesses, values)

    @cached_property
    def has_kinks(self) -> bool:
        return any(each is not None and has_kink(each.tree) for each in (self._objective, *self._output_excesses))

    @property
    def _objective(self) -> Expression | None:
        return None if self.sense == "least_squares" else self.terms[0]

    @property
    def _output_excesses(self) -> list[Expression]:
        return [part for constraint in self.constraints if constraint.on_outputs for part, _ in constraint.parts]

    def fingerprint(self) -> str:
        texts = [each.text.replace(" ", "") for each in self.terms]
        limits = [each.text.replace(" ", "") for each in self.constraints]
        data = [(name, digest(self.data[name].tobytes())) for name in sorted(self.names & set(self.data))]
        return digest(repr((self.sense, texts, limits, data)))


def joined(values: list[Value] | list[Array]) -> Array:
    """Numbers and vectors, as one new vector."""
    return np.concatenate([value.reshape(-1) for value in values]) if values else np.empty(0)
