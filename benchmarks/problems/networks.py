"""Sizing the pipes of a looped water network from a catalogue: the price needs no run, but the pressures do.

Seed 0 is the two-loop network of Alperovits and Shamir (1977). The others have other demands, heights and lengths.
"""

import numpy as np

DIAMETERS = 25.4 * np.array([1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24.0])
PRICES = np.array([2, 5, 8, 11, 16, 23, 32, 50, 60, 90, 130, 170, 300, 550.0])  # for a metre
_LINKS = [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (5, 6), (2, 4), (4, 6)]  # node 0 is the reservoir
_POWER = 1.852  # of the flow, in Hazen and Williams' loss of head


class Network:
    def __init__(self, seed=0):
        rng, change = np.random.default_rng(seed), seed != 0
        self._demands = np.array([100, 100, 120, 270, 330, 200]) / 3600 * (1 + change * rng.uniform(-0.5, 0.5, 6))
        self._heights = np.array([150, 160, 155, 150, 165, 160]) + change * rng.uniform(-8, 5, 6)
        self._lengths = 1000 * (1 + change * rng.uniform(-0.5, 0.5, 8))
        self._incidence = np.array([np.eye(7)[end] - np.eye(7)[start] for start, end in _LINKS]).T[1:]

    def price(self, diameters):
        return np.array([self._lengths @ np.interp(diameters, DIAMETERS, PRICES)])

    def __call__(self, diameters):
        """The price, and by how much each pressure is under 30 m. Solved by Todini and Pilati's gradient method."""
        resistances = 10.667 * self._lengths / (130**_POWER * (diameters / 1000) ** 4.871)
        flows, incidence = (diameters / 2000) ** 2 * np.pi, self._incidence
        for _ in range(40):
            slopes = _POWER * resistances * np.maximum(abs(flows), 1e-9) ** (_POWER - 1)
            base = flows * (1 - 1 / _POWER)
            drops = np.linalg.solve(incidence / slopes @ incidence.T, self._demands - incidence @ base)
            last, flows = flows, base + incidence.T @ drops / slopes
            if abs(flows - last).max() < 1e-8:
                break
        return float(self.price(diameters)[0]), 30 - np.round(210 - drops - self._heights, 4)
