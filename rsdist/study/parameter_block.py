"""An entry of `parameters` made into a Parameter, whose start and bounds are values that its formats can write."""

import math

from rsdist.problem.parameters import Parameter
from rsdist.simulator.inputs.formats import DEFAULT_WIDTH, WritableValues
from rsdist.study.schema import ParameterBlock

_FIXED_ROUNDING = 0.01  # a format that moves a fixed value by more than this share is a mistake


def make_parameter(name: str, block: ParameterBlock, grid: WritableValues) -> Parameter:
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
    inner_low, inner_high = grid.inward(low, 1), grid.inward(high, -1)
    if inner_low >= inner_high:
        raise ValueError(f"{_formats(grid)} cannot write two values from {low:g} to {high:g}; give it more digits")
    start = min(max(grid.round(given), inner_low), inner_high)
    if is_log and start <= 0:
        raise ValueError(f"{_formats(grid)} writes the start {given:g} as 0; use one such as .6e")
    step = _visible_step(block.step, start, inner_high - inner_low, grid)
    return Parameter(name, start, inner_low, inner_high, block.scale, step, grid)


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
