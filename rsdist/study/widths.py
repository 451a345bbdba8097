"""Formats with a width. In a deck with fixed columns, a value that is too wide shifts or cuts a field."""

import math
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum

from rsdist.problem.parameters import Parameter
from rsdist.simulator.inputs.formats import fits, write
from rsdist.simulator.inputs.template import Placeholder, Template
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.study.document import Document

_FIELD = "\0"  # stands for another placeholder in the text around one
_ALL_DIGITS = 1.2345678912345678


class _Spacing(IntEnum):
    """Whether the text around a placeholder shows that the simulator reads fixed columns there."""

    FREE = 0  # as a word of a command, or between signs such as = and a comma
    UNKNOWN = 1
    COLUMNS = 2


def fixed_widths(
    document: Document, parameters: Sequence[Parameter], templates: TemplateSet
) -> frozenset[tuple[str, str]]:
    """Each parameter and format whose width no value may exceed. StudyError if a value within the bounds would.

    A width that even the start exceeds may not be meant as a limit, as in 5.3e. It binds only in a line of columns.
    """
    widths = set()
    for parameter in parameters:
        key = ("parameters", parameter.name)
        for spec, (spacing, place) in _spacings(parameter, templates).items():
            values = [parameter.start, *filter(math.isfinite, (parameter.low, parameter.high))]
            if spacing is _Spacing.COLUMNS:
                values += _long_values(parameter)
            too_wide = [value for value in values if not fits(value, spec)]
            if not too_wide:
                widths.add((parameter.name, spec))
                continue
            cause = f"{write(too_wide[0], spec)} is too wide for the format {spec} in {place}"
            if spacing is _Spacing.COLUMNS or fits(parameter.start, spec):
                cure = "widen it, give it fewer digits, or drop its width if the columns do not matter"
                raise document.error(key, f"{cause}; {cure}")
            if spacing is _Spacing.UNKNOWN:
                cure = "if the simulator reads fixed columns, it misreads that: give fewer digits"
                document.warn(key, f"{cause}; {cure}. If not, drop the width")
    return frozenset(widths)


def _long_values(parameter: Parameter) -> list[float]:
    """A value with every digit from each decade between the bounds: in 8.3g, the bounds are not the longest."""
    if not (math.isfinite(parameter.low) and math.isfinite(parameter.high)):
        return []  # each value is checked as it is written
    share = _ALL_DIGITS / 10
    values = [parameter.low * (1 - share) + parameter.high * share]
    values += [sign * _ALL_DIGITS * 10.0**power for power in range(20, -21, -1) for sign in (1, -1)]
    return [parameter.grid.round(value) for value in values if parameter.low < value < parameter.high]


def _spacings(parameter: Parameter, templates: TemplateSet) -> dict[str, tuple[_Spacing, str]]:
    """For each format of a parameter, the strictest of its spacings, and where that is."""
    texts = [(f"env {key}", value, True) for key, value in templates.variables.items()]
    texts += [("the command", templates.command, True)]
    texts += [(file.name, file.template, False) for file in templates.files]
    found: dict[str, tuple[_Spacing, str]] = {}
    for title, template, is_shell in texts:
        for placeholder, before, after in _surroundings(template, parameter.name):
            is_near_width = fits(parameter.start, placeholder.spec, spare=2)
            spacing = _spacing(before, after, is_shell=is_shell, is_near_width=is_near_width)
            if placeholder.spec not in found or spacing > found[placeholder.spec][0]:
                found[placeholder.spec] = spacing, title if is_shell else f"{title}, line {placeholder.line}"
    return found


def _surroundings(template: Template, name: str) -> Iterator[tuple[Placeholder, str, str]]:
    """Each placeholder of this name, with the text beside it on its line, as far as the next placeholder."""
    parts = template.parts  # text and placeholders take turns, with text first and last
    for index, part in enumerate(parts):
        if isinstance(part, Placeholder) and part.name == name:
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
