"""Priors, forecasts and intervals, as a study states them and as the commands show them."""

import csv
import json
import shutil

import numpy as np
import pytest

from rsdist.analysis.results import Estimate
from rsdist.report.intervals import cells
from rsdist.report.page import render
from rsdist.study import load_study
from tests.analysis.fits import T, decay
from tests.commands import call, search
from tests.report.browser import chromium
from tests.studies import ROOT, load, refusal
from tests.test_docs import blocks, save_files

SMALL = """
parameters: {k: {%s}}
simulator: {command: 'true {{ k }}'}
outputs: {v: {rows: 3}}
"""
FIT = "least_squares: [v]\n"
EVENTS = """
parameters:
  a: {start: 3, min: 0.5, max: 20, prior: {mean: 5, sd: 2}}
  tau: {start: 5, min: 1, max: 400, scale: log, prior: {median: 10, factor: 3}}
  unseen: {start: 1, prior: {mean: 2, sd: 0.5}}
cases: {dry: {c: 0}, wet: {c: 1}}
simulator: {command: 'true {{ a }} {{ tau }} {{ c }}'}
outputs: {level: {rows: 8}}
data:
  t: {values: [0.1, 0.2, 0.5, 1, 3, 10, 30, 100]}
  seen: {values: [4.9, 5.0, .nan, 4.3, 3.7, 1.4, 0.1, 0.05]}
least_squares: [(level - c - seen) / 0.1]
forecasts: {curve: level, twice: 2 * unseen}
""".replace(".nan", "NaN")


def fitted(folder, name, changes=(), digits=17):
    shutil.copytree(ROOT / "tests/small_studies" / name, folder, dirs_exist_ok=True)
    path = folder / "study.yaml"
    for old, new in changes:
        path.write_text(path.read_text().replace(old, new))
    search(load_study(path), lambda **values: {"level": decay(T, **values).round(digits)})
    return json.loads(call("status", path, "--json").out)


def errors_in(shown):
    return {
        name: each["low"] and (each["high"] - each["low"]) / 3.92
        for name, each in shown["uncertainty"]["parameters"].items()
    }


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    times = np.array([0.1, 0.2, 0.5, 1, 3, 10, 30, 100])
    study = load(tmp_path_factory.mktemp("events"), EVENTS)
    return search(study, lambda a, tau, unseen, case: {"level": decay(times, a, tau, case == "wet")})


@pytest.mark.slow
def test_correlated_residuals_widen_the_intervals_in_a_real_run(tmp_path):
    shutil.copytree(ROOT / "tests/small_studies/correlated-residuals", tmp_path, dirs_exist_ok=True)
    done = call("run", tmp_path / "study.yaml", "--json")
    shown = json.loads(done.out)
    for name, truth in {"a": 5, "tau": 8, "c": 1}.items():
        assert (
            shown["uncertainty"]["parameters"][name]["low"] < truth < shown["uncertainty"]["parameters"][name]["high"]
        )
    assert 2.5 * 0.039 < errors_in(shown)["a"] < 4.5 * 0.039
    assert "correlated_residuals" in shown["uncertainty"]["caveats"]
    assert "With 95% intervals:\n  fitted  a    4.89" in done.err and "residuals are correlated" in done.err
    assert json.loads(call("status", tmp_path / "study.yaml", "--json").out)["uncertainty"] == shown["uncertainty"]


AS_KEY = [("max: 5}\nsim", "max: 5, prior: {mean: 2, sd: 0.2}}\nsim"), (", (b - 2) / 0.2", "")]


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ([], False),
        ([*AS_KEY, ("[level - measured]", "[(level - measured) / 0.1]")], False),
        ([*AS_KEY, ("cluster:", "fit: {sigma: estimated}\ncluster:")], False),
        ([*AS_KEY, ("[level - measured]", "[(level - measured) / 0.02]")], True),
    ],
)
@pytest.mark.slow
def test_a_prior_is_never_rescaled(tmp_path, changes, warns):
    shown = fitted(tmp_path, "prior-rescaled", changes)
    assert (errors_in(shown)["b"], errors_in(shown)["a"]) == pytest.approx((0.2, 0.25), rel=0.04)
    assert ("chi_square" in shown["uncertainty"]["caveats"]) == ("too narrow" in str(shown["warnings"])) == warns


