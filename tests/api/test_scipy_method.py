"""SciPy's conventions, through scipy.optimize.minimize itself."""

import os
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning, rosen

import rsdist

minimize = partial(scipy.optimize.minimize, method=rsdist.scipy_method)


def bowl(x, a=1.0, b=2.0):
    return (x[0] - a) ** 2 + (x[1] - b) ** 2


@pytest.mark.parametrize(("args", "expected"), [((), [1, 2]), ((3, -1), [3, -1]), (3, [3, 2])])
def test_args(args, expected):
    result = minimize(bowl, [0, 0], args=args)
    assert isinstance(result, OptimizeResult) and (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx(expected, abs=1e-2)
    assert type(result.fun) is float and result.nfev >= result.nit > 0 and result.message


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"bounds": Bounds(-1, 0.5)}, [0.5, 0.5]),
        ({"bounds": [(-1, 0.5)]}, [0.5, 0.5]),
        ({"bounds": [(None, None), (None, 1)]}, [1, 1]),
        ({"bounds": np.array([[0, 0], [-np.inf, np.inf]])}, [0, 2]),
        ({"constraints": LinearConstraint([[1, 1]], -np.inf, 1)}, [0, 1]),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)}, np.array([1, 2]) / np.sqrt(5)),
        ({"constraints": {"type": "ineq", "fun": lambda x, top: top - x[1], "args": (1.5,)}}, [1, 1.5]),
        ({"constraints": [LinearConstraint([1, 0], ub=0), {"type": "ineq", "fun": lambda x: 1 - x[1]}]}, [0, 1]),
    ],
)
def test_bounds_and_constraints(limits, expected):
    result = minimize(bowl, [0, 0], **limits)
    assert (result.success, result.maxcv, result.x) == (True, 0, pytest.approx(expected, abs=1e-2))


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 1},
        LinearConstraint(scipy.sparse.csr_array([[1, -2]]), -1, -1),
        NonlinearConstraint(lambda x: x[0] ** 2 + 4 * x[1] ** 2, 4, 4),
        [{"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 1}, {"type": "ineq", "fun": lambda x: 4 - x @ (x * [1, 4])}],
    ],
)
def test_equalities_give_what_slsqp_finds(constraints):
    arguments = {"fun": lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2, "x0": [2, 2], "constraints": constraints}
    result, expected = minimize(**arguments), scipy.optimize.minimize(**arguments, method="SLSQP", tol=1e-12)
    assert result.success and result.x == pytest.approx(expected.x, abs=1e-4)
    assert result.fun == pytest.approx(expected.fun, abs=1e-7)


def test_tol_is_the_tolerance_unless_an_option_gives_that():
    def quartic(x):
        return (x[0] - 1) ** 4 + x[0] ** 2

    def same_as(tolerance, **keys):
        ours = rsdist.minimize(quartic, [3.0], tolerance=tolerance)
        return minimize(quartic, [3.0], **keys).nfev == ours.nfev

    assert minimize(quartic, [3.0], tol=0.1).nfev < minimize(quartic, [3.0], tol=1e-10).nfev
    assert same_as(0.1, tol=0.1) and same_as(1e-10, tol=0.1, options={"tolerance": 1e-10})


@pytest.mark.parametrize("options", [{"maxfev": 7}, {"maxiter": 7.0, "maxfev": np.inf}, {"max_evals": 7, "maxfev": 9}])
def test_maxfev(options):
    calls = []
    result = minimize(lambda x: calls.append(x) or rosen(x), [-1.2, 1], options=options)
    assert (result.nfev, len(calls), result.success) == (7, 7, False)


def test_both_forms_of_callback_and_stop_iteration():
    seen = []

    def old(xk):
        seen.append(bowl(xk))
        xk[:] = 99  # it is a copy
        if len(seen) == 5:
            raise StopIteration

    def new(intermediate_result):
        old(intermediate_result.x)
        assert intermediate_result.fun == seen[-1]

    for callback in (old, new):
        seen.clear()
        ours = minimize(bowl, [0, 0], callback=callback)
        assert (ours.nfev, ours.fun, bowl(ours.x)) == (5, seen[-1], seen[-1])

    def stop(intermediate_result):
        raise StopIteration

    theirs = scipy.optimize.minimize(bowl, [0, 0], method="Nelder-Mead", callback=stop)
    assert (ours.status, ours.success, ours.message) == (theirs.status, theirs.success, theirs.message)


def test_what_it_cannot_use_gets_scipys_warnings():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xatol") as caught:
        minimize(bowl, [0, 0], options={"xatol": 1, "maxfev": 1})
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="jac"):
        assert minimize(lambda x: (bowl(x), 2 * x), [0, 0], jac=True, options={"maxfev": 1}).fun == 5


def test_fun_returns_a_scalar_or_an_array_of_one(capsys):
    result = minimize(lambda x: (x - 2) ** 2, 0, options={"disp": True, "maxfev": np.inf})
    assert result.x == pytest.approx([2], abs=1e-2) and result.message in capsys.readouterr().out
    with pytest.raises(ValueError, match="must return a scalar"):
        minimize(lambda x: x, [0, 0])


def test_an_exception_is_a_failed_run_except_at_the_start():
    def fragile(x):
        if x[0] > 0.5:
            raise ArithmeticError("no mesh")
        return bowl(x)

    result = minimize(fragile, [0, 0], options={"maxfev": 40})
    assert result.failed > 0 and result.fun < 1
    with pytest.raises(ArithmeticError, match="no mesh"):
        minimize(fragile, [1, 0])


@pytest.mark.slow
def test_a_closure_with_args_runs_on_several_workers():
    here = os.getpid()

    def remote(x, centre):
        assert os.getpid() != here
        return (x - centre) @ (x - centre)

    result = minimize(remote, [0, 0], args=(np.array([1, 2]),), options={"workers": 2})
    assert (result.failed, result.x) == (0, pytest.approx([1, 2], abs=1e-2))
