"""Makes held_out.tsv: CUTEst problems that play no part in tuning. python -m benchmarks.problems.held_out

The target closes all but 1e-6 of the gap to the second lowest value that three of SciPy's solvers reach.
"""

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.sets import in_start_sizes, s2mpj

NAMES = """
    ALLINITU BARD BOX3 BOXBODLS BROWNBS BROYDN3DLS CHWIRUT2LS CLUSTERLS DENSCHNA DENSCHNC DENSCHNE EIGENALS ENGVAL2
    FREUROTH HATFLDE HIMMELBG JUDGE KOWOSB LANCZOS3LS MISRA1BLS OSBORNEA PALMER5C RAT42LS RECIPELS S308 SINEVAL YFITU
""".split()  # noqa: SIM905


def target(name):
    def fun(u):
        return np.nan_to_num(in_start_sizes(name, u), nan=1e100, posinf=1e100)

    start = np.zeros(s2mpj(name).n)
    budget = 100 * (len(start) + 1)
    simplex = np.vstack([start, 0.3 * np.eye(len(start))])
    solvers = {
        "Nelder-Mead": {"initial_simplex": simplex, "maxfev": 2 * budget, "xatol": 1e-9, "fatol": np.inf},
        "COBYQA": {"initial_tr_radius": 0.3, "maxfev": budget},
        "L-BFGS-B": {"maxfun": budget, "ftol": 1e-15, "gtol": 0},
    }
    lowest = sorted(minimize(fun, start, method=method, options=options).fun for method, options in solvers.items())[1]
    return float(lowest + 1e-6 * (fun(start) - lowest))


if __name__ == "__main__":
    print("problem", "n", "target", sep="\t")
    for name in NAMES:
        print(name, s2mpj(name).n, target(name), sep="\t", flush=True)
