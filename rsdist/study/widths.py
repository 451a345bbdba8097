"""Formats with a width. In a deck with fixed columns, a value that is too wide shifts or cuts a field."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum

from rsdist.parameter_values import without_index
from rsdist.problem.cases import LARGEST_SEED, Cases
from rsdist.problem.kinds import Listed, Parameter
from rsdist.problem.values import Undefined
from rsdist.simulator.inputs.formats import fits, write
from rsdist.simulator.inputs.template import Content, Placeholder, Template
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.study.document import Document
from rsdist.study.placeholders import Placeholders

_FIELD = "\0"  # stands for another placeholder in the text around one
_ALL_DIGITS = 1.2345678912345678

_Starts = dict[str, list[float]]  # each placeholder's numbers at the start point, in all cases


class _Spacing(IntEnum):
    """Whether the text around a placeholder shows that the simulator reads fixed columns there."""

    FREE = 0  # as a word of a command, or between signs such as = and a comma
    UNKNOWN = 1
    COLUMNS = 2


def fixed_widths(
    document: Document,
    parameters: Sequence[Parameter],
    stages: Sequence[TemplateSet],
    placeholders: Placeholders,
    cases: Cases,
) -> frozenset[tuple[str, str]]:
    """Each placeholder and format whose width no value may exceed. StudyError if a value within the bounds would.

    A width that even the start exceeds may not be meant as a limit, as in 5.3e. It binds only in a line of columns.
    Of an expression only the start is tried here; each later value is checked as it is written.
    """
    by_name, starts = {each.name: each for each in parameters}, _start_values(parameters, placeholders, cases)
    widths = set()
    for (name, spec), (spacing, place, placeholder) in _spacings(stages, starts).items():
        values = list(starts[name])
        for parameter in (by_name[each] for each in placeholder.parameters):
            values += filter(math.isfinite, (parameter.low, parameter.high))
            if isinstance(parameter, Listed):
                values += parameter.entries
            elif spacing is _Spacing.COLUMNS:
                values += _long_values(parameter)
        too_wide = [value for value in values if not fits(value, spec)]
        if not too_wide:
            widths.add((name, spec))
            continue
        key = ("parameters", without_index(placeholder.parameters[0])) if placeholder.parameters else ("simulator",)
        subject = "" if placeholder.parameters else f"{name} = "
        cause = f"{subject}{write(too_wide[0], spec)} is too wide for the format {spec} in {place}"
        if spacing is _Spacing.COLUMNS or all(fits(start, spec) for start in starts[name]):
            cure = "widen it, give it fewer digits, or drop its width if the columns do not matter"
            raise document.error(key, f"{cause}; {cure}")
        if spacing is _Spacing.UNKNOWN:
            cure = "if the simulator reads fixed columns, it misreads that: give fewer digits"
            document.warn(key, f"{cause}; {cure}. If not, drop the width")
    return frozenset(widths)


def _start_values(parameters: Sequence[Parameter], placeholders: Placeholders, cases: Cases) -> _Starts:
    start = {each.name: each.start_value for each in parameters}
    found: _Starts = defaultdict(list)
    for case in cases.members:
        with suppress(Undefined):  # the start's simulation will say so
            for name, value in placeholders.values(start, case.name, seed=LARGEST_SEED).items():
                entries = value if isinstance(value, list) else [value]
                found[name] += [each for each in entries if not isinstance(each, str)]
    return found


def _long_values(parameter: Parameter) -> list[float]:
    """A value with every digit from each decade between the bounds: in 8.3g, the bounds are not the longest."""
    if not (math.isfinite(parameter.low) and math.isfinite(parameter.high)):
        return []  # each value is checked as it is written
    share = _ALL_DIGITS / 10
    values = [parameter.low * (1 - share) + parameter.high * share]
    values += [sign * _ALL_DIGITS * 10.0**power for power in range(20, -21, -1) for sign in (1, -1)]
    return [parameter.grid.round(value) for value in values if parameter.low < value < parameter.high]


def _spacings(
    stages: Sequence[TemplateSet], starts: _Starts
) -> dict[tuple[str, str], tuple[_Spacing, str, Placeholder]]:
    """For each placeholder and format, the strictest of its spacings, and where that is."""
    texts = [(f"env {key}", value, True) for stage in stages for key, value in stage.variables.items()]
    texts += [("the command", stage.command, True) for stage in stages]
    texts += [(file.name, file.template, False) for stage in stages for file in stage.files]
    found: dict[tuple[str, str], tuple[_Spacing, str, Placeholder]] = {}
    for title, template, is_shell in texts:
        for placeholder, before, after in _surroundings(template):
            key = name, spec = placeholder.name, placeholder.spec
            is_near_width = all(fits(start, spec, spare=2) for start in starts[name])
            spacing = _spacing(before, after, is_shell=is_shell, is_near_width=is_near_width)
            if key not in found or spacing > found[key][0]:
                found[key] = spacing, title if is_shell else f"{title}, line {placeholder.line}", placeholder
    return found


def _surroundings(template: Template) -> Iterator[tuple[Placeholder, str, str]]:
    """Each placeholder with a format, and the text beside it on its line, as far as the next placeholder."""
    parts = template.parts
    for index, part in enumerate(parts):
        if isinstance(part, Placeholder) and part.spec and part.content is Content.NUMBER:
            before = f"{_FIELD if index > 1 else ''}{parts[index - 1]}"
            after = f"{parts[index + 1]}{_FIELD if index + 2 < len(parts) else ''}"
            yield part, before.rpartition("\n")[2], after.partition("\n")[0]


def _spacing(before: str, after: str, *, is_shell: bool, is_near_width: bool) -> _Spacing:
    if before.endswith(_FIELD) or re.search(r"\d\.\d*\Z", before) or re.match(rf"{_FIELD}|-?\.?\d", after):
        return _Spacing.COLUMNS  # nothing else separates it from its neighbour
    if is_shell or re.search(r"""[=,;:(\[{>"'\t] *\Z""", before) or re.match(r""" *[,;)\]}<"'\t]""", after):
        return _Spacing.FREE
    is_padded = re.match(rf" {{2,}}(?:{_FIELD}|[-+]?\.?\d)", after)
    return _Spacing.COLUMNS if is_padded and is_near_width else _Spacing.UNKNOWN
