import pickle

import numpy as np
import pytest

import rsdist
from rsdist.analysis.optimum import analyze
from rsdist.controller.view import view_study
from rsdist.method.engine import Engine
from rsdist.study import load_study
from tests.commands import call


@pytest.fixture
def local_models(monkeypatch):
    """The optimizers that were asked for their local model."""
    asked, original = [], Engine.local_model
    monkeypatch.setattr(Engine, "local_model", lambda self: asked.append(self) or original(self))
    return asked


def test_minimize_analyses_once_and_only_when_asked(local_models):
    def fun(x):
        return {"objective": x @ x, "constraints": [2 - x[0] - x[1]]}

    result = rsdist.minimize(fun, [2, 2], constraints={"type": "ineq", "fun": lambda x: 9 - x[0]})
    assert "analysis" not in repr(result) and not local_models
    on_outputs, on_x = result.analysis.constraints
    assert (on_outputs.state, on_x.state) == ("active", "met")
    assert on_outputs.multiplier == pytest.approx(2, rel=0.02)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.analysis == result.analysis and np.array_equal(copy.x, result.x) and len(local_models) == 1


def test_there_is_no_analysis_without_a_feasible_run():
    result = rsdist.minimize(lambda x: {"objective": x[0], "constraints": [1]}, [0], max_evals=4)
    assert result.analysis is None


@pytest.mark.slow
def test_a_study_result_has_the_reports_analysis_even_after_its_store_is_gone(tmp_path, local_models):
    call("init", tmp_path)
    study, store = tmp_path / "study.yaml", tmp_path / "study.rsdist"
    result = rsdist.run_study(study, workers=1, max_evals=12)
    assert isinstance(result, rsdist.StudyResult) and not local_models
    view = view_study(load_study(study, store))
    reported = analyze(view.evaluations, view.search.engine, view.status.state)
    store.rename(tmp_path / "elsewhere")
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result and copy.analysis.run == reported.run == result.best.run
    assert copy.analysis.constraints == reported.constraints
    assert copy.analysis.sensitivities.keys() == reported.sensitivities.keys() == {"length", "thickness"}
