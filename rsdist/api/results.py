"""What `run_study` returns, and the analysis that it and `minimize` offer without computing it beforehand."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rsdist.analysis.results import Analysis
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.status import FinalStatus, State

if TYPE_CHECKING:
    from rsdist.method.engine import Engine


class LazyAnalysis:
    """The analysis of a finished search, computed on first use from the runs as they were when it ended."""

    def __init__(self, evaluations: Evaluations, engine: "Engine", state: State) -> None:
        self._evaluations, self._engine, self._state = evaluations, engine, state

    @cached_property
    def value(self) -> Analysis | None:
        from rsdist.analysis.optimum import analyze  # SciPy is slow to load, and `status` does without

        return analyze(self._evaluations, self._engine, self._state)

    @cached_property
    def uncertainty(self) -> dict[str, Any] | None:
        """As `--json` has it."""
        from rsdist.analysis.uncertainty import uncertainty_of

        best = self._evaluations.best
        if best is None or not best.has_residuals or self.value is None:
            return None
        found = uncertainty_of(self._evaluations, self._state, self._evaluations.by_number[self.value.run])
        return found.to_json() if found else None

    def __getstate__(self) -> dict[str, Any]:
        """Only the numbers are pickled. The optimizer is large, and holds the user's functions, such as lambdas."""
        return {"value": self.value, "uncertainty": self.uncertainty}


@dataclass(frozen=True)
class StudyResult(FinalStatus):
    """What `run_study` returns: how the study ended, and its best run.

    Attributes
    ----------
    state : str
        "converged" (with evidence of a minimum, or the front has stopped growing), "stuck" (without), "infeasible",
        "budget", "target", "time" or "interrupted".
    reason : str
        Why it stopped, as a sentence for people. Decide by `state`.
    is_used_up : bool
        Whether it stopped because every allowed point that could be better has been run.
    best : object or None
        The best feasible run, with `parameters`, `outputs`, `defined` (the values of `define`), `objective`, `run`
        (its number) and `directory`. With cases, outputs have names such as ``cruise.cd``, and `directories` has each
        simulation's. With several objectives it is the knee of the front, and `objectives` has them by name.
    front : tuple
        With several objectives, the feasible runs that no other beats in all of them, from the best in the first
        objective to the worst. Each is like `best`.
    ends : tuple
        For each of several objectives, the run on the front that is best in it.
    front_runs : frozenset of int
        The numbers of the runs on the front.
    nearest : object or None
        If no run is feasible, the one that violates the constraints least, with the same attributes.
    estimate : object or None
        Under noise, the run that the model takes for the best: `run`, `parameters`, `objective` (without the noise),
        its standard `error`, and the `noise` of one run.
    confirmation : object or None
        With `stop.confirm`, the objective in the repetitions of the best run: their `mean`, its standard `error`, their
        `spread`, the `objectives` themselves, and the number of `repeats`, of which some `failed` or were `infeasible`.
        With several objectives, `by_objective` has the same for each.
    optima : tuple
        Of a global search, the best run in each distinct basin, the best first. Each is like `best`, and says whether a
        local search has `converged` there.
    simulations : int
        The finished simulations in the store. A point takes one for each case and replicate, unless an earlier
        one had the same input.
    fidelities : dict
        With `fidelities`, for each name its `evaluations`, their `cost` in all, and the `correlation` of its objective
        with the last one's. All else here is about the last.
    stages : dict of str to int
        For a simulator with `stages`, how often each has run.
    evaluations : int
        The finished points in the store, failed ones included.
    failed : int
        How many of them failed.
    reused : int
        How many of them were in the store before this call.
    budget : int or None
        The limit on `evaluations`.
    seconds : float
        The time spent on the study, earlier calls included.
    warnings : tuple of str
        Sentences about numbers that may be wrong.
    interruption : str or None
        What interrupted this call, if anything did: "signal", "callback", "command" or "wall time".
    activity : object
        The simulations that are `running`; none once the study has ended.
    analysis : Analysis or None
        Sensitivities, a fit's `intervals` and `forecasts`, and active constraints; None if no run is feasible. It is
        computed on first use, and costs no simulation.

    Examples
    --------
    With the study that ``rsdist init example`` writes:

    >>> import rsdist
    >>> result = rsdist.run_study("example/study.yaml", max_evals=4)
    >>> result.best.outputs["mass"] <= 20
    True
    >>> result.analysis.run == result.best.run
    True
    """

    _analysis: LazyAnalysis = field(kw_only=True, repr=False, compare=False)

    @property
    def analysis(self) -> Analysis | None:
        return self._analysis.value

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"uncertainty": self._analysis.uncertainty}
