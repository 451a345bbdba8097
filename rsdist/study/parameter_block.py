"""`parameters` made into Parameters, whose starts and bounds are values that their formats can write."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from rsdist.errors import did_you_mean
from rsdist.method.geometry.levels import MAX_CHOICES
from rsdist.method.settings import check_size
from rsdist.numerals import exactly
from rsdist.parameter_values import entry_names, without_index
from rsdist.problem.catalogue import Catalogue, Column
from rsdist.problem.kinds import Choice, FromList, Integer, Listed, Multiples, Parameter
from rsdist.simulator.inputs.formats import DEFAULT_WIDTH, WritableValues
from rsdist.study.document import Document
from rsdist.study.parameter_schema import ParameterBlock
from rsdist.study.schema import StudyBlock
from rsdist.study.values import number

_FIXED_ROUNDING = 0.01  # a format that moves a fixed value by more than this share is a mistake
_WHOLE_NUMBERS = WritableValues(("d",))
_LONG_WHOLE_NUMBER = 987_654_321  # stands in for a missing bound, to try a format on


class _Keys(NamedTuple):
    """The keys of one parameter, or of one entry of a vector."""

    start: str | None
    min: float | None
    max: float | None
    scale: str
    step: float | None
    fixed: str | None
    resolution: float | None
    integer: bool

    @classmethod
    def of(cls, block: ParameterBlock, index: int) -> "_Keys":
        given: list[Any] = [getattr(block, key) for key in cls._fields]
        return cls._make(each[index] if isinstance(each, list) else each for each in given)

    @property
    def start_key(self) -> str:
        """Beside `fixed` the other keys may stay, so that one key switches a parameter off."""
        return "start" if self.fixed is None else "fixed"

    def numbers(self) -> tuple[float | None, float, float]:
        """The start or fixed value, if one is given, and the bounds. Raises ValueError if they conflict."""
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        if low > high or low == math.inf or high == -math.inf:
            raise ValueError(f"min must be below max (they are {exactly(low)} and {exactly(high)})")
        key = self.start_key
        try:
            given = None if getattr(self, key) is None else number(getattr(self, key))
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None
        if given is not None and not low <= given <= high:
            bounds = f"{exactly(low)} and {exactly(high)}"
            raise ValueError(f"{key} must lie between min and max (it is {exactly(given)}, and they are {bounds})")
        return given, low, high


def make_parameters(
    document: Document, study: StudyBlock, catalogues: Mapping[str, Catalogue], grids: Mapping[str, WritableValues]
) -> tuple[Parameter, ...]:
    """A Parameter for each entry of `parameters`, and for each entry of a vector."""
    parameters: list[Parameter] = []
    for name, block in study.parameters.items():
        for index, entry in enumerate(entry_names(name, block.size)):
            keys, grid = _Keys.of(block, index), grids.get(entry, WritableValues())
            try:
                parameters.append(_parameter(entry, keys, catalogues.get(name), grid))
            except ValueError as error:
                raise document.error(("parameters", name), f"{entry}: {error}" if block.size else str(error)) from None
    free = sum(not parameter.fixed for parameter in parameters)
    if not free:
        raise document.error(("parameters",), "none is free, so there is nothing to optimize")
    try:
        check_size(free, is_local=study.method.search == "local", is_fit=study.least_squares is not None)
    except ValueError as error:
        raise document.error(("parameters",), str(error)) from None
    return tuple(parameters)


def with_columns(
    parameters: Iterable[Parameter],
    catalogues: Mapping[str, Catalogue],
    of_goal: Mapping[str, Collection[str]],
    of_input: Mapping[str, Collection[str]],
) -> tuple[Parameter, ...]:
    """The parameters, each told the columns of its table that the goal uses, and that the simulator's input does."""

    def columns(name: str, used: Mapping[str, Collection[str]]) -> dict[str, Column]:
        read = catalogues[without_index(name)].read_column
        return {heading: read(heading) for heading in sorted(used.get(name, ()))} if read else {}

    return tuple(
        replace(each, goal_columns=columns(each.name, of_goal), input_columns=columns(each.name, of_input))
        if isinstance(each, FromList)
        else each
        for each in parameters
    )


def _parameter(name: str, block: _Keys, catalogue: Catalogue | None, grid: WritableValues) -> Parameter:
    """Raises ValueError, with the cause, if the keys contradict each other or the formats."""
    if catalogue:
        return _choice(name, block, catalogue) if catalogue.is_text else _listed(name, block, catalogue, grid)
    if block.integer:
        return _integer(name, block, grid)
    real = _real(name, block, grid)
    has_whole_format = any(spec.endswith("d") for spec in grid.specs)
    is_whole = has_whole_format and not (block.resolution or 1) % 1 and _unwritable(real, grid) is None
    return Integer(**vars(real), is_rounded_real=True) if is_whole else real


def _choice(name: str, block: _Keys, catalogue: Catalogue) -> Choice:
    choices, key = catalogue.keys, block.start_key
    if block.min is not None or block.max is not None or block.step or block.scale == "log":
        raise ValueError(
            f"the rows of {catalogue.source} have names and no order, so it takes no min, max, step or scale"
        )
    if len(choices) > MAX_CHOICES:
        cure = "list those to be tried under `choices`, or let `by` name a column of numbers that orders them"
        raise ValueError(f"has {len(choices):,} choices, and the limit is {MAX_CHOICES}; {cure}")
    given = str(getattr(block, key) or choices[0])
    if given not in choices:
        cure = did_you_mean(given, map(str, choices)) or f"; they are {', '.join(map(str, choices[:20]))}"
        raise ValueError(f"{key} must be one of the choices (it is {given!r}){cure}")
    start = float(choices.index(given))
    low, high = (0.0, len(choices) - 1.0) if block.fixed is None else (start, start)
    return Choice(name, start, low, high, values=choices, source=catalogue.source)


