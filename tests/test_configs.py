"""The example studies, prepared, run and read on the real programs."""

import math
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from rsdist import run_study
from rsdist.store.store import StoreReader
from rsdist.study import load_study
from tests.studies import ROOT, load, simulate, start_of


def example(name):
    return load_study(ROOT / "configs" / name / "study.yaml")


def assess(study, directory, **point):
    reading = simulate(study, directory, **point)
    assert reading.failure is None
    return study.problem.judge(start_of(study) | point, reading.outputs)


@pytest.mark.needs("ngspice")
def test_diode(tmp_path):
    study = example("diode")
    assert assess(study, tmp_path / "start").objective == pytest.approx(255.336, rel=1e-3)
    assert assess(study, tmp_path / "truth", IS=2.5e-14, N=1.08, RS=0.85).objective < 1e-6


@pytest.mark.needs("ccx")
def test_beam(tmp_path):
    study = example("beam")
    start = assess(study, tmp_path / "start")
    assert (start.objective, start.feasible) == (pytest.approx(21.98), True)
    best = assess(study, tmp_path / "best", h1=73.8345946, h2=65.098529, h3=55.0810671, h4=42.8281765, h5=26.0825696)
    assert (best.objective, *best.constraints) == pytest.approx((16.511682, 0), abs=1e-4)
    assert not assess(study, tmp_path / "thin", h1=40).feasible


@pytest.mark.slow
@pytest.mark.needs("ccx")
def test_beam_front_as_its_page_has_it(tmp_path):
    page = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/front.md").read_text(), re.DOTALL)[1]
    deck = (ROOT / "configs/beam-front/beam.inp.tmpl").read_text()
    assert load(tmp_path, page, {"beam.inp.tmpl": deck}).goal.fingerprint() == example("beam-front").goal.fingerprint()
    status = run_study(ROOT / "configs/beam-front/study.yaml", store=tmp_path / "store", max_evals=16, workers=1)
    masses, sags = zip(*(each.objectives.values() for each in status.front), strict=True)
    assert status.failed == 0 and masses[0] < 21.98 < masses[-1] and 20 >= sags[0] > 2.76 > sags[-1]  # the start's


