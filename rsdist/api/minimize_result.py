"""What `minimize` returns: how the search ended, in SciPy's terms."""

import numpy as np
from scipy.optimize import OptimizeResult

from rsdist.analysis.results import Analysis
from rsdist.api.results import LazyAnalysis
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.status import FinalStatus, State
from rsdist.method.arrays import Array
from rsdist.method.engine import Engine
from rsdist.method.history.pareto import Front
from rsdist.simulator.outcome import Outputs

_STATUS_CODES = {
    State.CONVERGED: 0,
    State.TARGET: 1,
    State.BUDGET: 2,
    State.FAILED: 3,
    State.INFEASIBLE: 4,
    State.STUCK: 5,
    State.INTERRUPTED: 99,
}


class MinimizeResult(OptimizeResult):
    """SciPy's result with an `analysis`. That is an attribute and not a key, so printing does not compute it."""

    @property
    def analysis(self) -> Analysis | None:
        lazy: LazyAnalysis = vars(self)["_analysis"]
        return lazy.value


def fun_of(objective: float, outputs: Outputs) -> float | Array:
    """What SciPy calls `fun`: the objective, or a vector of several."""
    return np.array(outputs["objectives"]) if "objectives" in outputs else objective


def result_of(status: FinalStatus, evaluations: Evaluations, engine: Engine) -> MinimizeResult:
    found = evaluations.best or evaluations.nearest
    code, message = _STATUS_CODES[status.state], status.reason
    if evaluations.best is None and status.state not in (State.FAILED, State.INTERRUPTED):
        code, message = _STATUS_CODES[State.INFEASIBLE], f"no feasible point was found; {message}"
    if extra := sum(each.run.origin == "slopes" for each in evaluations.by_number.values()):
        message += f"; {extra} of the calls came after the search, to measure the slopes for the intervals"
    has_front = evaluations.objective_count > 1
    is_global = has_front or evaluations.problem.search == "global"
    result = MinimizeResult(  # type: ignore[call-arg]  # the stubs leave out that it is a dict
        x=np.array(evaluations.point_of(found.run)) if found else engine.start,
        fun=fun_of(found.objective, found.run.outcome.outputs) if found else np.nan,
        success=code in (0, 1) or (code == 2 and is_global),
        status=code,
        message=message,
        nfev=status.evaluations,
        nit=status.evaluations,
        maxcv=found.violation if found else np.nan,
        failed=status.failed,
        reused=status.reused,
        outputs=found.run.outcome.outputs if found else {},
        state=status.state.value,
    )
    if status.fidelities:
        result["fidelities"] = [OptimizeResult(each.to_json()) for each in status.fidelities.values()]  # type: ignore[call-arg]
    if has_front:
        members = evaluations.front.members
        x = np.reshape([evaluations.point_of(each.run) for each in members], (-1, len(engine.start)))
        result["front"] = Front(x, np.reshape([each.objectives for each in members], (-1, evaluations.objective_count)))
    elif is_global:
        encode = evaluations.problem.encoding.encode
        optima = (
            {"x": np.array(encode(o.parameters)), "fun": o.objective, "converged": o.converged} for o in status.optima
        )
        result["optima"] = [OptimizeResult(each) for each in optima]  # type: ignore[call-arg]
    vars(result)["_analysis"] = LazyAnalysis(evaluations, engine, status.state)
    return result
