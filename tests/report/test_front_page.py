"""The report of a study with several objectives."""

import re

import numpy as np
import pytest

from rsdist.analysis.front import closest_objective, growth
from rsdist.controller.view import view_study
from rsdist.report.front_charts import suits_log_scale
from rsdist.report.page import render
from tests.commands import call, study_of
from tests.marks import slow_after
from tests.report.browser import chromium
from tests.report.test_page import Page

PARAMETERS = {"x": "min: 0, max: 1", "y": "min: 0, max: 1"}
OUTPUTS = "{a: {after: a}, b: {after: b}, c: {after: c}, d: {after: d}}"
GOALS = {2: "minimize: [a, b]", 3: "minimize: [a, b]\nmaximize: -c", 4: "minimize: [a, b, c, d]"}
CENTRES = "[...document.querySelectorAll('{}')].map(e => e.getBoundingClientRect()).map(r => [r.x + r.width / 2, r.y + r.height / 2])"  # noqa: E501
TIPS = "[...document.querySelectorAll('.mark span')].filter(e => e.checkVisibility()).map(e => e.innerText)"


def imported(folder, goal, rows):
    study = study_of(folder, PARAMETERS, goal, OUTPUTS)
    (folder / "runs.csv").write_text("x,y,a,b,c,d\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    assert call("import", study.path, folder / "runs.csv").code == 0
    return view_study(study)


def distances(folder, objectives):
    """Each objective is the distance from a place of its own."""
    points = np.random.default_rng(0).random((15, 2))
    values = np.linalg.norm(points[:, None] - [[0.1, 0.1], [0.9, 0.2], [0.5, 0.8], [0.1, 0.7]], axis=2)
    return imported(folder, GOALS[objectives] + "\nconstraints: [a <= 0.9]", np.hstack([points, values]))


@pytest.mark.slow
@pytest.mark.needs("chromium")
def test_in_a_real_browser_pointing_at_a_design_shows_its_values(tmp_path):
    with chromium(tmp_path / "profile") as browser:
        for objectives, pairs in ((2, 1), (3, 3)):
            view, path = distances(tmp_path / str(objectives), objectives), tmp_path / f"{objectives}.html"
            path.write_text(render(view))
            browser.open(path)
            knee = view.status.best
            assert browser.evaluate(TIPS) == []
            # Where Matplotlib has drawn the knee's diamond, which the marks know nothing of.
            diamonds = browser.evaluate(CENTRES.format('#front use[style*="#000000"]'))
            assert len(diamonds) == pairs
            for centre in diamonds:
                browser.point_at(*centre)
                (tip,) = browser.evaluate(TIPS)
                values = {name: float(value) for name, value in re.findall(r"(.+) = (.+)", tip)}
                assert tip.startswith(f"{knee.label}, knee")
                assert values == pytest.approx(knee.objectives | knee.parameters, rel=1e-4)
            browser.point_at(*diamonds[0], click=True)
            assert browser.evaluate("document.querySelector('tr:target').innerText").startswith(knee.label)
            assert [each["request"]["url"] for each in browser.received("Network.requestWillBeSent")] == [path.as_uri()]
            assert browser.received("Log.entryAdded") == []


@pytest.mark.slow
def test_four_objectives_have_a_chart_for_each_pair_and_a_row_for_each_design(tmp_path):
    view = distances(tmp_path, 4)
    page = Page(html := render(view))
    expected = {"front": 7, "along": 2, "designs": 0, "best": 0, "constraints": 1, "parameters": 2, "failures": 0}
    assert page.pictures == expected and "script" not in page.tags
    assert list(map(int, re.findall(r'<tr id="run-(\d+)"', html))) == [each.run for each in view.status.front]
    assert all(link.startswith("#") for link in page.links)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("pairs", "text"),
    slow_after(
        3,
        [
            ([], "0 designs"),
            ([("NaN", 1), (20, 1)], "No run is feasible"),
            ([(1, 1), (2, 2)], "1 design on"),
            ([(-1.7e308, 1.7e308), (5, -1.7e308), (5e-324, 0), (0, 1e300)], "1 design"),  # the others fail
            ([(-9e99, 9e99), (5, -9e99), (-1e99, 0), (-8e99, 1e99)], "4 designs"),
            ([(1e-9, 1e6), (1, 1), (2, 1e-3), (-1, 1e9), (3, 7)], "4 designs"),
        ],
    ),
)
def test_any_store_gives_a_page(tmp_path, pairs, text):
    rows = [(index / 10, 0, a, b, 0, 0) for index, (a, b) in enumerate(pairs)]
    html = render(imported(tmp_path, GOALS[2] + "\nconstraints: [a <= 10]", rows))
    assert text in Page(html).text and not re.search(r"\b(nan|inf)\b", html)


def test_the_hypervolume_grows_as_worked_out_by_hand(tmp_path):
    pairs = [("NaN", 0), (10, -200), (0, -100), (12, 500), (9, -200), (5, -150), (10, 0)]
    rows = [(index / 10, 0, a, b, 0, 0) for index, (a, b) in enumerate(pairs)]
    counts, volumes = growth(imported(tmp_path, "minimize: a\nmaximize: b\nconstraints: [a <= 11]", rows).evaluations)
    # The front is (0, -100) and (10, 0), which are (0, 1) and (1, 0) in its ranges; the corner is at (1.1, 1.1).
    assert counts.tolist() == list(range(1, 8))
    assert volumes == pytest.approx([0, 0, 0.11, 0.11, 0.11, 0.11, 0.21])


def test_an_objective_that_spans_decades_gets_a_log_scale_but_not_one_that_ends_near_0():
    spreads = np.geomspace(1, 1e4, 20), np.linspace(1e-9, 1, 20), np.linspace(1e-6, 1, 20) ** 4, np.arange(20.0)
    assert list(map(suits_log_scale, spreads)) == [True, False, False, False]


def test_a_parameter_is_plotted_against_the_objective_that_it_follows():
    objectives = np.random.default_rng(0).random((30, 3))
    assert [closest_objective(np.exp(-9 * each), objectives) for each in objectives.T] == [0, 1, 2]
