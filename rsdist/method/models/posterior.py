"""What every model answers."""

from typing import NamedTuple

from rsdist.method.arrays import Array


class Posterior(NamedTuple):
    """A model's belief about m outputs at k points."""

    mean: Array  # (k, m)
    std: Array  # (k, m) the standard error of the mean, without the noise of a run
