import re
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pytest

from rsdist.cli.display.summary import result
from rsdist.controller.view import view_study
from rsdist.report.page import failure_groups, render
from rsdist.report.timeline import TimeAxis
from tests.commands import call, search, study_of
from tests.marks import slow_after
from tests.report.browser import FLAGS

MARKUP = "</code><script>document.title='taken'</script><img src=x> & {{ 6 * 7 }}"
WORKER = "$\\x$</text><u>"
X = {"x": "start: 1, min: -5, max: 5"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pictures, self.text = set(), [], {}, ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.pictures[self._section] = 0
        if tag == "svg":
            self.pictures[self._section] += 1

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """A resumed study with a fit, a constraint, an active bound and failures, and markup wherever text can be."""
    calls = []

    def simulator(a, b):
        calls.append(a)
        if len(calls) in (4, 6, 9):
            return "timed out" if len(calls) == 9 else f"line {len(calls)}: {MARKUP}"
        return {"v": a * np.exp(b * np.arange(3)), "f": a * b}

    parameters = {"a": "start: 1, min: 0.1, max: 10, scale: log", "b": "start: 0, min: -1, max: 0.6"}
    goal = "least_squares: [v - d, f - 1]\nconstraints: [f<9]\ndata: {d: [2, 4, 8], hours: [0, 1, 2]}"
    outputs = "{v: {after: v, line: 1, rows: 3}, f: {after: f}}"
    study = study_of(tmp_path_factory.mktemp("page") / "<u>folder", parameters, goal, outputs)
    search(study, simulator, 10, WORKER)
    search(study, simulator, 30, "second")
    assert call("report", study.path).code == 0
    return study


def assert_complete_and_inert(page):
    expected = {"convergence": 2, "best": 0, "fit": 2, "constraints": 1, "optimum": 0, "parameters": 2, "workers": 1}
    assert page.pictures == expected | {"intervals": 0, "failures": 0}
    assert not {"script", "img", "u", "link", "iframe"} & page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    for text in (MARKUP, WORKER, "<u>folder/study.yaml - rsdist", "f<9", "at its max", "hours"):
        assert text in page.text


def test_the_page_has_every_part_needs_no_network_and_keeps_text_as_text(calibration):
    html = calibration.path.with_suffix(".report.html").read_text()
    assert_complete_and_inert(Page(html))
    assert not re.search(r"https?:|@import|url\((?!#)", html)


@pytest.mark.slow
@pytest.mark.needs("chromium")
def test_in_a_real_browser(calibration, tmp_path):
    flags = [*FLAGS, "--enable-logging=stderr", "--window-size=1200,2600", "--dump-dom"]
    files = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    command = ["chromium", *flags, *files, calibration.path.with_suffix(".report.html").as_uri()]
    browser = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert_complete_and_inert(Page(browser.stdout))
    assert ":CONSOLE" not in browser.stderr  # where it reports a broken picture, or a request that it refused
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3] * 255
    in_line_colour = (abs(pixels - (0x1D, 0x5F, 0xB4)).max(axis=2) < 12)[200:560]
    assert in_line_colour[:, :600].sum() > 200 and in_line_colour[:, 600:].sum() > 200  # both convergence plots


@pytest.mark.slow
def test_failures_are_grouped_whatever_their_numbers(calibration):
    groups = failure_groups(view_study(calibration))
    assert [[each.run.number for each in group] for group in groups] == [[4, 6], [9]]
    assert "<td>0004, 0006" in render(view_study(calibration))


def test_the_clock_leaves_out_the_pause_between_sessions(calibration):
    view = view_study(calibration)
    first, second = view.store.contents.sessions
    clock = TimeAxis(view)
    assert second.began > first.ended and clock.resumptions == [pytest.approx(first.ended - first.began, abs=2e-3)]
    finishes = [clock.finish_of(run) for run in view.store.contents.runs.values()]
    assert finishes[9] <= clock.resumptions[0] <= finishes[10] and finishes[-1] <= clock.end
    assert clock.end == pytest.approx(view.status.seconds, abs=4e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "text"),
    slow_after(
        3,
        [
            ("", "Not run yet"),
            ("1,NaN", "no feasible run"),
            ("1,20\n2,30", "No run is feasible"),
            ("1,0", "too few"),
            ("1,5\n2,5\n3,5\n4,5\n0,5", "Convergence"),
            ("1,-1.7e308\n2,1.7e308\n3,5e-324\n1e300,1\n0,0", "Convergence"),
            ("1,1e-300\n2,1e300\n3,0\n4,1", "Convergence"),
        ],
    ),
)
def test_any_store_gives_a_page(tmp_path, rows, text):
    study = study_of(tmp_path, X, "minimize: f\nconstraints: [f <= 10]")
    (tmp_path / "runs.csv").write_text(f"x,f\n{rows}\n")
    assert call("import", study.path, tmp_path / "runs.csv").code == 0
    html = render(view_study(study))
    assert text in Page(html).text and not re.search(r"\b(nan|inf)\b", html)


def test_under_noise_the_page_and_the_summary_recommend_the_models_best_run(tmp_path):
    rng = np.random.default_rng(0)
    study = study_of(tmp_path, X, "minimize: f")
    view = search(study, lambda x: {"f": 3 + (x - 2) ** 2 + rng.normal(0, 0.2)})
    # Which run is the luckiest depends on the search's path, so choose another for the estimate.
    other = next(run for run in view.store.contents.runs.values() if run.number != view.status.best.run)
    estimate = replace(
        view.status.estimate, run=other.number, parameters=other.parameters, objective=3.0123, error=0.05
    )
    view = replace(view, status=replace(view.status, estimate=estimate))
    assert result(study, view.status, view)[-1] == "Its directory: none; it was imported, or not kept"
    directory = view.store.directory(other.number)
    directory.mkdir(parents=True)
    assert result(study, view.status, view)[-1] == f"Its directory: {directory}"
    html = render(view)
    assert re.search(r'class="tiles">\s*<div><b>([^<]*)', html)[1] == "3.012 +/- 0.05"
    assert f"The best run by the model {directory}" in Page(html).text
