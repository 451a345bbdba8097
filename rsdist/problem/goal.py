"""A goal that is written as expressions: a study's objective and constraints."""

import ast
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.equalities import LinearEqualities
from rsdist.method.history.bands import Sides, sides_among
from rsdist.method.history.pieces import Pieces
from rsdist.parameter_values import ParameterValue
from rsdist.problem.cases import over_replicates
from rsdist.problem.expressions import Expression, Inequality
from rsdist.problem.fit import Fit, ResidualGroup
from rsdist.problem.judgement import Defined, Judgement, Lengths, Ranking
from rsdist.problem.kinks import KINKS, split_goal
from rsdist.problem.reductions import names_whose_length_matters
from rsdist.problem.values import Undefined, Value, as_value, without_gaps
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outcome import PackedOutputs

Sense = Literal["minimize", "maximize", "least_squares"]

_TRIAL_LENGTHS = (1000, 1001)  # any two that an index in an expression is unlikely to exceed


@dataclass(frozen=True)
class Constraint:
    """One entry of `constraints`. It has an inequality for each comparison, as in `0 <= v <= 4`, and for each case."""

    text: str
    on_outputs: bool  # False: on parameters alone, so never violated by a simulation
    inequalities: tuple[Inequality, ...]
    # For a linear equality on parameters, which the search holds exactly: rows of their coefficients and a constant.
    linear: Array | None = field(default=None, compare=False)

    def excess(self, values: Mapping[str, Value]) -> Array:
        """The smaller side less the larger, for each inequality and entry: feasible at or below 0."""
        excess = joined([inequality.excess(values) for inequality in self.inequalities])
        if not self.on_outputs:  # its number of entries is fixed before any value is known, so a gap stays, and is met
            return np.nan_to_num(excess, nan=-1.0)
        if np.isnan(excess).all():
            raise Undefined("the data that it uses have only gaps")
        return excess[~np.isnan(excess)]

    def excess_or(self, default: float, values: Mapping[str, Value], size: int = 1) -> Array:
        """The excess, or `size` times `default` where it is undefined or a name has no value."""
        try:
            return self.excess(values)
        except (Undefined, KeyError):
            return np.full(size, default)


