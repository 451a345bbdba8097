"""Searches a `PairProblem` as a user would, and lists what is wrong with the calls, the answer and the verdict."""

import itertools
import json
import tempfile
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import rsdist
from tests.method.pair_problems import ON_X, PairProblem

FAR = 0.05  # above the least cost: a wrong answer, even where no minimum is claimed
NEAR = 2e-3  # and where one is
FEW_CALLS = 10  # a search that is stuck sooner must have tried all combinations of levels


class Call(NamedTuple):
    x: np.ndarray
    value: float | np.ndarray | None  # None if it failed


@dataclass
class Trial:
    problem: PairProblem
    calls: list[Call] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    state: str = ""
    reason: str = ""
    front: np.ndarray | None = None

    def __str__(self):
        head = f"seed {self.problem.seed}: {self.state} in {len(self.calls)} calls; {', '.join(self.problem.features)}"
        return "\n  ".join([head, *self.faults, *([self.reason] if self.faults else [])])

    @property
    def feasible(self):
        return [call for call in self.calls if call.value is not None and self.problem.violation(call.x) <= 0]

    def fails_at(self, x):
        return bool(self.calls) and self.problem.fails_at(x, self.calls[0].x)

    def told_cost(self, call):
        return float(call.value @ call.value) if self.problem.goal == "residuals" else call.value


def run_trial(seed):
    trial = Trial(PairProblem(seed))
    (search_with_minimize if trial.problem.uses_minimize else search_with_optimizer)(trial)
    trial.faults += [*faults_of_calls(trial), *faults_of_giving_up(trial), *faults_of_answer(trial)]
    return trial


def search_with_optimizer(trial):
    """Results come in a random order. A resume is as after a kill: the pending points are lost."""
    problem, calls, rng = trial.problem, trial.calls, trial.problem.rng
    settings = {"workers": problem.workers, "objectives": problem.objectives, "budget": problem.budget}

    def new_optimizer():
        return rsdist.Optimizer(problem.x0, **problem.arguments(), **settings)

    def tell(call):
        outputs = {name: [values] for name, values in problem.output_constraints(call.x).items()}
        optimizer.tell([call.x], [np.nan if call.value is None else call.value], **outputs)

    optimizer, pending = new_optimizer(), []
    resumes = rng.integers(1, 30, 3).tolist() if problem.is_resumed else []
    while len(calls) < problem.budget:
        if (room := min(problem.workers, problem.budget - len(calls)) - len(pending)) and not optimizer.done:
            pending += list(optimizer.ask(room))
        if not pending:
            trial.faults += [] if optimizer.done else ["stall: no point, with none pending, and not done"]
            break
        x = pending.pop(int(rng.integers(min(len(pending), 3))))
        value = problem.simulate(x)
        calls.append(Call(x, None if problem.fails_at(x, optimizer.start) else value))
        tell(calls[-1])
        if len(calls) in resumes:
            snapshot, optimizer, pending = json.dumps(optimizer.snapshot()), new_optimizer(), []
            trial.faults += [] if optimizer.restore(json.loads(snapshot)) else ["restore: its own snapshot is refused"]
            for call in calls:
                tell(call)
    optimizer.local_model(), optimizer.estimate(), optimizer.optima()  # none may raise
    without_evidence = "budget" if len(calls) >= problem.budget else "stuck" if trial.feasible else "infeasible"
    trial.state = "converged" if optimizer.converged else without_evidence
    trial.reason, trial.front = str(optimizer.reason), optimizer.front.objectives