@pytest.mark.needs("xfoil", "Xvfb")
def test_airfoil_runs_side_by_side_without_a_display(tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    study = example("airfoil")
    with ThreadPoolExecutor(4) as pool:
        ratios = list(pool.map(lambda index: assess(study, tmp_path / str(index)).objective, range(4)))
    assert ratios == pytest.approx([88.9] * 4, abs=0.2)


@pytest.mark.needs("xfoil", "Xvfb")
def test_airfoil_that_does_not_converge_fails(tmp_path):
    reading = simulate(example("airfoil"), tmp_path / "run", alpha=40)
    assert (reading.kind, reading.outputs) == ("fail_if", {})


@pytest.mark.slow
@pytest.mark.needs("ccx")
def test_beam_is_optimized(tmp_path):
    status = run_study(ROOT / "configs/beam/study.yaml", store=tmp_path)
    best = status.best
    assert status.state == "converged"
    assert best.objective == pytest.approx(16.511682, rel=1e-5)
    assert -best.outputs["deflection"] <= 4


@pytest.mark.slow
@pytest.mark.needs("xfoil", "Xvfb")
def test_airfoil_is_optimized(tmp_path):
    status = run_study(ROOT / "configs/airfoil/study.yaml", store=tmp_path, max_evals=150)
    assert status.best.objective > 140  # from 88.9; there are several local optima above this


@pytest.mark.slow
@pytest.mark.needs("gmsh", "ccx")
def test_bracket(tmp_path):
    status = run_study(ROOT / "configs/bracket/study.yaml", store=tmp_path, max_evals=2)
    assert (status.evaluations, status.simulations, status.failed, status.warnings) == (2, 4, 0, ())
    start = StoreReader(tmp_path).contents.runs[1].outcome.outputs
    assert start["volume"] == pytest.approx(10 * (120 * (60 + 30) / 2 - math.pi * 8**2), rel=1e-3)


@pytest.mark.slow
@pytest.mark.needs("gmsh", "ccx")
def test_bracket_on_two_meshes(tmp_path):
    status = run_study(ROOT / "configs/bracket-two-meshes/study.yaml", store=tmp_path, max_evals=1)
    points = sum(each.evaluations for each in status.fidelities.values())
    assert (status.evaluations, status.failed, status.stages) == (1, 0, {"mesh": points, "solve": 2 * points})
    assert status.best.outputs["down.volume"] == pytest.approx(10 * (120 * (60 + 30) / 2 - math.pi * 8**2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.needs("nec2c")
def test_yagi(tmp_path):
    status = run_study(ROOT / "configs/yagi/study.yaml", store=tmp_path, max_evals=3)
    shown = status.best or status.nearest
    assert (status.evaluations, status.failed, len(shown.defined["swr"])) == (3, 0, 3)
    assert all(value == round(value, 3) for value in shown.parameters.values())
    assert "GW 1 11 0 -0.5150 0 0 0.5150 0 0.003" in (tmp_path / "runs/0001/yagi.nec").read_text()


@pytest.mark.slow
def test_catchment_is_fitted_past_the_plateau_of_fmin(tmp_path):
    status = run_study(example("catchment").path, store=tmp_path, workers=1)
    assert status.state == "converged" and status.best.objective < 31  # on the plateau it is 37


@pytest.mark.slow
def test_catchment(tmp_path):
    study = example("catchment")
    truth = {"k_imp": 0.8, "k_w": 0.6, "dstore": 2.2, "fmin": 6, "npipe": 0.016}  # the gauge is synthetic
    fit = assess(study, tmp_path / "truth", **truth)
    assert fit.objective < len(fit.values) < assess(study, tmp_path / "start").objective
    assert run_study(study.path, store=tmp_path / "store", max_evals=3).best.defined["nse"] < 1


@pytest.mark.slow
@pytest.mark.needs("simpleFoam")
def test_diffuser(tmp_path):
    status = run_study(ROOT / "configs/diffuser/study.yaml", store=tmp_path, max_evals=3)
    assert (status.evaluations, status.simulations, status.failed) == (3, 6, 0)
    start = StoreReader(tmp_path).contents.runs.values()
    pressures = {
        run.case: run.outcome.outputs["p"] for run in start if run.parameters["y1"] == 1.375 and run.number < 3
    }
    assert pressures == pytest.approx({"design": -0.03950, "high": -0.07156}, rel=1e-3)


@pytest.mark.slow
@pytest.mark.needs("lmp")
def test_argon(tmp_path):
    folder = shutil.copytree(ROOT / "configs/argon", tmp_path / "argon", ignore=shutil.ignore_patterns("*.rsdist"))
    path = folder / "study.yaml"
    path.write_text(path.read_text().replace("confirm: 5", "confirm: 2"))
    status = run_study(path, max_evals=2)
    assert (status.evaluations, status.simulations, status.failed) == (2, 12, 0)
    runs = StoreReader(folder / "study.rsdist").contents.runs
    assert runs[1].outcome.outputs == pytest.approx({"rho_sim": 1.275, "u_sim": -7.03}, rel=0.02)
    assert len({run.outcome.outputs["rho_sim"] for run in runs.values()}) == 12  # each has a seed of its own


@pytest.mark.slow
@pytest.mark.needs("ngspice")
def test_stubs(tmp_path):
    status = run_study(ROOT / "configs/stubs/study.yaml", store=tmp_path, max_evals=20)
    assert (status.state, status.evaluations, status.failed) == ("budget", 20, 0)
    assert status.optima[0].objective == status.best.objective < 0.2936  # the start's


@pytest.mark.slow
def test_pipes(tmp_path):
    study = example("pipes")
    published = dict(zip(study.problem.names, (457.2, 254, 406.4, 101.6, 406.4, 254, 254, 25.4), strict=True))
    best = assess(study, tmp_path / "best", **published)
    assert (best.objective, best.feasible, best.constraints.max()) == (419_000, True, pytest.approx(-0.445, abs=0.01))
    assert not assess(study, tmp_path / "thin", **published | {"d[0]": 406.4}).feasible
    status = run_study(study.path, store=tmp_path / "store", max_evals=4)
    assert (status.evaluations, status.failed) == (4, 0)
    assert set(status.best.parameters.values()) <= set(study.parameters[0].values)


def test_the_index_has_every_example():
    index = (ROOT / "configs/README.md").read_text()
    assert [path for path in ROOT.glob("configs/*/study.yaml") if f"({path.parent.name}/study.yaml)" not in index] == []


@pytest.mark.slow
@pytest.mark.needs("mf6")
def test_pumping_test_gives_its_forecast_with_an_interval(tmp_path):
    result = run_study(ROOT / "configs/pumping-test/study.yaml", store=tmp_path / "store", workers=1)
    assert result.best.objective == pytest.approx(0.043469, rel=1e-3) and result.evaluations <= 30
    assert result.analysis.sensitivities["K"].standard_error == pytest.approx(0.018, rel=0.05)
    value, low, high = result.analysis.forecasts["drawdown"]
    assert value == pytest.approx(0.0911, rel=0.03) and "correlated_residuals" in result.analysis.caveats
    assert 0.05 < (high - low) / 2 < 0.15  # 0.016 for independent errors
