"""Telling noise from a poor fit.

The likelihood explains both by a nugget, but they call for opposite cures: noise for a region wide enough to see
past it, a poor fit for a smaller one. One run right beside the centre settles which it is.
"""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import TINY, Array, norm
from rsdist.method.history import History
from rsdist.method.models.surrogate import Surrogate

NOISE_MARGIN = 2.0  # a predicted gain below this many deviations of the noise cannot be told from it
_SIGNAL = 30.0  # the objective should vary by this many deviations over the region
_PROBE_SHARES = (1e-6, 5e-3)  # the least and the most, of the spacing of the runs around the centre


@dataclass
class NoiseGauge:
    """Checks the noise that a model reports against a probe: one run so near the centre that only noise can show."""

    roughness: float = 0.0  # by how much the last probe differed from the smooth prediction
    probed_radius: float | None = None
    probe: list[float] | None = None  # its x, while it runs
    expected: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the centre's value, the smooth change, the model's noise

    def credible_noise(self, surrogate: Surrogate, history: History) -> float:
        """The model's deviation of the objective's noise if a probe bears it out, else 0."""
        row = None if self.probe is None else history.row_of(np.array(self.probe))
        if row is not None:
            base, change, noise = self.expected
            actual = float(history.objective[row]) - base
            # No change at all is the last printed digit at work.
            self.roughness = float(np.nan_to_num(min(abs(actual), abs(actual - change)) if actual else noise))
            self.probe = None
        noise = float(surrogate.noise[0])
        return noise if self.bears_out(noise) else 0.0

    def bears_out(self, noise: float) -> bool:
        return self.roughness / 30 < noise < 10 * self.roughness

    def wants_probe(self, radius: float) -> bool:
        """True at first, and again once the radius has changed threefold."""
        return self.probed_radius is None or not 1 / 3 < radius / self.probed_radius < 3

    def expect(self, x: Array, u: Array, base: float, surrogate: Surrogate, radius: float) -> None:
        change = np.diff(surrogate.objective(surrogate.changes(np.array([0 * u, u]))))[0]
        self.probe, self.probed_radius = x.tolist(), radius
        self.expected = base, float(change), float(surrogate.noise[0])


def probe_offsets(surrogate: Surrogate, history: History, direction: Array) -> Array:
    """The first is so near that a smooth change is lost in the noise. The others are for if it is rounded away."""
    nearest = surrogate.rows[: len(direction) + 2]
    rise = float(abs(history.objective[nearest] - history.objective[nearest[0]]).max())
    share = np.clip(surrogate.noise[0] / max(rise, TINY) / 10, *_PROBE_SHARES)
    spacing = norm(surrogate.kriging.points[len(nearest) - 1])
    return np.outer(np.geomspace(share, _PROBE_SHARES[1], 4) * spacing, direction)


def widening(surrogate: Surrogate, vertices: Array) -> float:
    """The factor on the radius that lets the objective stand out from its noise, judged on a unit simplex."""
    changes = surrogate.objective(surrogate.changes(np.vstack([0 * vertices[0], vertices])))
    signal = abs(changes[1:] - changes[0]).mean() / max(surrogate.noise[0], TINY)
    return float(np.clip(np.sqrt(_SIGNAL / max(signal, TINY)), 0.8, 2))