def search_with_minimize(trial):
    problem, calls = trial.problem, trial.calls

    def fun(x):
        calls.append(Call(x.copy(), None if trial.fails_at(x) else problem.simulate(x)))
        if calls[-1].value is None:
            raise RuntimeError("the simulation failed")
        return {problem.goal: calls[-1].value} | problem.output_constraints(x)

    earlier_budgets = sorted(problem.rng.integers(1, 25, 2).tolist()) if problem.is_resumed else []
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/store" if problem.is_resumed else None
        for budget in [*earlier_budgets, problem.budget]:
            result = rsdist.minimize(fun, problem.x0, max_evals=budget, store=store, **problem.arguments())
        _ = result.analysis  # it may not raise
    trial.state, trial.reason = result.state, result.message
    trial.front = result.front.objectives if "front" in result else None
    if (result.nfev, result.failed) != (len(calls), sum(call.value is None for call in calls)):
        trial.faults.append(f"wrong count: nfev is {result.nfev}, with {result.failed} failed")
    if result.success and not trial.feasible:
        trial.faults.append("wrong success: no call is feasible")
    costs = list(map(trial.told_cost, trial.feasible)) if problem.objectives == 1 else []
    if costs and not np.isclose(result.fun, min(costs), rtol=1e-9, atol=0):
        trial.faults.append(f"wrong best: fun is {result.fun}, and the least feasible call gave {min(costs)}")


def faults_of_calls(trial):
    problem, points = trial.problem, [call.x for call in trial.calls]
    if repeats := len(points) - len(set(map(tuple, points))):
        yield f"repeated calls: {repeats}"
    if forbidden := [x for x in points if not problem.box.holds(x) or problem.violation(x, ON_X) > 0]:
        yield f"forbidden call: {forbidden[0].tolist()}"
    if any(problem.cost(call.x) < problem.least()[0] - NEAR for call in trial.feasible):
        yield f"wrong reference: a call beats its {problem.least()[0]:.5g}, so the fault is this test's"


def faults_of_giving_up(trial):
    problem, box = trial.problem, trial.problem.box
    is_used_up = "used up" in trial.reason
    if not (is_used_up or (trial.state == "stuck" and len(trial.calls) < FEW_CALLS)):
        return
    tried = {tuple(call.x[list(box.levels)]) for call in trial.calls}
    untried = (x for x in box.with_all_levels(problem.inside) if tuple(x[list(box.levels)]) not in tried)
    for x in itertools.islice(untried, 40 if box.is_real.any() else None):  # SLSQP takes its time
        if (allowed := problem.polished(x, among=ON_X)) is not None:
            yield f"{'false used up' if is_used_up else 'gave up early'}: {allowed.tolist()} is allowed and was not run"
            return


def faults_of_answer(trial):
    problem = trial.problem
    if trial.state == "infeasible" or not trial.feasible:
        yield f"no feasible call: {problem.inside.tolist()} is feasible"
    elif problem.objectives > 1:
        yield from faults_of_front(trial)
    elif trial.state == "converged":
        yield from faults_of_minimum(trial)
    else:
        yield from faults_of_end(trial, 0)


def faults_of_end(trial, objective):
    least, place = trial.problem.least(objective)
    reached = min(trial.problem.cost(call.x, objective) for call in trial.feasible)
    if reached > least + FAR and not trial.fails_at(place):
        yield f"wrong answer: objective {objective} is {reached:.5g}, and {least:.5g} at {place.tolist()}"


def faults_of_front(trial):
    values = np.array([call.value for call in trial.feasible])
    unbeaten = {
        tuple(each) for each in values if not ((values <= each).all(axis=1) & (values < each).any(axis=1)).any()
    }
    if unbeaten != set(map(tuple, trial.front)):
        yield f"wrong front: it has {len(trial.front)} designs, and not {len(unbeaten)}"
    for objective in range(trial.problem.objectives):
        yield from faults_of_end(trial, objective)


def faults_of_minimum(trial):
    """A better point that differs in several discrete variables is no fault, unless the space is said to be used up."""
    problem, x = trial.problem, min(trial.feasible, key=trial.told_cost).x
    to_beat = problem.cost(x) - NEAR - 10 * problem.noise
    rivals = [problem.polished(x), *problem.box.neighbours(x)] + [problem.least()[1]] * ("used up" in trial.reason)
    for rival in rivals:
        if rival is None or problem.violation(rival) > 1e-7 or trial.fails_at(rival):
            continue
        if problem.cost(rival) < to_beat:
            found, better = (f"{problem.cost(each):.5g} at {each.tolist()}" for each in (x, rival))
            yield f"false converged: it has {found}, and there is {better}"
            return
