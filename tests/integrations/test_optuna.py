"""The sampler, in real Optuna studies."""

import itertools
import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

from rsdist.integrations._endless import EndlessSearch
from rsdist.integrations.optuna import Sampler
from tests.studies import ROOT

PLANE = {"x": FloatDistribution(-5, 5), "y": FloatDistribution(-5, 5)}
SEARCHES = ["global", "local"]


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) - 2) ** 2


def cut_bowl(trial):
    """Its minimum is 2, at (0, 1)."""
    value = bowl(trial)
    trial.set_constraint("sum", trial.params["x"] + trial.params["y"] - 1)
    return value


def optimized(objective, trials, *, n_jobs=1, directions=("minimize",), pruner=None, seed=0, **options):
    study = optuna.create_study(sampler=Sampler(seed=seed, **options), directions=directions, pruner=pruner)
    study.optimize(objective, n_trials=trials, n_jobs=n_jobs, catch=[ArithmeticError])
    return study


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


@pytest.mark.filterwarnings("ignore:rsdist leaves")
@pytest.mark.slow
class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture(params=SEARCHES)
    def sampler(self, request):
        return lambda: Sampler(search=request.param)


@pytest.mark.filterwarnings("error:rsdist leaves")
def test_threads_find_a_constrained_minimum():
    together = threading.Barrier(3, timeout=60)

    def objective(trial):
        value = cut_bowl(trial)
        together.wait()
        return value

    study = optimized(objective, 36, n_jobs=3)
    assert study.best_value == pytest.approx(2, abs=0.05) and study.best_trial.constraints["sum"] <= 0
    assert len(set(points(study))) == 36


@pytest.mark.slow
@pytest.mark.filterwarnings("error:rsdist leaves")
def test_it_maximizes_over_every_kind_of_parameter():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        share = trial.suggest_float("share", 0.1, 0.9, step=0.1)
        width = trial.suggest_int("width", 1, 1000, log=True)
        depth = trial.suggest_int("depth", 3, 21, step=3)
        kind = trial.suggest_categorical("kind", [None, "tanh", 2.5])
        fixed = trial.suggest_int("fixed", 4, 4)
        misses = math.log10(rate) + 4, 5 * (share - 0.3), math.log10(width / 30), (depth - 15) / 6
        return fixed - sum(each**2 for each in misses) - (kind != "tanh")

    study = optimized(objective, 45, directions=["maximize"], search="local")
    assert study.best_value > 3.99
    assert {(type(each.params["width"]), type(each.params["depth"])) for each in study.trials} == {(int, int)}
    assert {each.params["depth"] for each in study.trials} <= set(range(3, 22, 3))
    assert {round(each.params["share"], 12) for each in study.trials} <= {tenths / 10 for tenths in range(1, 10)}


def test_two_objectives_get_their_front():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", -1, 1)
        return x + y * y, x - y * y

    study = optimized(objective, 16, directions=["minimize", "maximize"])
    assert sum(abs(each.params["y"]) < 0.1 for each in study.best_trials) >= 7


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 4])
def test_more_objectives_stay_within_a_constraint(count):
    def objective(trial):
        x = np.array([trial.suggest_float(f"x{index}", 0, 1) for index in range(count)])
        trial.set_constraint("sum", 1 - x.sum())
        return x.tolist()

    study = optimized(objective, 40, directions=["minimize"] * count, n_jobs=2)
    assert sum(sum(each.values) < 1.1 for each in study.best_trials) >= 15


def test_what_it_cannot_do_is_refused_before_a_simulation():
    with pytest.raises(ValueError, match="search must be one of"):
        Sampler(search="wide")
    with pytest.raises(ValueError, match="budget must be a whole number"):
        Sampler(budget=0)
    with pytest.raises(ValueError, match="objectives must be at most 4"):
        optimized(bowl, 1, directions=["minimize"] * 5)


def test_a_seed_repeats_the_trials_also_across_a_pickle():
    study = pickle.loads(pickle.dumps(optimized(bowl, 4)))
    study.optimize(bowl, n_trials=4)
    assert points(study) == points(optimized(bowl, 8))
    assert points(optimized(bowl, 1, seed=None)) != points(optimized(bowl, 1, seed=None))


@pytest.mark.parametrize(
    "trouble",
    [
        ArithmeticError,
        optuna.TrialPruned,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (math.inf, math.nan)),
    ],
)
def test_it_keeps_away_from_trials_without_a_value(trouble):
    def objective(trial):
        if trial.suggest_float("x", -5, 5) > -1:
            return bowl(trial)
        if isinstance(trouble, float):
            return bowl(trial) + trouble
        trial.report(-100, step=0)  # which must not draw the search here
        raise trouble  # before y is suggested

    study = optimized(objective, 22)
    assert study.best_value < 0.01
    assert 0 < sum(each.params["x"] <= -1 for each in study.trials) < 9


def test_constraints_may_be_infinite_or_set_in_some_trials_only():
    def objective(trial):
        value = cut_bowl(trial)
        trial.set_constraint("wall", math.inf if trial.params["x"] < -4 else -math.inf)
        if trial.number == 3:
            trial.set_constraint("rare", -1)
        return value

    assert optimized(objective, 22, search="local").best_value == pytest.approx(2, abs=0.01)


