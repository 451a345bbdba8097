"""rsdist as a sampler for Optuna."""

import math
import secrets
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsdist.integrations._endless import Array, EndlessSearch, Variable, check_options

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
    from optuna.samplers import BaseSampler, TPESampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError("rsdist.integrations.optuna needs Optuna: pip install 'rsdist[optuna]'") from error

if not hasattr(FrozenTrial, "constraints"):
    raise ImportError("rsdist.integrations.optuna needs a newer Optuna: pip install 'rsdist[optuna]'")

__all__ = ["Sampler"]

_SearchSpace = dict[str, BaseDistribution]

_MOST_CHOICES = 200  # that `Optimizer` takes for one variable
_SEED_STRIDE = 1_000_003  # large, so that workers with the seeds 0, 1, 2 do not meet on one
_STEADY_TRIALS = 3  # with one distribution, before a new or edited parameter is taken to stay so


class Sampler(BaseSampler):
    """An Optuna sampler for expensive objectives, with constraints, up to four objectives, and parallel trials.

    It takes floats, integers and categorical parameters, and the constraints of ``trial.set_constraint``. It learns
    from every trial in the study, whoever made it, and keeps away from those that failed, were pruned or gave an
    infinite value. Optuna's TPE samples the first trial, and any parameter that is conditional or whose range varies.

    Parameters
    ----------
    seed : int, optional
        The same seed gives the same trials, if they run one at a time.
    search : {"global", "local"}, default "global"
        "global" searches the whole space for the best of many minima. "local" first converges from the best trial so
        far, such as one that you enqueued, and then searches the whole space. Several objectives always get "global".
    budget : int, optional
        The trials that you plan for the study in all. The last of them then refine the best point. The sampler goes on
        beyond them if it is asked to.

    Examples
    --------
    >>> import optuna
    >>> from rsdist.integrations.optuna import Sampler
    >>> def objective(trial):
    ...     x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    ...     trial.set_constraint("sum", x + y - 1)  # feasible at or below 0
    ...     return (x - 1) ** 2 + (y - 2) ** 2
    >>> study = optuna.create_study(sampler=Sampler(seed=0))
    >>> study.optimize(objective, n_trials=30)
    >>> round(study.best_value, 2)
    2.0
    """

    def __init__(self, *, seed: int | None = None, search: str = "global", budget: int | None = None) -> None:
        self._seed = secrets.randbits(32) if seed is None else seed
        check_options(search, budget, self._seed)
        self._search, self._budget = search, budget
        self._independent: TPESampler | None = None
        self._study_search: _StudySearch | None = None
        self._has_warned = False
        self._lock = threading.Lock()  # the threads of n_jobs share one sampler

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        """Reseed TPE. The search needs no new seed, since it knows which trials are running."""
        if self._independent is not None:
            self._independent.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> _SearchSpace:
        """The parameters that the latest complete trials all have, each with one distribution."""
        complete = _complete(_trials_of(study))
        if not complete:
            check_options(self._search, self._budget, self._seed, len(study.directions))
            return {}
        latest = sorted(complete[-1].distributions.items())
        return {name: each for name, each in latest if _can_model(each) and _is_steady(name, each, complete)}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: _SearchSpace) -> dict[str, Any]:
        """The search's next point, given all trials that have ended or are running."""
        if not search_space:
            return {}
        with self._lock:
            trials = _trials_of(study)
            names = sorted({name for each in _complete(trials) for name in each.constraints})
            # A name does not tell two studies apart, if they are in different storages.
            problem = (study.study_name, trials[0].datetime_start, dict(search_space), names)
            if self._study_search is None or self._study_search.problem != problem:
                # Processes that share a study and a seed begin at different trials, and so draw different points.
                seed = int(np.random.SeedSequence([self._seed, trial.number]).generate_state(1)[0])
                variables = [_variable(each) for each in search_space.values()]
                search = EndlessSearch(
                    variables, len(study.directions), search=self._search, budget=self._budget, seed=seed
                )
                self._study_search = _StudySearch(problem, search, dict(search_space), study.directions, names)
            return self._study_search.sample(study, trial.number)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """TPE's value for a parameter that the search does not have."""
        with self._lock:
            # A trial that began before any was complete knew no parameter, through no fault of the objective.
            earlier = [each for each in _complete(_trials_of(study)) if _ended_before(each, trial)]
            if earlier and not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    f"rsdist leaves the parameter {param_name!r} of trial {trial.number} to Optuna's TPE, as it does "
                    f"any that is conditional, has just been added or edited, has a range that varies, or has over "
                    f"{_MOST_CHOICES} choices. For rsdist to search it, suggest it in every trial with the same range.",
                    stacklevel=4,
                )
            if self._independent is None:  # seeded by the trial too, as the search is
                seed = (int(self._seed) + _SEED_STRIDE * trial.number) % 2**32
                self._independent = TPESampler(seed=seed, multivariate=False)
            return self._independent.sample_independent(study, trial, param_name, param_distribution)


