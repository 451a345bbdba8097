"""What the gradient phase remembers."""

from dataclasses import dataclass, field

import numpy as np

from rsdist.method.arrays import Array


@dataclass
class Batch:
    """The points of one iteration. Each stencil begins with its step."""

    stencils: list[list[Array]]
    noise_line: list[Array]
    queue: list[Array]  # not yet requested


@dataclass
class Stage:
    """What a batch has measured: the rows of each stencil. `centre` counts the stencils of all stages."""

    rows: list[list[int]]
    centre: int
    weights: Array  # of the outputs in the Lagrangian
    missed_curvature: float  # of that, by the model before


@dataclass
class Course:
    """All that the phase remembers. The gradients and the model are worked out again from the runs."""

    batch: Batch
    multipliers: Array
    noise: Array  # of each output; empty until it is measured
    staleness: Array  # for each axis: how far the steps have gone since its slopes were measured
    stages: list[Stage] = field(default_factory=list)
    radius: float = 1.0
    overshoot: float = 0.0  # the farthest that the last step ended beyond a constraint, as a share of its length
    poor_steps: int = 0


def step_length(step: Array) -> float:
    """The root mean square over the axes. The radius and all other lengths are measured so."""
    return float(np.sqrt(np.mean(step**2)))