@dataclass(frozen=True)
class ExpressionGoal:
    """The `Goal` of a study: expressions of its parameters, its simulator's outputs and its measured data.

    They are in the plain names of a `Scope`, and so are the outputs that they are given, as in cruise.cd.
    """

    senses: tuple[Sense, ...]  # one for each objective
    terms: tuple[Expression, ...]  # the objectives, or the residuals of least squares, case after case
    constraints: tuple[Constraint, ...]
    data: Mapping[str, Value]  # and the cases' values
    output_sizes: Mapping[str, int | None]  # 0 for a number; None where only a simulation can tell
    definitions: Mapping[str, Expression] = field(default_factory=dict)  # to be shown; the others have them written out
    context: str = ""  # a digest of the cases and of the definitions that are used, which the texts do not show
    times: frozenset[str] = frozenset()  # the data that are time stamps
    fit: Fit = field(default_factory=Fit)
    forecasts: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def sense(self) -> Sense:
        """The sense of the first objective."""
        return self.senses[0]

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking(tuple(sense == "maximize" for sense in self.senses))

    @cached_property
    def objective_names(self) -> tuple[str, ...]:
        return ("sum of squares",) if self.sense == "least_squares" else tuple(term.text for term in self.terms)

    @property
    def expressions(self) -> list[Expression]:
        return [*self.terms, *(each.difference for constraint in self.constraints for each in constraint.inequalities)]

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters, outputs and data that the expressions use."""
        return frozenset(name for expression in self.expressions for name in expression.names)

    def needs(self, output: str) -> bool:
        return output in self.names or over_replicates(output) in self.names

    @cached_property
    def replicated(self) -> frozenset[str]:
        """The vectors over the replicates that any expression or definition uses."""
        return self._all_names.intersection(map(over_replicates, self.output_sizes))

    @property
    def constrains_parameters(self) -> bool:
        return bool(self._parameter_constraints)

    def evaluate(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Judgement:
        values = self.values_at(parameters, outputs, strict=True)
        excesses = [_evaluated(each, values) for each in self._output_constraints]
        results = [_evaluated(each, values) for each in self.terms]
        lengths = {each.text: excess.size for each, excess in zip(self._output_constraints, excesses, strict=True)}
        if self.sense != "least_squares":
            objectives = tuple(map(_one_number, self.terms, results))
            costs = self.ranking.costs(objectives) if len(objectives) > 1 else self.ranking.cost(objectives[0])
            return Judgement(objectives=objectives, values=costs, constraints=joined(excesses), lengths=lengths)
        if not any(each.size for each in results):
            raise Undefined("every residual falls on a gap in the data")
        groups = self._groups(parameters, results)
        residuals = joined([each.values if each.is_prior else self.fit.softened(each.values) for each in groups])
        if (total := sum_of_squares(residuals)) == math.inf:
            raise Undefined("the sum of squares overflows")
        lengths = {term.label: result.size for term, result in zip(self.terms, results, strict=True)} | lengths
        return Judgement(objectives=(total,), values=residuals, constraints=joined(excesses), lengths=lengths)

    def residual_groups(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> list[ResidualGroup]:
        values = self.values_at(parameters, outputs, strict=True)
        return self._groups(parameters, [_evaluated(each, values) for each in self.terms])

    def _groups(self, parameters: Mapping[str, ParameterValue], results: list[Value]) -> list[ResidualGroup]:
        groups = [
            ResidualGroup(term.label, result.reshape(-1), result.size <= most)
            for term, result, most in zip(self.terms, results, self._sizes_of_priors, strict=True)
        ]
        return groups + self.fit.prior_groups(parameters)

    @cached_property
    def _sizes_of_priors(self) -> list[int]:
        """A term such as (b - 2) / 0.2 is a prior: it needs no output, and has no more entries than parameters."""
        if not any(term.uses(self.output_sizes) for term in self.terms):
            return [-1] * len(self.terms)
        return [-1 if term.uses(self.output_sizes) else len(set(term.names) - self.data.keys()) for term in self.terms]

    def forecast_values(
        self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs
    ) -> dict[str, Value | None]:
        values = self.values_at(parameters, outputs) if self.forecasts else {}
        found: dict[str, Value | None] = dict.fromkeys(self.forecasts)
        for name, expression in self.forecasts.items():
            with suppress(Undefined, KeyError):  # KeyError: a run that was imported lacks an output
                value = expression.evaluate(values)
                found[name] = None if np.isnan(value).all() else value
        return found

    def constraint_names(self, lengths: Lengths) -> list[str]:
        return [each.text for each in self._output_constraints for _ in range(lengths[each.text])]

    def equality_sides(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Sides:
        if not self._equalities:
            return ()
        values = self.values_at(parameters, outputs)
        return sides_among(self._equalities, [without_gaps(each.excess(values)).size for each in self._inequalities])

    def parameter_excess(self, parameters: Mapping[str, ParameterValue]) -> Array:
        """Where a constraint has no value, it counts as violated."""
        values: dict[str, Value] = {**self.data, **{name: as_value(value) for name, value in parameters.items()}}
        excesses = [(each.excess_or(math.inf, values, size), size) for each, size in self._parameter_constraints]
        # The optimizer needs one length, and that of k[k > 0] varies. The worst entry then stands for all.
        return joined([each if each.size == size else np.full(size, each.max()) for each, size in excesses])

    @property
    def has_known_costs(self) -> bool:
        return bool(self._known_terms)

    def known_costs(self, parameters: Mapping[str, ParameterValue]) -> Array:
        objectives = np.full(len(self.senses), math.nan)
        values: dict[str, Value] = {**self.data, **{name: as_value(value) for name, value in parameters.items()}}
        for index, term in self._known_terms.items():
            with suppress(Undefined):
                if (result := without_gaps(term.evaluate(values))).size == 1:
                    objectives[index] = result.item()
        return self.ranking.costs(objectives)

    def pieces(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Pieces | None:
        if len(self.senses) > 1:  # the search for a front models each objective and constraint whole
            return None
        objective = None if self.sense == "least_squares" else self.terms[0]
        excesses = [each.difference for each in self._inequalities]
        if not any(each and each.functions & KINKS for each in (objective, *excesses)):
            return None
        return split_goal(objective, self.ranking, excesses, self.values_at(parameters, outputs), self._equalities)

    def values_at(
        self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs, *, strict: bool = False
    ) -> dict[str, Value]:
        """What the names in the expressions stand for. One without a finite value is left out, unless `strict`."""
        values: dict[str, Value] = dict(self.data)
        for name in sorted((self.names if strict else self._all_names) - self.data.keys()):
            given = outputs.get(name) if name in self.output_sizes else parameters.get(name)
            if isinstance(given, str) or (isinstance(given, float | int) and math.isfinite(given)):
                values[name] = as_value(given)
            elif (vector := np.asarray(given, dtype=float)).size and vector.ndim <= 1 and np.isfinite(vector).all():
                values[name] = vector
            elif strict:
                raise Undefined(f"the run has no {name}" if given is None else f"{name} is not a finite number")
        return values

    def defined_values(self, parameters: Mapping[str, ParameterValue], outputs: PackedOutputs) -> Defined:
        values = self.values_at(parameters, outputs) if self.definitions else {}
        defined: Defined = dict.fromkeys(self.definitions)
        for name, expression in self.definitions.items():
            with suppress(Undefined, KeyError):  # KeyError: a run that failed, or was imported, lacks an output
                value = expression.evaluate(values)
                defined[name] = np.where(np.isnan(value), np.array(None), value).tolist()
        return defined

    @cached_property
    def interpolated_outputs(self) -> frozenset[str]:
        """The series of `interp`. It sees to it that they are whole, so their number of rows may vary."""
        return frozenset(name for each in self.expressions for name in each.interpolated if name in self.output_sizes)

    @cached_property
    def outputs_of_free_length(self) -> frozenset[str]:
        """Those whose number of entries is meant to vary: the series of `interp`, and those only under max or min."""
        fixed = {name for each in self.expressions for name in names_whose_length_matters(each.tree)}
        return frozenset(self.output_sizes.keys() - fixed) | self.interpolated_outputs

    def outputs_of_any_length(self, *, reduced: bool) -> set[str]:
        """The outputs (`rows: all`, JSON) that an expression accepts at any length, since no data fixes their length.

        With `reduced`, those whose length does not show in the expression's value, as in mean(v). Else the others.
        """
        unsized = {name for name, size in self.output_sizes.items() if size is None}
        known = stand_ins(self.names, self.output_sizes, self.data)
        trials = [known | dict.fromkeys(unsized, np.full(length, np.nan)) for length in _TRIAL_LENGTHS]
        found: set[str] = set()
        for expression in self.expressions:
            with suppress(Undefined):
                is_reduced = len({expression.evaluate(values).size for values in trials}) == 1
                if is_reduced == reduced:
                    found |= unsized.intersection(expression.names)
        return found - self.interpolated_outputs - self.replicated if reduced else found

    def fingerprint(self) -> str:
        """A digest of the objective, the constraints and the data that they use."""
        texts = [each.text.replace(" ", "") for each in self.terms]
        limits = [each.text.replace(" ", "") for each in self.constraints]
        data = [(name, digest(self.data[name].tobytes())) for name in sorted(self.names & set(self.data))]
        return digest(repr((" ".join(self.senses), texts, limits, data)) + self.context + self.fit.fingerprint())

    @cached_property
    def _known_terms(self) -> dict[int, Expression]:
        objectives = () if "least_squares" in self.senses else self.terms
        return {index: term for index, term in enumerate(objectives) if not term.uses(self.output_sizes)}

    @cached_property
    def _all_names(self) -> frozenset[str]:
        return self.names.union(*(each.names for each in (*self.definitions.values(), *self.forecasts.values())))

    @cached_property
    def _output_constraints(self) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.on_outputs]

    @cached_property
    def _inequalities(self) -> list[Inequality]:
        """Those on outputs."""
        return [each for constraint in self._output_constraints for each in constraint.inequalities]

    @cached_property
    def _equalities(self) -> Sides:
        """The pairs among the `_inequalities` that are the two sides of an equality."""
        unpaired, pairs = dict[tuple[str, str], int](), list[tuple[int, int]]()
        for index, each in enumerate(self._inequalities):
            trees = ast.dump(each.smaller.tree), ast.dump(each.larger.tree)
            if each.is_equality and trees[::-1] in unpaired:
                pairs.append((unpaired.pop(trees[::-1]), index))
            elif each.is_equality:
                unpaired[trees] = index
        return tuple(pairs)

    @cached_property
    def _parameter_constraints(self) -> list[tuple[Constraint, int]]:
        """The constraints on parameters alone, but for the linear equalities, each with its number of entries."""
        unknown = stand_ins(self.names, self.output_sizes, self.data)
        kept = [each for each in self.constraints if not each.on_outputs and each.linear is None]
        return [(each, each.excess_or(math.nan, unknown).size) for each in kept]


def linear_equalities(constraints: Iterable[Constraint]) -> LinearEqualities | None:
    """The linear equalities among the constraints, with a column for each parameter."""
    rows = [each.linear for each in constraints if each.linear is not None]
    return LinearEqualities(np.vstack(rows)[:, :-1], -np.vstack(rows)[:, -1]) if rows else None


def stand_ins(names: Iterable[str], sizes: Mapping[str, int | None], data: Mapping[str, Value]) -> dict[str, Value]:
    """Values with which to try an expression before any simulation: the data, and NaN in each other name's shape.

    A name is a number unless `sizes` says otherwise, and is left out if its size is not known.
    """
    shapes = {name: size or () for name in names if (size := sizes.get(name, 0)) is not None}
    return {**{name: np.full(shape, np.nan)[()] for name, shape in shapes.items()}, **data}


def _one_number(objective: Expression, value: Value) -> float:
    if not value.size:
        raise Undefined(f"{objective.text} falls on a gap in the data")
    if value.size != 1:
        raise Undefined(f"{objective.text} is a vector of {value.size}; reduce it with sum, mean or max")
    return float(value.item())


def _evaluated(part: Expression | Constraint, values: Mapping[str, Value]) -> Value:
    if isinstance(part, Constraint):
        return joined([_defined(each.excess, each.difference.label, values) for each in part.inequalities])
    return _defined(part.evaluate, part.label, values)


def _defined(evaluate: Callable[[Mapping[str, Value]], Value], label: str, values: Mapping[str, Value]) -> Value:
    try:
        return without_gaps(evaluate(values))
    except Undefined as error:
        raise Undefined(f"{label} is undefined: {error}") from None


@np.errstate(over="ignore")
def sum_of_squares(residuals: Array) -> float:
    return float(residuals @ residuals)


def joined(values: Sequence[Value]) -> Array:
    """Numbers and vectors, as one new vector."""
    return np.concatenate([value.reshape(-1) for value in values]) if values else np.empty(0)
