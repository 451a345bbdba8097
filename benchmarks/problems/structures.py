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


def route(n, seed=0):
    """The shortest, lowest profile that clears four hills, with a limit on its slope. It is badly conditioned."""
    rng = np.random.default_rng(seed)
    knots, places = np.linspace(0, 1, n + 2), np.linspace(0, 1, 4 * n)
    hills = [(middle, rng.uniform(0.3, 0.6), rng.uniform(0.04, 0.1)) for middle in rng.uniform(0.15, 0.85, 4)]
    ground = sum(height * np.exp(-(((places - middle) / width) ** 2)) for middle, height, width in hills) - 0.1

    def run(x):
        slopes, heights = np.diff(np.r_[0, x, 0]) * (n + 1), np.interp(places, knots, np.r_[0, x, 0])
        return np.mean(np.hypot(1, slopes)) + np.mean(heights**2), np.r_[ground - heights, (slopes / 8) ** 2 - 1]

    return Problem(f"route-{n}", 0.8 * np.sin(np.pi * knots[1:-1]), np.full(n, -1.0), np.full(n, 2.0), run)


def _grid_edges(side):
    """The incidence matrix of a square grid, without its first node."""
    count = side * side
    edges = [(i, i + 1) for i in range(count) if (i + 1) % side] + [(i, i + side) for i in range(count - side)]
    return np.array([np.eye(count)[a] - np.eye(count)[b] for a, b in edges])[:, 1:]


def pipes(side, seed=0):
    """The diameters of a looped network under two demands, with limits on pressures and speeds. It has many minima."""
    rng, edges = np.random.default_rng(seed), _grid_edges(side)
    n = len(edges)
    lengths, demands = rng.uniform(0.5, 1.5, n), rng.uniform(0.2, 1, (side**2 - 1, 2)) / side**2

    def run(x):
        conductances = x**4 / lengths
        drops = np.linalg.solve(edges.T @ (conductances[:, None] * edges), demands)
        speeds = (conductances / x**2)[:, None] * (edges @ drops)
        return lengths @ x**1.5, np.r_[drops.ravel() / 3 - 1, (speeds.ravel() / 1.2) ** 2 - 1]

    return Problem(f"pipes-{n}", np.full(n, 1.2), np.full(n, 0.2), np.full(n, 2.0), run)


def reactor(n):
    """The temperatures of a batch that yield most of B in 2A -> B -> C, with limits on the rate and on the ramps."""

    def run(x):
        a, b, rates = 1.0, 0.0, []
        for kelvin in x:
            used = a - a / (1 + 4000 * np.exp(-2500 / kelvin) / n * a)
            a, b = a - used, (b + used) * np.exp(-620000 * np.exp(-5000 / kelvin) / n)
            rates.append(used * n)
        return 1 - b, np.r_[np.array(rates) / 1.8 - 1, np.diff(x) * n / 200 - 1, -np.diff(x) * n / 200 - 1]

    return Problem(f"reactor-{n}", np.full(n, 320.0), np.full(n, 298.0), np.full(n, 398.0), run)


def tower(n):
    """The columns of n storeys, with limits on each drift and stress under wind, and on the first frequency."""
    shears, weights = np.arange(n, 0, -1.0) / n, np.arange(n, 0, -1.0) / n
    drift = np.eye(n) - np.eye(n, k=-1)

    def run(x):
        masses = (1 + 0.3 * x**2) ** -0.5
        lowest = np.linalg.eigvalsh(masses[:, None] * (drift.T @ (x[:, None] ** 4 * drift)) * masses)[0]
        stresses = 0.5 * weights / x**2 + 0.6 * shears / x**3
        return np.mean(x**2), np.r_[shears / x**4 / 1.3 - 1, stresses - 1, 1 - lowest * n**2 / 2]

    return Problem(f"tower-{n}", np.full(n, 2.0), np.full(n, 0.3), np.full(n, 4.0), run)


def heat_spreader(side, seed=0):
    """The thicknesses of a grid of copper traces that lead heat to one corner, and lose some on the way."""
    edges, powers = _grid_edges(side), np.random.default_rng(seed).uniform(0, 1, (side**2 - 1, 3)) ** 3 / side**2
    n = len(edges)

    def run(x):
        losses = np.diag(abs(edges).T @ np.sqrt(x)) * 1e-3
        return x.mean(), np.linalg.solve(edges.T @ (x[:, None] * edges) + losses, powers).ravel() / 0.3 - 1

    return Problem(f"spreader-{n}", np.full(n, 2.0), np.full(n, 0.05), np.full(n, 8.0), run)


def antenna(elements):
    """The currents and the shifts of a symmetric array: the most gain, with every side lobe 25 dB down."""
    angles, n = np.linspace(1.25 / elements, 1, 8 * elements), 2 * elements

    def run(x):
        currents, places = x[:elements], np.arange(elements) + 0.5 + x[elements:]
        lobes = np.cos(np.pi * np.outer(angles, places)) @ currents / currents.sum() / 10 ** (-25 / 20)
        return elements * currents @ currents / currents.sum() ** 2, np.r_[lobes - 1, -lobes - 1]

    low, high = np.repeat([0.0, -0.3], elements), np.repeat([2.0, 0.3], elements)
    return Problem(f"antenna-{n}", np.repeat([1.0, 0.0], elements), low, high, run)


# With the rounds of Svanberg's MMA (mmapy 0.3, move limit 0.5) on 64 workers, as recorded.
NINE = [
    (truss(4), 14),
    (beam(10), 7),
    (heaters(20), 4),
    (truss(5, 1, True), 44),
    (truss(10, 2), 21),
    (beam(25), 10),
    (heaters(50), 4),
    (beam(50), 23),
    (truss(20, 3), 43),
]
_SHAPES = [truss(bays, seed, True) for bays, seed in ((4, 5), (5, 6), (7, 7), (12, 8))]
SETS = {
    "nine": [problem for problem, _ in NINE],
    "tuning": [*_SHAPES, truss(6, 9), truss(8, 10), route(24), route(45, 1), pipes(4), reactor(25), reactor(50)],
    "held-out": [tower(24), tower(80), heat_spreader(5), heat_spreader(7, 1), antenna(12), antenna(25)],
    "largest": [truss(40, 4)],
}