def _listed(name: str, block: _Keys, catalogue: Catalogue, grid: WritableValues) -> Listed:
    given, low, high = block.numbers()
    inside = [float(each) for each in catalogue.keys if low <= float(each) <= high]
    if not inside:
        raise ValueError(f"none of its values lies between min and max (they are {exactly(low)} and {exactly(high)})")
    start = inside[(len(inside) - 1) // 2] if given is None else given
    if start not in inside:
        nearest = min(inside, key=lambda each: abs(each - start))
        raise ValueError(
            f"{block.start_key} must be one of its values (it is {exactly(start)}); the nearest is {exactly(nearest)}"
        )
    inside = inside if block.fixed is None else [start]
    if block.scale == "log" and inside[0] <= 0:
        raise ValueError(f"scale is log, so its values must be above 0 (one is {inside[0]:g})")
    for value in (each for each in inside if grid.round(each) != each):
        raise ValueError(_cannot_write(grid, value))
    values, source = catalogue.keys, catalogue.source
    return Listed(name, start, inside[0], inside[-1], block.scale, block.step, values=values, source=source)


def _integer(name: str, block: _Keys, grid: WritableValues) -> Integer:
    given, low, high = block.numbers()
    for key, value in ((block.start_key, given), ("resolution", block.resolution)):
        if value is not None and value % 1:
            raise ValueError(f"integer is true, so {key} must be a whole number (it is {exactly(value)})")
    least, most = _WHOLE_NUMBERS.inward(low, 1), _WHOLE_NUMBERS.inward(high, -1)
    if least > most:
        raise ValueError(f"there is no whole number from {exactly(low)} to {exactly(high)}")
    real = _real(name, block._replace(min=least, max=most) if least == most else block, _WHOLE_NUMBERS)
    if (value := _unwritable(real, grid)) is not None:
        raise ValueError(_cannot_write(grid, value))
    return Integer(**vars(real))


def _unwritable(whole: Parameter, grid: WritableValues) -> float | None:
    """A whole number within the bounds that a format would round. Those with the most digits lie at the ends."""
    low, high = (math.copysign(_LONG_WHOLE_NUMBER, end) if math.isinf(end) else end for end in (whole.low, whole.high))
    tried = (whole.start, high, high - 1, low, low + 1)
    return next((each for each in tried if whole.low <= each <= whole.high and grid.round(each) != each), None)


def _cannot_write(grid: WritableValues, value: float) -> str:
    cure = "give it more digits, or drop the format"
    written = exactly(grid.round(value))
    return f"{_formats(grid)} writes {exactly(value)}, a value that it can take, as {written}; {cure}"


def _real(name: str, block: _Keys, grid: WritableValues) -> Parameter:
    given, low, high = block.numbers()
    if block.fixed is not None or low == high:
        return _fixed(name, low if given is None else given, grid)
    is_log = block.scale == "log"
    for key, value in (("min", block.min), ("max", block.max), ("start", given)):
        if is_log and value is not None and value <= 0:
            raise ValueError(f"scale is log, so {key} must be above 0 (it is {exactly(value)})")
    if given is None and not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError("needs a start, or both min and max, or `fixed`")
    if given is None:
        given = math.sqrt(low) * math.sqrt(high) if is_log else low / 2 + high / 2
    if block.resolution:
        grid = _multiples(block.resolution, grid, [given, *filter(math.isfinite, (low, high))])
    inner_low, inner_high = grid.inward(low, 1), grid.inward(high, -1)
    if inner_low >= inner_high and block.resolution:
        raise ValueError(f"there are no two multiples of {block.resolution:g} from {exactly(low)} to {exactly(high)}")
    if inner_low >= inner_high:
        span = f"from {exactly(low)} to {exactly(high)}"
        raise ValueError(f"{_formats(grid)} cannot write two values {span}; give it more digits")
    start = min(max(grid.round(given), inner_low), inner_high)
    if is_log and start <= 0 and block.resolution:
        start = block.resolution
    if is_log and start <= 0:
        raise ValueError(f"{_formats(grid)} writes the start {exactly(given)} as 0; use one such as .6e")
    step = _visible_step(block.step, start, inner_high - inner_low, grid)
    return Parameter(name, start, inner_low, inner_high, block.scale, step, grid)


def _multiples(resolution: float, formats: WritableValues, samples: list[float]) -> Multiples:
    exact = Multiples(resolution=resolution)
    for value in (exact.round(sample + shift) for sample in samples for shift in (0, resolution)):
        if formats.round(value) != value:
            cause = f"{_formats(formats)} cannot write {value!r}, a multiple of the resolution"
            raise ValueError(f"{cause}; give it more digits")
    return Multiples(formats.specs, resolution)


def _fixed(name: str, given: float, grid: WritableValues) -> Parameter:
    value = grid.round(given)
    if abs(value - given) > _FIXED_ROUNDING * abs(given):
        raise ValueError(f"{_formats(grid)} writes {exactly(given)} as {exactly(value)}; give it more digits")
    return Parameter(name, value, value, value, grid=grid)


def _visible_step(step: float | None, start: float, span: float, grid: WritableValues) -> float | None:
    """A first move that the format would round away is lengthened to the next value that it can write."""
    resolution = max(abs(grid.beyond(start, side) - start) for side in (1, -1))
    if step is not None:
        return max(step, resolution)
    usual = span / 10 if math.isfinite(span) else abs(start) / 10 or 0.1
    return resolution if usual < resolution else None


def _formats(grid: WritableValues) -> str:
    return "the format " + (" with ".join(filter(None, grid.specs)) or f"of {DEFAULT_WIDTH} characters")
