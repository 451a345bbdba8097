"""Designs with many parameters and many constraints on outputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded


class Problem(NamedTuple):
    name: str
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    run: Callable  # of x: the objective, and constraints that are feasible at or below 0


def _truss(bays, areas, heights, loads):
    """The mass, stresses and sags of a cross-braced cantilever, for each load case."""
    nodes = np.array([(i, side * heights[i]) for i in range(bays + 1) for side in (0, 1)], float)
    bars = [(2 * i + a, 2 * i + b) for i in range(bays) for a, b in ((0, 2), (1, 3), (2, 3), (0, 3), (1, 2))]
    spans = np.array([nodes[b] - nodes[a] for a, b in bars])
    lengths = np.linalg.norm(spans, axis=1)
    strain = np.zeros((len(bars), 2 * len(nodes)))
    for row, (a, b) in enumerate(bars):
        strain[row, 2 * a : 2 * a + 2], strain[row, 2 * b : 2 * b + 2] = -spans[row], spans[row]
    strain = strain[:, 4:] / lengths[:, None] ** 2
    moves = np.linalg.solve(strain.T @ ((areas * lengths)[:, None] * strain), loads)
    return areas @ lengths, (strain @ moves).ravel(), moves[-3]


def _loads(bays, seed):
    loads = np.zeros((4 * bays, 2))
    loads[-3, 0] = -1
    loads[:, 1] = np.random.default_rng(seed).normal(0, 1.5 / bays, 4 * bays)
    return loads


def truss(bays, seed=0, moves_nodes=False):
    """The areas of 5 bars in each bay, and with `moves_nodes` the heights too, under limits on stress and sag."""
    loads, count = _loads(bays, seed), 5 * bays
    start, low, high = np.full(count, 1.5 * bays), np.full(count, 0.2), np.full(count, 3.0 * bays)
    if moves_nodes:
        start, low, high = np.r_[start, np.ones(bays)], np.r_[low, np.full(bays, 0.5)], np.r_[high, np.full(bays, 2)]
    sag = 1.6 * abs(_truss(bays, start[:count], np.ones(bays + 1), loads)[2]).max()

    def run(x):
        mass, stress, sags = _truss(bays, x[:count], np.r_[1, x[count:]] if moves_nodes else np.ones(bays + 1), loads)
        return mass, np.r_[stress - 1, -stress / 0.6 - 1, -sags / sag - 1]

    return Problem(f"{'shape' if moves_nodes else 'truss'}-{len(start)}", start, low, high, run)


def beam(segments):
    """The stepped cantilever of Vanderplaats, with a width and a height for each segment."""
    length = 500 / segments
    arms = 500 - length * np.arange(segments)

    def run(x):
        width, height = x[:segments], x[segments:]
        tip = (5e4 * (arms**3 - (arms - length) ** 3) / (3 * 2e7 * width * height**3 / 12)).sum()
        stress = 6 * 5e4 * arms / (width * height**2)
        return length * width @ height, np.r_[stress / 14000 - 1, height / (20 * width) - 1, tip / 2.5 - 1]

    both = lambda width, height: np.repeat([float(width), height], segments)  # noqa: E731
    return Problem(f"beam-{2 * segments}", both(5, 40), both(1, 5), both(10, 100), run)


def heaters(n, seed=0):
    """The least power of n heaters that keeps a radiating rod within a band of temperatures."""
    cells = 3 * n
    place = (np.arange(cells) + 0.5) / cells
    wanted = 1 + 0.25 * np.sin(2 * np.pi * place + seed) + 0.1 * np.sin(9 * place)
    sources = np.exp(-(((place[:, None] - (np.arange(n) + 0.5) / n) * n) ** 2)) / np.sqrt(np.pi)
    k = 0.002 * cells**2

    def run(x):
        t = np.ones(cells)
        for _ in range(12):
            balance = k * np.diff(np.r_[t[0], t, t[-1]], 2) - t - t**4 + sources @ x
            middle = 2 * k + 1 + 4 * t**3 - k * np.isin(np.arange(cells), (0, cells - 1))
            t = t + solve_banded((1, 1), np.array([np.full(cells, -k), middle, np.full(cells, -k)]), balance)
        return np.mean(x + 0.2 * x**2), np.r_[1 - t / wanted, t / wanted - 1.08]

    return Problem(f"heaters-{n}", np.full(n, 2.0), np.zeros(n), np.full(n, 10.0), run)