class _StudySearch:
    """The search of one study, for as long as its parameters and constraints stay the same."""

    def __init__(
        self,
        problem: object,
        search: EndlessSearch,
        space: _SearchSpace,
        directions: Sequence[StudyDirection],
        constraints: list[str],
    ) -> None:
        self.problem, self._search, self._space, self._constraints = problem, search, space, constraints
        self._signs = np.array([-1.0 if each == StudyDirection.MAXIMIZE else 1.0 for each in directions])
        self._ended: set[int] = set()

    def sample(self, study: Study, number: int) -> dict[str, Any]:
        pending = self._search.pending
        self._catch_up(study, number)
        while True:
            (x,) = self._search.ask([number])
            # Another process may have chosen the same point meanwhile, from the same results.
            known = set(pending)
            self._catch_up(study, number)
            if not any(np.array_equal(x, pending[each]) for each in pending.keys() - known):
                return self._params(x)
            del pending[number]

    def _catch_up(self, study: Study, number: int) -> None:
        pending = self._search.pending
        for trial in _trials_of(study):
            if trial.state.is_finished() and trial.number not in self._ended:
                self._ended.add(trial.number)
                self._tell(trial)
            elif trial.state == TrialState.RUNNING and trial.number != number and trial.number not in pending:
                x = self._point(trial.params)  # another process made it, or the user enqueued it
                pending |= {} if x is None else {trial.number: x}

    def _tell(self, trial: FrozenTrial) -> None:
        asked = self._search.pending.get(trial.number)
        is_complete = trial.state == TrialState.COMPLETE
        # A trial may fail before it has taken all of its parameters.
        x = self._point(trial.params if is_complete or asked is None else self._params(asked) | trial.params)
        if x is None:
            self._search.pending.pop(trial.number, None)
            return
        # A pruned trial's value is of an earlier step, and cannot be compared with the others.
        objectives = self._signs * (trial.values if is_complete else math.nan)
        constraints = [trial.constraints.get(name, 0.0) for name in self._constraints]  # to Optuna, an unset one holds
        self._search.tell(trial.number, x, objectives, constraints)

    def _params(self, x: Array) -> dict[str, Any]:
        return {
            name: _value(each, number) for (name, each), number in zip(self._space.items(), x.tolist(), strict=True)
        }

    def _point(self, params: Mapping[str, Any]) -> Array | None:
        """None if a parameter is missing, or has a value of another kind."""
        try:
            x = np.array([_coordinate(each, params[name]) for name, each in self._space.items()])
        except (KeyError, ValueError):
            return None
        return x if np.isfinite(x).all() else None


def _trials_of(study: Study) -> list[FrozenTrial]:
    """Of all brackets: Hyperband passes a subclass that shows one only, but a final value means the same in each."""
    return Study.get_trials(study, deepcopy=False)


def _complete(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    return [each for each in trials if each.state == TrialState.COMPLETE]


def _ended_before(first: FrozenTrial, second: FrozenTrial) -> bool:
    return bool(first.datetime_complete and second.datetime_start and first.datetime_complete <= second.datetime_start)


def _can_model(distribution: BaseDistribution) -> bool:
    is_too_long = isinstance(distribution, CategoricalDistribution) and len(distribution.choices) > _MOST_CHOICES
    return not (distribution.single() or is_too_long)


def _is_steady(name: str, distribution: BaseDistribution, trials: list[FrozenTrial]) -> bool:
    """Whether every trial has had this distribution since it first appeared. A conditional one comes and goes."""
    has_it = [each.distributions.get(name) == distribution for each in trials]
    since = has_it[has_it.index(True) :]
    return all(since) and len(since) >= min(len(trials), _STEADY_TRIALS)


def _grid(distribution: BaseDistribution) -> tuple[float, float, float] | None:
    """The low, high and step of a parameter that is searched as its number of steps from the low end."""
    if isinstance(distribution, FloatDistribution | IntDistribution) and distribution.step and not distribution.log:
        return distribution.low, distribution.high, distribution.step
    return None


def _variable(distribution: BaseDistribution) -> Variable:
    if grid := _grid(distribution):
        return Variable(0, _coordinate(distribution, grid[1]), is_integer=True)
    if isinstance(distribution, CategoricalDistribution):
        return Variable(0, len(distribution.choices) - 1, is_categorical=True)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return Variable(distribution.low, distribution.high, distribution.log, isinstance(distribution, IntDistribution))


def _coordinate(distribution: BaseDistribution, value: Any) -> float:
    number = float(distribution.to_internal_repr(value))
    if grid := _grid(distribution):
        steps = (number - grid[0]) / grid[2]
        # A trial of an earlier grid may lie between two steps.
        return float(np.round(steps)) if np.isclose(steps, np.round(steps), rtol=1e-12, atol=1e-6) else steps
    return number


def _value(distribution: BaseDistribution, coordinate: float) -> Any:
    if grid := _grid(distribution):
        low, high, step = grid
        return min(low + round(coordinate) * step, high)
    return distribution.to_external_repr(coordinate)
