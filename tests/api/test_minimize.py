import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeResult, rosen

import rsdist
from rsdist.controller.requests import PointRequest
from rsdist.controller.search import ResumableSearch
from rsdist.method.engine import Engine
from rsdist.store.journal import decode, encode
from rsdist.store.store import StoreReader
from tests.harness import until
from tests.marks import slow_after


def bowl(x):
    return float((x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2 + (x[0] - 1) ** 4)


class Recorded:
    def __init__(self, fun, crash_at=None):
        self.fun, self.crash_at, self.points = fun, crash_at, []

    def __call__(self, x):
        if len(self.points) == self.crash_at:
            raise KeyboardInterrupt
        self.points.append(tuple(x))
        return self.fun(x)


def stored_points(store):
    return [tuple(run.parameters.values()) for _, run in sorted(StoreReader(store).contents.runs.items())]


def test_one_worker_calls_fun_in_this_process():
    fun = Recorded(bowl)
    result = rsdist.minimize(fun, [0, 0])
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.state) == (True, 0, "converged")
    assert result.x == pytest.approx([1, 2], abs=1e-2)
    assert (result.fun, result.nfev) == (min(map(bowl, fun.points)), len(fun.points))


def test_nothing_heavy_is_loaded_before_it_is_needed():
    code = """
import sys, rsdist
assert not {"numpy", "scipy", "dask"} & sys.modules.keys()
import rsdist.cluster.tasks, rsdist.simulator.model
assert not {"scipy", "pydantic"} & sys.modules.keys()
rsdist.minimize(lambda x: x[0] ** 2, [1], max_evals=5)
assert not {"dask", "distributed", "pydantic"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_budget_and_target():
    spent = rsdist.minimize(rosen, [-1.2, 1], max_evals=7)
    assert (spent.nfev, spent.state, spent.success) == (7, "budget", False)
    fun = Recorded(bowl)
    reached = rsdist.minimize(fun, [0, 0], target=3.0)
    assert (reached.state, reached.success) == ("target", True)
    assert [bowl(x) <= 3 for x in fun.points] == [False] * (len(fun.points) - 1) + [True]


def test_residuals_and_both_kinds_of_constraint():
    assert rsdist.minimize(lambda x: x - [1, 2], [0, 0]).x == pytest.approx([1, 2], abs=1e-3)
    fun = Recorded(lambda x: {"residuals": x - [1, 2], "constraints": [x[1] - 1]})
    result = rsdist.minimize(fun, [0, 3], constraints=LinearConstraint([[1, 0]], ub=0.5))
    assert (result.x, result.maxcv) == (pytest.approx([0.5, 1], abs=1e-2), 0)
    assert max(x[0] for x in fun.points) <= 0.5


def test_no_feasible_point_is_no_success():
    result = rsdist.minimize(lambda x: {"objective": x[0], "constraints": 1 + x[0] ** 2}, [1.0], max_evals=15)
    assert (result.success, result.status) == (False, 4)
    assert result.maxcv == 1 + result.x[0] ** 2 < 2
    assert "no feasible point" in result.message


@pytest.mark.parametrize("seed", slow_after(3, range(12)))
def test_an_exception_nan_or_another_shape_is_a_failed_call(tmp_path, seed):
    def fun(x):
        if len(recorded.points) == 2:
            raise ZeroDivisionError("singular")
        return {3: np.nan, 5: [1.0, 2.0]}.get(len(recorded.points), bowl(x))

    recorded = Recorded(fun)
    result = rsdist.minimize(recorded, np.full(2, 1e-9 * (seed // 2)), radius=0.3, seed=seed % 4, store=tmp_path)
    assert (result.failed, result.success, result.fun) == (3, True, pytest.approx(0, abs=1e-4))
    assert StoreReader(tmp_path).contents.runs[2].outcome.failure == "ZeroDivisionError: singular"


@pytest.mark.parametrize("parallel", [False, True])
def test_an_exception_at_the_start_is_raised_and_leaves_nothing_in_the_way(tmp_path, client, parallel):
    def broken(x):
        raise FileNotFoundError("no mesh")

    options = {"store": tmp_path, "max_evals": 6, **({"client": client, "workers": 4} if parallel else {})}
    with pytest.raises(FileNotFoundError, match="no mesh"):
        rsdist.minimize(broken, [0, 0], **options)
    result = rsdist.minimize(lambda x: x @ x + x[0], [0, 0], **options)
    assert (result.nfev, result.failed) == (6, 0)


@pytest.mark.parametrize("returned", [None, "1.0", 1j, {"loss": 1}, {"objective": [1, 2]}, []])
def test_what_is_not_a_value_is_refused(returned):
    with pytest.raises(TypeError):
        rsdist.minimize(lambda x: returned, [0.0])


def test_nan_at_the_start_is_an_error():
    with pytest.raises(rsdist.RsdistError, match="start point failed: fun returned NaN"):
        rsdist.minimize(lambda x: np.nan, [0.0])


@pytest.mark.parametrize("good_calls", [1, 8])
def test_a_function_that_breaks_for_good_is_no_convergence(tmp_path, good_calls):
    fun = Recorded(lambda x: rosen(x) if len(fun.points) <= good_calls else 1 / 0)
    result = rsdist.minimize(fun, [-1.2, 1], store=tmp_path)
    assert (result.success, result.state) == (False, "failed")
    assert "in a row failed" in result.message and "ZeroDivisionError" in result.message
    assert len(fun.points) <= good_calls + 22
    mended = rsdist.minimize(rosen, [-1.2, 1], store=tmp_path)
    assert (mended.reused, mended.failed, mended.fun) == (good_calls, 0, pytest.approx(0, abs=1e-3))


def test_a_streak_along_the_edge_of_a_failing_region_does_not_stop_the_run(monkeypatch):
    # The search is made to try 45 points in a row where the function is undefined.
    ask, outside = ResumableSearch.ask, [PointRequest(-100 - index, (50.0 + index, 50.0)) for index in range(45)]
    fun = Recorded(lambda x: bowl(x) if x[0] < 50 else np.nan)
    monkeypatch.setattr(
        ResumableSearch, "ask", lambda search, k: [outside.pop()] if outside and len(fun.points) > 3 else ask(search, k)
    )
    result = rsdist.minimize(fun, [0, 0])
    assert (result.state, result.failed, result.fun) == ("converged", 45, pytest.approx(0, abs=1e-4))
    assert len(set(fun.points)) == len(fun.points)


def test_both_forms_of_callback_get_the_best_so_far_and_may_stop():
    points, values = [], []

    def stop_at_five(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 5:
            raise StopIteration

    rsdist.minimize(bowl, [0, 0], callback=points.append, max_evals=5)
    result = rsdist.minimize(bowl, [0, 0], callback=stop_at_five)
    assert values == [bowl(x) for x in points] == sorted(values, reverse=True)
    assert (result.nfev, result.status, result.success, result.fun) == (5, 99, False, values[-1])


@pytest.mark.parametrize("bad", [{"workers": 0}, {"max_evals": 0}, {"max_evals": 2.5}, {"schedule": "eager"}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rsdist.minimize(bowl, [0, 0], **bad)


def test_a_resumed_run_goes_on_exactly_as_if_it_had_not_been_cut(tmp_path):
    whole = Recorded(rosen)
    rsdist.minimize(whole, [-1.2, 1], max_evals=24)
    points = []
    for crash_at in (1, 6, 0, 7):
        part = Recorded(rosen, crash_at)
        with pytest.raises(KeyboardInterrupt):
            rsdist.minimize(part, [-1.2, 1], store=tmp_path)
        points += part.points
    for budget in (18, 18, 24):
        part = Recorded(rosen)
        rsdist.minimize(part, [-1.2, 1], store=tmp_path, max_evals=budget)
        points += part.points
    assert points == whole.points


def test_a_search_that_has_ended_goes_on_when_its_constraints_change(tmp_path):
    results = [
        rsdist.minimize(bowl, [0, 0], store=tmp_path, constraints=LinearConstraint([[0, 1]], ub=limit))
        for limit in (1.0, 1.0, 1.5)
    ]
    assert [result.x[1] for result in results] == pytest.approx([1, 1, 1.5], abs=1e-3)
    assert results[0].nfev == results[1].nfev == results[2].reused


def test_a_saved_state_that_cannot_be_restored_does_not_stand_in_the_way(tmp_path):
    rsdist.minimize(bowl, [0, 0], store=tmp_path, max_evals=6)
    (state,), _ = decode((tmp_path / "state.json").read_bytes())
    state["snapshot"]["optimizer"]["search"] = {}
    (tmp_path / "state.json").write_bytes(encode({"key": state["key"], "snapshot": state["snapshot"]}))
    result = rsdist.minimize(bowl, [0, 0], store=tmp_path)
    assert (result.reused, result.success, result.fun) == (6, True, pytest.approx(0, abs=1e-4))


def test_a_store_of_another_size_is_refused(tmp_path):
    rsdist.minimize(bowl, [0, 0], store=tmp_path, max_evals=2)
    with pytest.raises(rsdist.RsdistError, match="not made for a function of 3 variables"):
        rsdist.minimize(rosen, [0, 0, 0], store=tmp_path)


@pytest.mark.slow
def test_rounds_repeat_exactly_whatever_finishes_first_and_wherever_the_run_is_cut(tmp_path, client):
    def uneven(x):
        time.sleep(np.random.default_rng().uniform(0, 0.03))
        return rosen(x)

    def crash_at_14(intermediate_result):
        if intermediate_result.nfev == 14:
            raise KeyboardInterrupt

    options = {"workers": 4, "client": client, "schedule": "rounds", "max_evals": 26, "seed": 3}
    rsdist.minimize(uneven, [-1.2, 1], store=tmp_path / "a", **options)
    rsdist.minimize(uneven, [-1.2, 1], store=tmp_path / "b", **options)
    with pytest.raises(KeyboardInterrupt):
        rsdist.minimize(uneven, [-1.2, 1], store=tmp_path / "c", callback=crash_at_14, **options)
    rsdist.minimize(uneven, [-1.2, 1], store=tmp_path / "c", **options)
    assert len(stored_points(tmp_path / "a")) == 26
    assert stored_points(tmp_path / "a") == stored_points(tmp_path / "b")
    assert sorted(stored_points(tmp_path / "a")) == sorted(stored_points(tmp_path / "c"))


def test_results_reach_the_disk_during_a_slow_ask_and_before_they_are_told(tmp_path, client, monkeypatch):
    ask, tell, gate = ResumableSearch.ask, ResumableSearch.tell, tmp_path / "open"

    def fun(x):
        while x.any() and not gate.exists():
            time.sleep(0.01)
        return x @ x + x[0]

    def slow_ask(search, count):
        if stored_points(tmp_path):
            gate.touch()
            until(lambda: len(stored_points(tmp_path)) >= 3)
        return ask(search, count)

    def checked_tell(search, evaluations):
        assert {each.run.number for each in evaluations.values()} <= StoreReader(tmp_path).contents.runs.keys()
        tell(search, evaluations)

    monkeypatch.setattr(ResumableSearch, "ask", slow_ask)
    monkeypatch.setattr(ResumableSearch, "tell", checked_tell)
    assert rsdist.minimize(fun, [0, 0], workers=3, client=client, store=tmp_path, max_evals=5).nfev == 5
    assert gate.exists()


def test_the_optimizer_is_not_asked_again_and_again_while_it_waits(client, monkeypatch):
    ask, asked = Engine.request, []
    monkeypatch.setattr(Engine, "request", lambda optimizer, k: asked.append(k) or ask(optimizer, k))
    result = rsdist.minimize(
        lambda x: time.sleep(0.4) or x[0] ** 2, [1.0], workers=8, client=client, preset="paper-v2", target=1e9
    )
    assert (result.nfev < 8, asked) == (True, [8])


@pytest.mark.slow
def test_a_closure_runs_on_several_processes_and_one_that_dies_is_replaced(tmp_path):
    centre, calls = np.array([1.0, 2.0]), tmp_path / "calls"

    def fun(x):
        if x.any() and not os.path.exists(tmp_path / "died"):
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.03)
        with open(calls, "a") as file:
            file.write(f"{os.getpid()}\n")
        return float((x - centre) @ (x - centre))

    before = dict(os.environ), signal.getsignal(signal.SIGINT)
    result = rsdist.minimize(fun, [0, 0], workers=3)
    pids = calls.read_text().split()
    assert (result.success, result.failed, result.nfev) == (True, 0, len(pids))
    assert result.x == pytest.approx(centre, abs=1e-2)
    assert len(set(pids) - {str(os.getpid())}) >= 3
    assert (dict(os.environ), signal.getsignal(signal.SIGINT)) == before
    until(lambda: not [thread for thread in threading.enumerate() if thread.name in ("rsdist-run", "rsdist-scheduler")])


def test_a_function_that_cannot_be_pickled_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to workers"):
        rsdist.minimize(lambda x: lock.locked(), [0.0], workers=2)
