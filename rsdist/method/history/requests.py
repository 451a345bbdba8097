"""Requests for runs. Each has an identity, so two requests for one point are two runs."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from rsdist.method.arrays import Array


class Origin(StrEnum):
    """Who wanted a run."""

    SEARCH = "search"
    USER = "user"
    PROBE = "probe"  # of whether the simulator still works
    REDO = "redo"  # of a stored point, whose last stage has changed
    CONFIRMATION = "confirmation"  # of the best point, with new seeds


@dataclass(frozen=True)
class Request:
    """A point that the optimizer wants run. `Optimizer.request` makes these; `tell` and `withdraw` take them back.

    Attributes
    ----------
    id : int
        Unique within one search, also after `restore`. Requests are equal if their ids are.
    x : ndarray, shape (n,)
        The point.
    fidelity : int
        The index in the optimizer's `fidelities` of the model to run it on; 0 where there is only one.
    origin : str
        "search", or "user" for a point that was given to `enqueue`.

    Examples
    --------
    >>> import rsdist
    >>> (request,) = rsdist.Optimizer([1, 2]).request()
    >>> request.id, request.x.tolist(), request.fidelity
    (0, [1.0, 2.0], 0)
    """

    id: int
    x: Array = field(compare=False)
    fidelity: int = field(default=0, compare=False)
    origin: Origin = field(default=Origin.SEARCH, compare=False)


class Trial(NamedTuple):
    """What the model predicted of a trust-region step."""

    base: int  # the row of the run that it started from
    gain: float
    length: float  # in radii
    radius: float
    noise: float
    is_at_edge: bool = False  # of a region where runs fail


class Answer(NamedTuple):
    """A request whose result has been told."""

    row: int  # of the history
    request: Request
    trial: Trial | None  # None unless the request was for a trust-region step
