"""The `callback` of `minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from rsdist.api.minimize_result import fun_of
from rsdist.controller.control import Control
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import LoggingObserver, Status
from rsdist.problem.parameters import Encoding


class CallbackObserver(LoggingObserver):
    """Calls the user's `callback` with the best point after each call of `fun`, in either of SciPy's two forms."""

    def __init__(self, callback: Callable[..., Any] | None, encoding: Encoding, control: Control) -> None:
        super().__init__()
        self._callback, self._encoding, self._control = callback, encoding, control
        self._takes_result = callback is not None and _parameter_names(callback) == {"intermediate_result"}

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        found = status.best or status.nearest
        is_cheap = evaluation.run.fidelity in list(status.fidelities)[:-1]
        if self._callback is None or self._control.ending or found is None or is_cheap:
            return
        x, count = np.array(self._encoding.encode(found.parameters)), status.evaluations
        try:
            if self._takes_result:
                fun = fun_of(found.objective, found.outputs)
                result = OptimizeResult(x=x, fun=fun, nfev=count, nit=count)  # type: ignore[call-arg]
                self._callback(intermediate_result=result)
            else:
                self._callback(x)
        except StopIteration:
            self._control.stop_for_callback("`callback` raised `StopIteration`.")


def _parameter_names(callback: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()
