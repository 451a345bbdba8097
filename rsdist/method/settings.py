"""The presets, and the constants that a user may change."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

DEFAULT_TOLERANCE = 1e-8
MAX_VARIABLES = 100
RADIAL_KERNELS = ("gaussian", "cubic", "thin-plate", "linear", "multiquadric")


@dataclass(frozen=True)
class Settings:
    """Names and defaults are those of the paper's table of standard settings."""

    geometry_on_demand: bool = False  # False: the paper's iteration, which completes the simplex before every step
    kernel: str = "gaussian"
    anisotropic: bool = False  # one theta for each axis
    hessian: str = "filtered"
    subset: str = "volume"  # how Expand2volume picks the points that it recycles
    theta1: float = 1.25  # recycled points lie within this many radii
    eta1: float = 0.0  # a step with a ratio up to this is poor
    eta2: float = 0.6  # a step with a ratio above this is good
    gamma1: float = 0.5  # shrinks the radius
    gamma2: float = 2.0  # grows it
    beta1: float = 0.01  # the range of the kernel's theta
    beta2: float = 0.1
    delta_min: float = 0.0  # the range of the radius, in first radii
    delta_max: float = 3.0
    q_max: int = 100  # points in a model
    mu1: float = 0.5  # the share of the regular simplex's volume that suffices
    mu2: float = 0.95  # the share of the region's shape that an update keeps


PRESETS = {
    "default": Settings(
        geometry_on_demand=True, kernel="taylor", theta1=1.5, eta1=0.1, delta_max=1e6, q_max=900, mu1=0.4, mu2=0.9
    ),
    "paper-v1": Settings(mu2=1.0),
    "paper-v2": Settings(),
    "paper-v3": Settings(mu1=0.75),
    "paper-v4": Settings(mu1=1.0),
}

_Rule = tuple[str, Callable[[Any], bool]]


def _one_of(*names: str) -> _Rule:
    return f"one of {', '.join(names)}", lambda value: value in names


def _number(wanted: str, holds: Callable[[float], bool]) -> _Rule:
    def check(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) and holds(float(value))

    return wanted, check


_RULES: dict[str, _Rule] = {
    "kernel": _one_of("taylor", *RADIAL_KERNELS),
    "anisotropic": ("true or false", lambda value: isinstance(value, bool)),
    "hessian": _one_of("filtered", "bfgs"),
    "subset": _one_of("volume", "memory"),
    "theta1": _number("a number of at least 1", lambda value: value >= 1),
    "eta1": _number("a number from 0 to below 1", lambda value: 0 <= value < 1),
    "eta2": _number("a number between 0 and 1", lambda value: 0 < value < 1),
    "gamma1": _number("a number between 0 and 1", lambda value: 0 < value < 1),
    "gamma2": _number("a number above 1", lambda value: value > 1),
    "beta1": _number("a number above 0", lambda value: value > 0),
    "beta2": _number("a number above 0", lambda value: value > 0),
    "delta_min": _number("a number from 0 to 1", lambda value: 0 <= value <= 1),
    "delta_max": _number("a number of at least 1", lambda value: value >= 1),
    "q_max": _number("a whole number of at least 3", lambda value: value >= 3 and value.is_integer()),
    "mu1": _number("a number above 0, at most 1", lambda value: 0 < value <= 1),
    "mu2": _number("a number from 0 to 1", lambda value: 0 <= value <= 1),
}
OPTION_NAMES = tuple(_RULES)


class InvalidSetting(ValueError):
    """The preset or an option has a wrong value. A study uses `name` to find the line that is to blame."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause

    def __str__(self) -> str:
        return f"{self.name} {self.cause}"


def settings_for(preset: str, options: Mapping[str, Any] | None = None) -> Settings:
    """The preset with `options` applied; ValueError names what is wrong."""
    if preset not in PRESETS:
        raise InvalidSetting("preset", f"must be one of {', '.join(PRESETS)} (it is {preset!r})")
    for name, value in (options or {}).items():
        if name not in _RULES:
            near = get_close_matches(str(name), OPTION_NAMES, n=1)
            cure = f"did you mean {near[0]}?" if near else f"the options are {', '.join(OPTION_NAMES)}"
            raise ValueError(f"unknown option {name!r}; {cure}")
        wanted, holds = _RULES[name]
        if not holds(value):
            raise InvalidSetting(name, f"must be {wanted} (it is {value!r})")
    settings = replace(PRESETS[preset], **(options or {}))
    if settings.eta1 >= settings.eta2:
        raise InvalidSetting("eta1", f"must be below eta2 (they are {settings.eta1} and {settings.eta2})")
    if settings.beta1 > settings.beta2:
        raise InvalidSetting("beta1", f"must not be above beta2 (they are {settings.beta1} and {settings.beta2})")
    return replace(settings, q_max=int(settings.q_max))