def test_a_local_search_starts_from_the_best_added_or_enqueued_trial():
    study = optuna.create_study(sampler=Sampler(seed=0, search="local"))
    study.add_trial(optuna.create_trial(params={"x": -4, "y": 4}, distributions=PLANE, value=29))
    study.enqueue_trial({"x": 3, "y": 3})
    study.optimize(bowl, n_trials=2)
    assert math.dist(points(study)[2], (3, 3)) < 1.5
    study.enqueue_trial({"x": -5})  # the search's own x is not run
    study.optimize(bowl, n_trials=12)
    assert points(study)[3][0] == -5 and study.best_value < 1e-4


def test_trials_after_convergence_find_a_better_basin():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        return min((x + 3) ** 2, (x - 3) ** 2 - 1)

    study = optuna.create_study(sampler=Sampler(seed=0, search="local", budget=5))
    study.enqueue_trial({"x": -4})
    study.optimize(objective, n_trials=25)
    assert min(each.value for each in study.trials[:6]) == pytest.approx(0, abs=1e-3)
    assert study.best_value == pytest.approx(-1, abs=1e-3) and len(set(points(study))) == 25


@pytest.mark.parametrize("search", SEARCHES)
def test_a_small_space_is_used_up_before_a_point_is_repeated(search):
    study = optimized(lambda t: t.suggest_int("n", 0, 2) + t.suggest_categorical("c", [0, 5]), 9, search=search)
    assert set(points(study)[:6]) == set(itertools.product(range(3), [0, 5])) and len(study.trials) == 9


@pytest.mark.parametrize("search", ["local", pytest.param("global", marks=pytest.mark.slow)])
def test_samplers_with_one_seed_share_a_storage_despite_an_abandoned_trial(search):
    storage = optuna.storages.InMemoryStorage()
    first = optuna.create_study(storage=storage, study_name="shared", sampler=Sampler(seed=0, search=search))
    first.optimize(bowl, n_trials=2)
    first.ask(PLANE)
    studies = [
        optuna.load_study(storage=storage, study_name="shared", sampler=Sampler(seed=0, search=search)) for _ in "ab"
    ]
    for _ in range(14):
        for study, trial in [(study, study.ask(PLANE)) for study in studies]:
            study.tell(trial, bowl(trial))
    assert first.best_value < 1e-3 and len(set(points(first))) == 31


def test_samplers_that_start_together_with_one_seed_run_different_points(monkeypatch):
    storage = optuna.storages.InMemoryStorage()
    first, second = (
        optuna.create_study(storage=storage, study_name="shared", sampler=Sampler(seed=0), load_if_exists=True)
        for _ in "ab"
    )
    for study, trial in [(study, study.ask(PLANE)) for study in (first, second)]:
        study.tell(trial, bowl(trial))

    def ask_while_the_other_does(search, keys):
        monkeypatch.undo()
        second.ask(PLANE)
        return search.ask(keys)

    monkeypatch.setattr(EndlessSearch, "ask", ask_while_the_other_does)
    first.ask(PLANE)
    assert len(set(points(first))) == 4


@pytest.mark.slow
def test_processes_share_a_study_in_a_database(tmp_path):
    url = f"sqlite:///{tmp_path}/study.db"
    study = optuna.create_study(storage=url, study_name="shared", sampler=Sampler(seed=0))
    study.optimize(cut_bowl, n_trials=4)
    script = (
        "import optuna, sys; from tests.integrations.test_optuna import Sampler, cut_bowl\n"
        "optuna.load_study(study_name='shared', storage=sys.argv[1], sampler=Sampler(seed=0)).optimize(cut_bowl, 20)"
    )
    workers = [subprocess.Popen([sys.executable, "-c", script, url], cwd=ROOT) for _ in range(2)]
    assert [worker.wait() for worker in workers] == [0, 0]
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 44
    assert study.best_value == pytest.approx(2, abs=0.05)


def test_one_sampler_serves_a_second_study_afresh():
    sampler = Sampler(seed=0, search="local")
    for centre in (-3, 3):
        study = optuna.create_study(sampler=sampler, study_name="same")
        study.optimize(lambda trial, centre=centre: (trial.suggest_float("x", -5, 5) - centre) ** 2, n_trials=8)
        assert study.best_value < 1e-4


def test_conditional_parameters_are_left_to_tpe_with_one_warning():
    def objective(trial):
        extra = trial.suggest_float("z", 0, 1e-6) if trial.number % 2 else trial.suggest_int("n", 0, 9) * 1e-7
        return bowl(trial) + extra

    with pytest.warns(UserWarning, match="leaves the parameter 'z' of trial 1 to Optuna's TPE") as caught:
        study = optimized(objective, 18, search="local")
    assert [each.filename for each in caught] == [__file__] and study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore:rsdist leaves")
def test_an_edited_range_is_searched_again():
    study = optimized(lambda trial: (trial.suggest_float("x", 0, 5) - 7) ** 2, 6, search="local")
    study.optimize(lambda trial: (trial.suggest_float("x", 4, 20) - 7) ** 2, n_trials=10)
    assert study.best_value < 1e-6


@pytest.mark.filterwarnings("ignore:rsdist leaves")
def test_a_long_list_of_choices_is_left_to_tpe():
    study = optimized(lambda trial: bowl(trial) + trial.suggest_categorical("c", range(300)), 3)
    assert list(study.sampler.infer_relative_search_space(study, study.trials[-1])) == ["x", "y"]


def test_the_brackets_of_hyperband_share_one_search():
    def objective(trial):
        value = bowl(trial)
        trial.report(value, step=0)
        assert not trial.should_prune()
        return value

    pruner = optuna.pruners.HyperbandPruner(min_resource=1, max_resource=81)
    assert points(optimized(objective, 10, pruner=pruner, search="local")) == points(
        optimized(bowl, 10, search="local")
    )