@pytest.mark.slow
def test_a_rounded_product_has_no_limits_but_its_forecast_has(tmp_path):
    forecasts = [("cluster:", "forecasts: {first: 'level[0]', ratio: a / b}\ncluster:")]
    shown = fitted(tmp_path, "product-rounded", forecasts, digits=2)
    errors, forecasts = errors_in(shown), shown["uncertainty"]["forecasts"]
    assert errors["a"] is errors["b"] is forecasts["ratio"]["low"] is None
    assert errors["tau"] == pytest.approx(0.17, rel=0.06) and 5.85 < forecasts["first"]["low"] < 6
    assert (
        shown["state"] == "converged"
        and "The data set no limit to a, b." in call("status", tmp_path / "study.yaml").out
    )


def test_forecasts_by_case_and_by_a_prior_alone(events):
    forecasts = json.loads(call("status", events.study.path, "--json").out)["uncertainty"]["forecasts"]
    assert list(forecasts) == ["dry.curve", "wet.curve", "twice"] and len(forecasts["wet.curve"]["low"]) == 8
    assert (forecasts["twice"]["low"], forecasts["twice"]["high"]) == pytest.approx((4 - 1.96, 4 + 1.96), abs=0.05)


def test_the_covariance_and_the_residuals_are_exported(events, tmp_path):
    assert call("export", events.study.path, tmp_path / "c.csv", "--covariance").code == 0
    header, *rows = csv.reader((tmp_path / "c.csv").read_text(encoding="utf-8-sig").splitlines())
    best, times = events.status.best.parameters, np.array([0.1, 0.2, 1, 3, 10, 30, 100])
    slopes = np.exp(-times / best["tau"])[:, None] * np.column_stack([np.ones(7), best["a"] * times / best["tau"] ** 2])
    information = 2 * slopes.T @ slopes / 0.01 + np.diag([1 / 4, (best["tau"] * np.log(3)) ** -2])
    matrix = np.array([row[1:] for row in rows], dtype=float)
    assert header == ["parameter", "a", "tau", "unseen"] and matrix[2, 2] == pytest.approx(0.25, rel=1e-3)
    assert matrix[:2, :2] == pytest.approx(np.linalg.inv(information), rel=0.05)
    rows = list(csv.DictReader(call("export", events.study.path, "-", "--residuals").out.splitlines()))
    assert [(row["case"], row["entry"], row["at"], row["measured"]) for row in rows[1:3]] == [
        ("dry", "1", "0.2", "5.0"),
        ("dry", "3", "1.0", "4.3"),
    ]
    assert sum(float(row["residual"]) ** 2 for row in rows) == pytest.approx(events.status.best.objective)
    assert call("export", events.study.path, "-", "--residuals", "--covariance").code == 2


def test_a_study_that_is_no_fit_has_no_uncertainty(tmp_path):
    study = load(tmp_path, SMALL % "start: 1" + "minimize: sum(v)")
    assert json.loads(call("status", study.path, "--json").out)["uncertainty"] is None
    refused = call("export", study.path, "-", "--covariance")
    assert refused.code == 2 and "has no `least_squares`" in refused.err


@pytest.mark.slow
@pytest.mark.needs("chromium")
def test_the_report_in_a_real_browser(events, tmp_path):
    (tmp_path / "page.html").write_text(render(events))
    with chromium(tmp_path / "profile") as browser:
        browser.open(tmp_path / "page.html")
        section, misfit, worst, fit = (
            browser.evaluate(f"document.querySelector('#{name}').innerText")
            for name in ("intervals", "misfit", "worst", "fit")
        )
        assert browser.evaluate("document.querySelectorAll('#intervals svg').length") == 3
        assert browser.received("Log.entryAdded") == []
        browser.evaluate("document.querySelector('#fit').scrollIntoView() || 0")
        browser.screenshot(tmp_path / "page.png")
    assert all(text in section for text in ("Prior against posterior", "Forecast: wet.curve", "twice", "95% interval"))
    assert "prior of tau" in misfit and "in case wet" in misfit and "t = 3" in worst.splitlines()[1]
    assert "0.1\n1\n10\n100" in fit


