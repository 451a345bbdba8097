"""The bundled simulator against the closed-form theory of a straight fin."""

import math
import re
import shutil

import numpy as np
import pytest
from scipy.optimize import brentq

from rsdist.example import STUDY_FILES, fin
from rsdist.study import load_study
from tests.method.solving import drive, optimizer_on
from tests.studies import ROOT, simulate

CONDUCTIVITY, COEFFICIENT, WIDTH, DENSITY, RISE = 200, 50, 0.1, 2700, 60


def fin_parameter(thickness):
    return math.sqrt(2 * COEFFICIENT / (CONDUCTIVITY * thickness))


def heat(length, thickness):
    m = fin_parameter(thickness)
    return CONDUCTIVITY * thickness * WIDTH * m * RISE * math.tanh(m * length)


@pytest.fixture
def study(tmp_path):
    for file in STUDY_FILES:
        shutil.copy(file, tmp_path)
    return load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize(("length", "thickness"), [(30, 2), (150, 0.2), (10, 8)])
def test_report_agrees_with_theory(study, tmp_path, monkeypatch, length, thickness):
    monkeypatch.setenv("PATH", "")  # as when the virtual environment is not activated
    outputs = simulate(study, tmp_path / "run", length=length, thickness=thickness).outputs
    length, thickness = length / 1000, thickness / 1000
    assert outputs["heat"] == pytest.approx(heat(length, thickness), rel=1e-4)
    assert outputs["mass"] == pytest.approx(1000 * DENSITY * length * thickness * WIDTH)
    tip = 25 + RISE / math.cosh(fin_parameter(thickness) * length)
    assert outputs["temperature"][::10] == pytest.approx([85, tip], abs=1e-3)


def test_optimum_in_the_comment_is_that_of_theory():
    """For a given profile area, the heat is greatest where sinh(2 mL) = 6 mL."""
    best = brentq(lambda ml: math.sinh(2 * ml) - 6 * ml, 1, 2)
    area = 0.020 / DENSITY / WIDTH
    thickness = brentq(lambda t: fin_parameter(t) * area / t - best, 1e-4, 1e-2)
    answer = f"{1000 * area / thickness:.1f} mm long, {1000 * thickness:.2f} mm thick, "
    assert answer + f"{heat(area / thickness, thickness):.1f} W" in STUDY_FILES[0].read_text()


@pytest.mark.parametrize(
    ("change", "cause"), [({"length": -1}, "LENGTH IS NOT PHYSICAL"), ({"thickness": 900}, "BIOT")]
)
def test_unphysical_input_fails_the_run(study, tmp_path, change, cause):
    reading = simulate(study, tmp_path / "run", **change)
    assert reading.kind == "fail_if"
    assert cause in reading.failure


@pytest.mark.parametrize(("deck", "cause"), [("LENGTH ten", "BAD CARD ON LINE 1"), ("LENGTH 1", "NO VALUE FOR THICK")])
def test_bad_deck(tmp_path, capsys, deck, cause):
    (tmp_path / "deck").write_text(deck)
    assert fin.main([str(tmp_path / "deck")]) == 1
    assert re.search(f"FATAL ERROR: {cause}", capsys.readouterr().out)


def test_configs_has_the_same_example():
    for file in STUDY_FILES:
        assert (ROOT / "configs/fin" / file.name).read_bytes() == file.read_bytes()


@pytest.mark.parametrize("seed", [12, 25, 27])
def test_the_study_converges_within_30_runs_however_its_workers_take_turns(seed):
    def simulate(x):
        deck = {"LENGTH": x[0], "THICK": x[1], "WIDTH": 100, "CONDUCT": 200, "DENSITY": 2700, "HCOEF": 50}
        heat, mass = re.findall(r"\([WG]\) =(.*)", fin.report(deck | {"TBASE": 85, "TAIR": 25}).replace("D+", "E+"))
        return -float(heat), np.array([float(mass) - 20])

    optimizer, rng = (
        optimizer_on(load_study(ROOT / "configs/fin/study.yaml").problem.new_engine()),
        np.random.default_rng(seed),
    )
    runs = [run for _, _, run in drive(optimizer, simulate, 2, 60, lambda: rng.lognormal(0, 0.25))]
    assert optimizer.converged and len(runs) <= 30
    assert min(value for value, excess in runs if excess <= 0) == pytest.approx(-25.12747, abs=2e-5)
