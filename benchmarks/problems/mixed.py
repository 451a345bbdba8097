"""Fourteen problems with whole numbers, lists and choices. Six have constraints on outputs.

The first five are the literature's engineering problems, and bbob-mixint comes from the package `coco-experiment`.
"""

from functools import cache

import numpy as np
from numpy import pi

from benchmarks.problems.box import Problem, choice, integer, real, values


def pressure_vessel(x):
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1296000]


def speed_reducer(x):
    width, module, teeth, l1, l2, d1, d2 = x
    weight = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += -1.508 * width * (d1**2 + d2**2) + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    pitch = module * teeth
    ratios = [
        27 / (width * module * pitch),
        397.5 / (width * pitch**2),
        1.93 * l1**3 / (pitch * d1**4),
        1.93 * l2**3 / (pitch * d2**4),
        np.sqrt((745 * l1 / pitch) ** 2 + 16.9e6) / (110 * d1**3),
        np.sqrt((745 * l2 / pitch) ** 2 + 157.5e6) / (85 * d2**3),
        5 * module / width,
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
    ]
    return weight, np.array(ratios) - 1


def coil_spring(x):
    coils, wire, diameter = x
    index = diameter / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    rate = 11.5e6 * wire**4 / (8 * coils * diameter**3)
    ratios = [
        8 * wahl * 1000 * diameter / (pi * wire**3) / 189000,
        (1000 / rate + 1.05 * (coils + 2) * wire) / 14,
        3 / index,
        300 / rate / 6,
        1.25 * rate / 700,
    ]
    return pi**2 * diameter * wire**2 * (coils + 2) / 4, np.array(ratios) - 1


def concrete_beam(x):
    steel, width, depth = x
    return 29.4 * steel + 0.6 * width * depth, [width / depth - 4, 1 + (7.375 * steel**2 / depth - steel * width) / 180]


def stepped_cantilever(x):
    widths, heights = x[:4], x[4:]
    arms, inertias = 100 * np.arange(4, 0, -1), widths * heights**3 / 12
    stresses = 6 * 50000 * arms / (widths * heights**2)
    tip = 50000 / (3 * 2e7) * ((arms**3 - (arms - 100) ** 3) / inertias).sum()
    return 100 * widths @ heights, [*(stresses / 14000 - 1), tip / 1.6 - 1, *(heights / widths / 20 - 1)]


# Young's modulus in GPa, strength in MPa, density in t/m3, price for a kg
_METALS = np.array(
    [[200, 350, 7.85, 1], [70, 270, 2.7, 2.6], [110, 850, 4.4, 9], [45, 160, 1.8, 3], [205, 900, 7.85, 2.2]]
)
# Area and second moment of a section of size 1: disc, thin tube, square, I, cross
_SECTIONS = np.array([[0.785, 0.0491], [0.283, 0.029], [1, 0.0833], [0.28, 0.0449], [0.36, 0.0172]])


def column(x):
    """A strut's mass and price, against buckling, yield and sag, by metal and section."""
    (modulus, strength, density, price), (area, inertia) = _METALS[int(x[0])], _SECTIONS[int(x[1])]
    size, taper, braces = x[2:]
    area, inertia = area * size**2 * (1 + taper + taper**2) / 3, inertia * size**4 * taper**1.6
    mass = density * 1e-6 * area * 3000
    critical = pi**2 * modulus * 1e3 * inertia / (3000 / (braces + 1)) ** 2
    return mass * (1 + 0.5 * price) + 2.5 * braces, [
        np.log(1.5e5 / critical),
        np.log(1.5e5 / (area * taper * strength)),
    ]


def shifted_branin(x):
    """Each option moves, scales and lifts the function in its own way."""
    first, second = int(x[2]), int(x[3])
    a, b = x[0] + (0, 1.5, -1, 2.5)[first], x[1] + (0, -2, 3)[second]
    value = (b - 5.1 * a * a / (4 * pi**2) + 5 * a / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * np.cos(a) + 10 + 0.3 * a
    return (1, 0.6, 1.4, 0.8)[first] * value + (3, 5, 0, 2)[first] + (1.5, 0, 4)[second]


def schemes(x):
    """Three switches, each of which changes where the best of the other settings lie."""
    rng = np.random.default_rng(5)
    shifts, costs = rng.normal(0, 0.35, (3, 4, 3)), rng.uniform(0, 1, (3, 4))
    picks = np.arange(3), x[3:].astype(int)
    offset = x[:3] - shifts[picks].sum(axis=0)
    return offset @ np.array([[2, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 4]]) @ offset + costs[picks].sum()


@cache
def _mixint(function, n, instance):
    import cocoex

    suite = cocoex.Suite("bbob-mixint", f"instances:{instance}", f"dimensions:{n} function_indices:{function}")
    return suite, suite[0]


def mixint(function, n, instance):
    variables = [v for top in (1, 3, 7, 15) for v in integer(0, top, n // 5)] + real(-5, 5, n // 5)
    return Problem(f"mixint-f{function}-{n}", variables, lambda x: _mixint(function, n, instance)[1](x))


_WIRES = (0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5)
_BARS = (6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4)
MIXED = [
    Problem("pressure-vessel-4", values(np.arange(1, 33) / 16, 2) + real(10, 100) + real(10, 200), pressure_vessel),
    Problem(
        "speed-reducer-7",
        real(2.6, 3.6) + real(0.7, 0.8) + integer(17, 28) + real(7.3, 8.3, 2) + real(2.9, 3.9) + real(5, 5.5),
        speed_reducer,
    ),
    Problem("coil-spring-3", integer(2, 32) + values(_WIRES) + real(0.6, 3), coil_spring),
    Problem("concrete-beam-3", values(_BARS) + integer(28, 40) + real(5, 10), concrete_beam),
    Problem("stepped-cantilever-8", values(np.arange(10, 51, 4) / 10, 4) + integer(30, 65, 2) + real(25, 65, 2),
            stepped_cantilever),
    Problem("column-5", choice(5) + choice(5) + real(15, 120) + real(0.4, 1) + integer(0, 4), column),
    Problem("shifted-branin-4", real(-5, 10) + real(0, 15) + choice(4) + choice(3), shifted_branin),
    Problem("schemes-6", real(-2, 2, 3) + choice(4) * 3, schemes),
    *(mixint(function, 5, 1) for function in (2, 8, 10, 15, 21)),
    mixint(1, 10, 1),
]  # fmt: skip
