"""`parameters` made into Parameters, whose starts and bounds are values that their formats can write."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from rsdist.method.settings import check_size
from rsdist.problem.parameters import Multiples, Parameter
from rsdist.problem.scope import entry_names
from rsdist.simulator.inputs.formats import DEFAULT_WIDTH, WritableValues
from rsdist.study.document import Document
from rsdist.study.schema import ParameterBlock, StudyBlock

_FIXED_ROUNDING = 0.01  # a format that moves a fixed value by more than this share is a mistake


class _Keys(NamedTuple):
    """The keys of one parameter, or of one entry of a vector."""

    start: float | None
    min: float | None
    max: float | None
    scale: str
    step: float | None
    fixed: float | None
    resolution: float | None

    @classmethod
    def of(cls, block: ParameterBlock, index: int) -> "_Keys":
        given: list[Any] = [getattr(block, key) for key in cls._fields]
        return cls._make(each[index] if isinstance(each, list) else each for each in given)


def make_parameters(
    document: Document, study: StudyBlock, grids: Mapping[str, WritableValues]
) -> tuple[Parameter, ...]:
    """A Parameter for each entry of `parameters`, and for each entry of a vector."""
    parameters: list[Parameter] = []
    for name, block in study.parameters.items():
        for index, entry in enumerate(entry_names(name, block.size)):
            try:
                parameters.append(_parameter(entry, _Keys.of(block, index), grids.get(entry, WritableValues())))
            except ValueError as error:
                raise document.error(("parameters", name), f"{entry}: {error}" if block.size else str(error)) from None
    free = sum(not parameter.fixed for parameter in parameters)
    if not free:
        raise document.error(("parameters",), "none is free, so there is nothing to optimize")
    try:
        check_size(free, is_local_fit=study.least_squares is not None and study.method.search == "local")
    except ValueError as error:
        raise document.error(("parameters",), str(error)) from None
    return tuple(parameters)


def _parameter(name: str, block: _Keys, grid: WritableValues) -> Parameter:
    """Raises ValueError, with the cause, if the keys contradict each other or the formats."""
    low = -math.inf if block.min is None else block.min
    high = math.inf if block.max is None else block.max
    if low > high or low == math.inf or high == -math.inf:
        raise ValueError(f"min must be below max (they are {low:g} and {high:g})")
    # Beside `fixed` the other keys may stay, so that one key switches a parameter off.
    given = block.fixed if block.fixed is not None else block.start
    if given is not None and not low <= given <= high:
        key = "start" if block.fixed is None else "fixed"
        raise ValueError(f"{key} must lie between min and max (it is {given:g}, and they are {low:g} and {high:g})")
    if block.fixed is not None or low == high:
        return _fixed(name, low if given is None else given, grid)
    is_log = block.scale == "log"
    for key, value in (("min", block.min), ("max", block.max), ("start", given)):
        if is_log and value is not None and value <= 0:
            raise ValueError(f"scale is log, so {key} must be above 0 (it is {value:g})")
    if given is None and not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError("needs a start, or both min and max, or `fixed`")
    if given is None:
        given = math.sqrt(low) * math.sqrt(high) if is_log else low / 2 + high / 2
    if block.resolution:
        grid = _multiples(block.resolution, grid, [given, *filter(math.isfinite, (low, high))])
    inner_low, inner_high = grid.inward(low, 1), grid.inward(high, -1)
    if inner_low >= inner_high and block.resolution:
        raise ValueError(f"there are no two multiples of {block.resolution:g} from {low:g} to {high:g}")
    if inner_low >= inner_high:
        raise ValueError(f"{_formats(grid)} cannot write two values from {low:g} to {high:g}; give it more digits")
    start = min(max(grid.round(given), inner_low), inner_high)
    if is_log and start <= 0 and block.resolution:
        start = block.resolution
    if is_log and start <= 0:
        raise ValueError(f"{_formats(grid)} writes the start {given:g} as 0; use one such as .6e")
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
        raise ValueError(f"{_formats(grid)} writes {given:g} as {value:g}; give it more digits")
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
