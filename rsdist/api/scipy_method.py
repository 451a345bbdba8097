"""`rsdist.scipy_method`: `minimize` under SciPy's conventions for a custom method."""

import inspect
import math
import sys
import warnings
from collections.abc import Callable, Sized
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from rsdist.api.minimize import minimize
from rsdist.api.minimize_result import MinimizeResult

_CALLER = 3  # warnings point past scipy.optimize.minimize, at the user's line


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxfev: float | None = None,
    maxiter: float | None = None,
    disp: bool = False,
    **options: Any,
) -> MinimizeResult:
    """Run `rsdist.minimize` as ``scipy.optimize.minimize(fun, x0, method=rsdist.scipy_method)``.

    SciPy calls this with its own arguments, and with the entries of its `options` as keywords.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns one number, or a mapping as for `rsdist.minimize`, such as one with "objectives".
    x0 : array_like, shape (n,)
        The start.
    args : tuple, optional
        Further arguments of `fun`.
    jac, hess, hessp : optional
        Not used; giving one brings a RuntimeWarning.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        No call goes beyond them. One pair serves for all variables.
    constraints : LinearConstraint, NonlinearConstraint, dict, or a sequence of them, optional
        Inequalities and equalities on x. No call violates one.
    callback : callable, optional
        As in `rsdist.minimize`.
    tol : float, optional
        Stands for `tolerance`, unless that is given too.
    maxfev, maxiter : int, optional
        The most calls of `fun`. An iteration is one call, so the smaller of the two holds.
    disp : bool, default False
        Print the result.
    **options
        The keywords of `rsdist.minimize`, such as `workers`, `radius` and `store`. Others bring an OptimizeWarning.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `rsdist.minimize`.

    Examples
    --------
    >>> import rsdist, scipy.optimize
    >>> result = scipy.optimize.minimize(
    ...     lambda x, a: (x[0] - a) ** 2, [0], args=(3,), method=rsdist.scipy_method, options={"maxfev": 50}
    ... )
    >>> result.x.round(2).tolist()
    [3.0]
    """
    for name, given in (("jac", jac), ("hess", hess), ("hessp", hessp)):
        if given is not None:
            warnings.warn(f"Method rsdist does not use derivatives ({name}).", RuntimeWarning, stacklevel=_CALLER)
    known = inspect.signature(minimize).parameters
    if unknown := [name for name in options if name not in known]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=_CALLER)
    options = {name: value for name, value in options.items() if name in known}
    if tol is not None:
        options.setdefault("tolerance", tol)
    if budgets := [each for each in (maxfev, maxiter, options.get("max_evals")) if each is not None]:
        options["max_evals"] = sys.maxsize if min(budgets) == math.inf else min(budgets)
    if isinstance(bounds, Sized) and len(bounds) == 1:  # SciPy's own methods take one pair for all variables
        bounds = list(bounds) * np.size(x0)  # type: ignore[call-overload]
    scalar = partial(_scalar_value, fun, args if isinstance(args, tuple) else (args,))
    result = minimize(scalar, x0, bounds=bounds, constraints=constraints, callback=callback, **options)
    if disp:
        print(result.message)
        values = ", ".join(f"{value:g}" for value in np.atleast_1d(result.fun))
        print(f"         Current function value: {values}\n         Function evaluations: {result.nfev}")
    return result


def _scalar_value(fun: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    value = fun(x, *args)
    if np.size(value) != 1:  # `minimize` would take it for residuals, which SciPy's caller does not expect
        cure = 'rsdist.minimize takes residuals, and several objectives go into a mapping, as {"objectives": [a, b]}'
        raise ValueError(f"the objective function must return a scalar value; {cure}")
    return value
