"""The presets, and the constants that a user may change."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from itertools import pairwise
from numbers import Real
from typing import Any

DEFAULT_TOLERANCE = 1e-8
EQUALITY_TOLERANCE = 1e-4  # of an equality that cannot be met exactly, unless the user gives another
MANY_VARIABLES = 100  # only a local search takes more, and it then uses cheaper solvers
MAX_VARIABLES = 200
MAX_VARIABLES_OF_A_FIT = 500  # each run gives a fit many numbers, and its curvature comes with their slopes
MAX_OBJECTIVES = 4
SEARCHES = ("local", "global")
RADIAL_KERNELS = ("gaussian", "cubic", "thin-plate", "linear", "multiquadric")


def _option(default: Any, wanted: str, holds: Callable[[Any], bool]) -> Any:
    """A field that a user may set. `wanted` says in words what `holds` checks."""
    return field(default=default, metadata={"wanted": wanted, "holds": holds})


def _one_of(default: str, *names: str) -> Any:
    return _option(default, f"one of {', '.join(names)}", lambda value: value in names)


def _number(default: float, wanted: str, holds: Callable[[float], bool]) -> Any:
    def check(value: object) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) and holds(float(value))

    return _option(default, wanted, check)


@dataclass(frozen=True)
class Settings:
    """The constants that a user may change. Names and defaults are those of the paper's Table 3."""

    geometry_on_demand: bool = False  # False: the paper's iteration, which completes the simplex before every step
    kernel: str = _one_of("gaussian", "taylor", *RADIAL_KERNELS)
    # One theta for each axis.
    anisotropic: bool = _option(False, "true or false", lambda value: isinstance(value, bool))
    hessian: str = _one_of("filtered", "filtered", "bfgs")
    subset: str = _one_of("volume", "volume", "memory")  # how Expand2volume picks the points that it recycles
    # Recycled points lie within this many radii.
    theta1: float = _number(1.25, "a number of at least 1", lambda value: value >= 1)
    # A step with a ratio up to eta1 is poor, and one above eta2 is good.
    eta1: float = _number(0.0, "a number from 0 to below 1", lambda value: 0 <= value < 1)
    eta2: float = _number(0.6, "a number between 0 and 1", lambda value: 0 < value < 1)
    # The factors that shrink and grow the radius.
    gamma1: float = _number(0.5, "a number between 0 and 1", lambda value: 0 < value < 1)
    gamma2: float = _number(2.0, "a number above 1", lambda value: value > 1)
    # The range of the kernel's theta.
    beta1: float = _number(0.01, "a number above 0", lambda value: value > 0)
    beta2: float = _number(0.1, "a number above 0", lambda value: value > 0)
    # The range of the radius, in first radii.
    delta_min: float = _number(0.0, "a number from 0 to 1", lambda value: 0 <= value <= 1)
    delta_max: float = _number(3.0, "a number of at least 1", lambda value: value >= 1)
    # The most points in a model.
    q_max: int = _number(100, "a whole number of at least 3", lambda value: value >= 3 and value.is_integer())
    # The share of the regular simplex's volume that suffices, and of the region's shape that an update keeps.
    mu1: float = _number(0.5, "a number above 0, at most 1", lambda value: 0 < value <= 1)
    mu2: float = _number(0.95, "a number from 0 to 1", lambda value: 0 <= value <= 1)


_RULES = {each.name: each.metadata for each in fields(Settings) if each.metadata}
OPTION_NAMES = tuple(_RULES)
# The paper's versions are those of its Table 4. Where ours differs, the values are rules of thumb.
PRESETS = {
    "default": Settings(
        geometry_on_demand=True, kernel="taylor", theta1=1.5, eta1=0.1, delta_max=1e6, q_max=900, mu1=0.4, mu2=0.9
    ),
    "paper-v1": Settings(mu2=1.0),
    "paper-v2": Settings(),
    "paper-v3": Settings(mu1=0.75),
    "paper-v4": Settings(mu1=1.0),
}


class InvalidSetting(ValueError):
    """The preset or an option has a wrong value. A study uses `name` to find the line that is to blame."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause

    def __str__(self) -> str:
        return f"{self.name} {self.cause}"


def default_budget(free_parameters: int) -> int:
    """Far more points than a local search takes, so that no study runs for ever by oversight."""
    return 200 * (free_parameters + 1)


def check_size(count: int, *, is_local: bool, is_fit: bool = False) -> None:
    """Raises ValueError if the search cannot model so many free variables."""
    if count > ((MAX_VARIABLES_OF_A_FIT if is_fit else MAX_VARIABLES) if is_local else MANY_VARIABLES):
        raise ValueError(
            f"{count} free parameters are more than rsdist can model: {MANY_VARIABLES} in the whole box, "
            f"{MAX_VARIABLES} in a local search, or {MAX_VARIABLES_OF_A_FIT} in a local search for least squares; "
            "fix those that matter least, or use a solver with derivatives"
        )


def check_search(search: str, restarts: int, objectives: int = 1) -> None:
    if search not in SEARCHES:
        raise InvalidSetting("search", f"must be one of {', '.join(SEARCHES)} (it is {search!r})")
    if search == "global" and restarts:
        raise InvalidSetting("restarts", "is for a local search; a global one starts its own, so leave it out")
    if objectives > MAX_OBJECTIVES:
        cure = "make constraints of those that matter least"
        raise InvalidSetting("objectives", f"must be at most {MAX_OBJECTIVES} (it is {objectives}); {cure}")
    if objectives > 1 and restarts:
        raise InvalidSetting("restarts", "is for one objective; a front is sought in the whole box, so leave it out")


def settings_for(preset: str, options: Mapping[str, Any] | None = None) -> Settings:
    """The preset with `options` applied; ValueError names what is wrong."""
    if preset not in PRESETS:
        raise InvalidSetting("preset", f"must be one of {', '.join(PRESETS)} (it is {preset!r})")
    for name, value in (options or {}).items():
        if name not in _RULES:
            near = get_close_matches(str(name), OPTION_NAMES, n=1)
            cure = f"did you mean {near[0]}?" if near else f"the options are {', '.join(OPTION_NAMES)}"
            raise ValueError(f"unknown option {name!r}; {cure}")
        if not _RULES[name]["holds"](value):
            raise InvalidSetting(name, f"must be {_RULES[name]['wanted']} (it is {value!r})")
    settings = replace(PRESETS[preset], **(options or {}))
    if settings.eta1 >= settings.eta2:
        raise InvalidSetting("eta1", f"must be below eta2 (they are {settings.eta1} and {settings.eta2})")
    if settings.beta1 > settings.beta2:
        raise InvalidSetting("beta1", f"must not be above beta2 (they are {settings.beta1} and {settings.beta2})")
    return replace(settings, q_max=int(settings.q_max))


def read_costs(fidelities: Any) -> list[float]:
    """The argument `fidelities` of the Python interface."""
    try:
        costs = [float(each) for each in fidelities]
    except (TypeError, ValueError):
        costs = []
    if len(costs) < 2 or not all(0 < cheap < dear < math.inf for cheap, dear in pairwise(costs)):
        cause = f"must be two or more costs above 0, from the cheapest to the one that counts (it is {fidelities!r})"
        raise InvalidSetting("fidelities", cause)
    return costs
