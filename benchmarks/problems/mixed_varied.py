"""More mixed problems, in which each seed is another instance: BBOB functions with some variables made discrete.

`TUNING` chose the constants for discrete variables. `HELD_OUT` has other functions and sizes, and never did.
In a name, each letter is a variable: real, integer, a value of an uneven list, or a choice.
"""

import zlib

import numpy as np

from benchmarks.problems.box import Problem, choice, integer, real, values

TUNING = "f6-iivrr f9-iivir f10-iiivr f11-vvir f12-icrr f14-ccrrr f15-iivir f17-icvr f21-iiivr f22-ccrr".split()  # noqa: SIM905
HELD_OUT = "f2-cciivr f3-iiivvr f5-cviir f7-iicr f8-cirrr f13-iiiv f14-cccvvrrr f18-iivrr f20-ivr f24-iir".split()  # noqa: SIM905


def mixed_problem(name, seed):
    """With its optimum, which lies on the levels."""
    import ioh

    function, kinds = name[1:].split("-")
    rng, bbob = (
        np.random.default_rng([zlib.crc32(name.encode()), seed]),
        ioh.get_problem(int(function), seed + 2, len(kinds)),
    )
    variables, ladders = [], []
    for kind, best in zip(kinds, bbob.optimum.x, strict=True):
        count = rng.integers(3, 6 if kind == "c" else 14)
        ladder = np.linspace(-4, 4, count) + (kind == "v") * rng.uniform(-2.5, 2.5, count) / count
        ladder += best - ladder[abs(ladder - best).argmin()]
        variables += {"r": real(-5, 5), "i": integer(0, count - 1), "v": values(ladder), "c": choice(count)}[kind]
        ladders.append({"i": ladder, "c": rng.permutation(ladder)}.get(kind))

    def fun(x):
        return bbob([each if ladder is None else ladder[int(each)] for each, ladder in zip(x, ladders, strict=True)])

    return Problem(name, variables, fun), bbob.optimum.y
