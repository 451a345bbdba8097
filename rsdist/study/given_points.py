"""Points that a user gives on the command line, in a table or as a sweep, checked before anything is run."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rsdist.errors import StudyError, did_you_mean
from rsdist.layout.keys import TableKeys
from rsdist.numerals import exactly
from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.problem.kinds import Choice, FromList, Integer, Parameter
from rsdist.study import values
from rsdist.study.model import Study
from rsdist.tables.reader import read_table

MAX_POINTS = 10_000  # of one command
_REACH = 3  # of a sweep on a side without a bound, in first steps


def from_words(study: Study, words: Sequence[str], base: ParameterValues) -> ParameterValues:
    """From words such as a=1.5. What is not named is as in `base`."""
    given: dict[str, str] = {}
    for name, sign, text in (word.partition("=") for word in words):
        if not (name and sign):
            raise StudyError(f"{name}{sign}{text}: write a parameter as NAME=VALUE, without blanks")
        if name in given:
            raise StudyError(f"{name} is given twice")
        given[name] = text
    try:
        return _point(study, {name: _value(_parameter(study, name), text) for name, text in given.items()}, base)
    except ValueError as error:
        raise StudyError(str(error)) from None


def from_table(study: Study, path: Path, base: ParameterValues) -> tuple[list[ParameterValues], list[str]]:
    """A point for each row, and the headings that name no parameter."""
    names = list(study.problem.names)
    table = read_table(path, names, TableKeys())
    has_twin = {name for name in names if sum(name.casefold() == other.casefold() for other in names) > 1}
    findable = (name for name in names if name in table.header or name not in has_twin)  # as t and T are twins
    columns = {name: index for name in findable if (index := table.find(name)) is not None}
    if not columns or not 0 < len(table.rows) <= MAX_POINTS:
        cause = (
            f"must have from 1 to {MAX_POINTS:,} rows" if columns else f"has no column for any of {', '.join(names)}"
        )
        raise StudyError(f"{path}: {cause}")
    points = []
    for row in table.rows:
        try:
            if row.problem:
                raise ValueError(row.problem)
            given: ParameterValues = {}
            for name, index in columns.items():
                parameter, cell = _parameter(study, name), row.cells[index]
                value = cell if isinstance(parameter, Choice) else table.number(cell)
                if value is None:
                    raise ValueError(f"{name} has no value")
                given[name] = value
            points.append(_point(study, given, base))
        except ValueError as error:
            raise StudyError(f"{path}:{row.line}: {error}") from None
    return points, [name for index, name in enumerate(table.header) if name and index not in columns.values()]


def sweep(
    study: Study, names: Sequence[str], count: int, base: ParameterValues
) -> tuple[list[ParameterValues], list[str]]:
    """A line or a grid through `base`, with up to `count` values each way; and a sentence for each point left out."""
    try:
        axes = {name: _values_along(_parameter(study, name), count, base[name]) for name in names}
    except ValueError as error:
        raise StudyError(str(error)) from None
    if len(axes) < len(names) or math.prod(map(len, axes.values())) > MAX_POINTS:
        raise StudyError(f"a sweep takes different parameters, and at most {MAX_POINTS:,} points")
    points, left_out = [], []
    for given in (dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())):
        try:
            points.append(_point(study, given, base))
        except ValueError as error:
            left_out.append(f"{', '.join(f'{name} = {_shown(value)}' for name, value in given.items())}: {error}")
    return points, left_out


def _parameter(study: Study, name: str) -> Parameter:
    names = study.problem.names
    if name not in names:
        cure = f"; name an entry, as in {name}[0]" if f"{name}[0]" in names else did_you_mean(name, names)
        raise ValueError(f"the study has no parameter {name}{cure or '; it has ' + ', '.join(names[:20])}")
    return study.parameters[names.index(name)]


def _value(parameter: Parameter, text: str) -> ParameterValue:
    try:
        return text if isinstance(parameter, Choice) else values.number(text)
    except ValueError as error:
        raise ValueError(f"{parameter.name}: {error}") from None


def _point(study: Study, given: Mapping[str, ParameterValue], base: ParameterValues) -> ParameterValues:
    """With each real number as the templates' formats would write it. Raises ValueError if it may not be run."""
    problem, point = study.problem, {**base, **given}
    for parameter in study.parameters:
        value = point[parameter.name]
        if fault := parameter.fault(value):
            listed = list(map(str, parameter.values)) if isinstance(parameter, FromList) else []
            cure = (did_you_mean(str(value), listed) or f": {', '.join(listed[:20])}") if listed else ""
            raise ValueError(f"{parameter.name} = {_shown(value)} {fault}{cure}")
        if not (parameter.is_discrete or isinstance(value, str)):
            point[parameter.name] = parameter.start if parameter.fixed else parameter.grid.round(value)
    point = problem.encoding.decode(problem.encoding.encode(point))
    if not problem.allows(point):
        known = study.goal.values_at(point, {})
        on_parameters = [each for each in study.goal.constraints if not each.on_outputs]
        broken = [each for each in on_parameters if each.linear is None and (each.excess_or(math.inf, known) > 0).any()]
        broken = broken or [each for each in on_parameters if each.linear is not None]
        raise ValueError(f"it breaks the constraint {' or '.join(each.text for each in broken)}")
    return point


def _values_along(parameter: Parameter, count: int, centre: ParameterValue) -> list[ParameterValue]:
    """Evenly between the bounds, with the centre in place of the nearest. Every choice, for a choice."""
    if parameter.fixed:
        raise ValueError(f"{parameter.name} is fixed; give it a min and a max to sweep it")
    here = parameter.encode(centre)
    if isinstance(parameter, FromList):
        places = np.unique(np.linspace(0, len(parameter.entries) - 1, count).round().astype(int))
        entries = np.array(parameter.entries)[places if parameter.is_ordered else slice(None)]
    else:
        is_log = parameter.scale == "log"
        reach = _REACH * (parameter.step or abs(here) / 10 or 0.1)
        low = parameter.low if parameter.low > (0 if is_log else -math.inf) else here / 10 if is_log else here - reach
        high = parameter.high if math.isfinite(parameter.high) else here * 10 if is_log else here + reach
        entries = (np.geomspace if is_log else np.linspace)(low, high, count)
        entries = np.array([float(f"{each:.12g}") for each in entries]).clip(low, high)  # 0.3, not 0.30000000000000004
        if isinstance(parameter, Integer):
            entries = np.unique(np.round(entries / parameter.spacing) * parameter.spacing)
    entries[np.argmin(abs(entries - here))] = here
    return list(map(parameter.decode, np.unique(entries).tolist()))


def _shown(value: ParameterValue) -> str:
    return value if isinstance(value, str) else exactly(value)