@pytest.mark.parametrize(
    ("keys", "rest", "message"),
    [
        ("start: 1, prior: {mean: 1}", FIT, "needs a mean and an sd"),
        ("start: 1, prior: {mean: 1, factor: 2}", FIT, "needs a mean and an sd"),
        ("start: 1, prior: 3", FIT, "must be a mapping"),
        ("start: 1, prior: {mean: 1, sd: 0}", FIT, "prior.sd: must be above 0"),
        ("start: 1, prior: {median: 1, factor: 0.5}", FIT, "prior.factor: must be above 1"),
        ("start: 1, prior: {median: 1, factor: 2}", FIT, "k must stay above 0"),
        ("start: 1, size: 3, prior: {mean: [1, 2], sd: 1}", FIT, "or a list of 3"),
        ("choices: [x, y], prior: {mean: 1, sd: 1}", FIT, "needs a number"),
        ("start: 1, prior: {mean: 1, sd: 1}", "minimize: sum(v)", "has no `least_squares`"),
        ("start: 1", "minimize: sum(v)\nforecasts: {f: k}", "has no `least_squares`"),
        ("start: 1", FIT + "fit: {loss: hubert}", "huber"),
        ("start: 1", FIT + "forecasts: {f: w}", "forecasts.f"),
    ],
)
def test_bad_input_is_explained(tmp_path, keys, rest, message):
    assert message in refusal(tmp_path, SMALL % keys + rest)


@pytest.mark.slow
def test_check_shows_each_forecast_or_that_it_has_no_value(tmp_path):
    text = (
        SMALL.replace("true {{ k }}", "seq {{ k }} 5") % "start: 3"
        + FIT
        + "forecasts: {last: 'v[2]', next: 'log(-v[0])'}"
    )
    shown = call("check", load(tmp_path, text).path).out
    assert "forecast last = 5" in shown and "forecast next has no value here" in shown


def test_a_vectors_priors_are_residuals_that_the_loss_leaves_alone(tmp_path):
    study = load(tmp_path, SMALL % "start: 1, size: 2, prior: {mean: [1, 2], sd: 0.5}" + FIT + "fit: {loss: huber}")
    judged = study.problem.judge({"k[0]": 4, "k[1]": 1}, {"v": [0.5, -5, 1]})
    assert judged.values == pytest.approx([0.5, -3, 1, 6, -2]) and study.goal.fit.sigma == "known"


@pytest.mark.parametrize(
    ("estimate", "texts"),
    [
        ((53.6812, 45.123, 63.87), ("53.7", "45.1 to 63.9")),
        ((3.149e-5, 2.91e-5, 3.4e-5), ("3.15e-05", "2.91e-05 to 3.40e-05")),
        ((1009.3, 3.21, 31234), ("1010", "3.2 to 31000")),
        ((0.004, -0.2112, 0.22), ("0", "-0.21 to 0.22")),
        ((2.5, None, None), ("2.5", "no limit")),
        ((2.5, 2.5, 2.5), ("2.5", "2.5 to 2.5")),
    ],
)
def test_values_are_rounded_to_what_is_known(estimate, texts):
    shown = cells(Estimate(*estimate))
    assert (float(shown[0]), shown[1]) == (pytest.approx(float(texts[0]), rel=0.02), texts[1])


@pytest.mark.slow
def test_the_manuals_study_prints_what_its_page_shows(tmp_path):
    save_files((ROOT / "docs/calibration.md").read_text(encoding="utf-8"), tmp_path)
    page = (ROOT / "docs/uncertainty.md").read_text(encoding="utf-8")
    (tmp_path / "study.yaml").write_text(blocks(page, "yaml")[0] + "cluster: {host: 127.0.0.1}\n")
    printed = iter(call("run", tmp_path / "study.yaml").out.partition("With 95% intervals:")[2].split())
    for word in blocks(page, "text")[0].partition(":")[2].split():
        assert next(printed) == word if word.isalpha() else float(next(printed)) == pytest.approx(float(word), 0.003)
