"""Least squares beside DFO-LS, to 1e-6 of the gap: python -m benchmarks.least_squares

The residuals are those of S2MPJ's nonlinear equations. The minimum is the lower of what SciPy's least_squares
finds from the same start with its two methods.
"""

from functools import partial

import numpy as np
from scipy.optimize import least_squares

from benchmarks import peers
from benchmarks.problems.sets import s2mpj, start_sizes
from benchmarks.runner import Case, cost, in_parallel, print_table, score

NAMES = """
    ARGAUSS BARDNE BEALENE BIGGS6NE BOXBOD BROWNBSNE BROWNDENE CHWIRUT2 CUBENE DANWOOD DEVGLA1NE ECKERLE4 EIGENB
    ENGVAL2NE FREURONE GROWTH HATFLDF HELIXNE HIMMELBFNE KOWOSBNE LANCZOS3 MEYER3NE MGH09 MISRA1A OSBORNE1 POWELLBS
    RAT42 RAT43 RSNBRNE THURBER YFITNE
""".split()  # noqa: SIM905


def residuals(name, u):
    source = s2mpj(name)
    x = source.x0 + start_sizes(name) * u
    return np.concatenate([source.aeq @ x - source.beq, source.ceq(x)])


def make_case(name):
    n, fun = s2mpj(name).n, partial(residuals, name)
    with np.errstate(all="ignore"):
        lowest = min(2 * least_squares(fun, np.zeros(n), method=method).cost for method in ("trf", "lm"))
    first = fun(np.zeros(n))
    return Case(name, fun, np.zeros(n), 0.3, 0, lowest + 1e-6 * (first @ first - lowest), 100 * (n + 1))


if __name__ == "__main__":
    cases = in_parallel(make_case, NAMES)
    columns = [in_parallel(solver, cases) for solver in (cost, peers.dfo_ls)]
    rows = [[case.name, *costs] for case, *costs in zip(cases, *columns, strict=True)]
    print_table(["problem", "rsdist", "DFO-LS"], [*rows, ["geometric mean", *(score(cases, c) for c in columns)]])
