"""The intervals of a fit, against the textbook's, NIST's and the truth."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, least_squares
from scipy.stats import t as student

import rsdist
from rsdist.analysis.error_model import ErrorModel
from rsdist.analysis.results import Caveat
from rsdist.analysis.slopes import SlopeFit
from rsdist.analysis.uncertainty import uncertainty_of
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.status import State
from rsdist.simulator.outcome import Outcome
from rsdist.store.records import Run
from tests.analysis.fits import KINDS, T, Trial, correlated, decay, error_ratios, nist_fit
from tests.commands import study_of
from tests.marks import slow_after

LINE = np.column_stack([np.ones_like(T), T / 30])
NOISE = 0.1 * np.random.default_rng(2).standard_normal(100)
BOUNDS = [(0.5, 20), (1, 40), (0, 5), (0.2, 5)]


def line(noise, **arguments):
    return rsdist.minimize(lambda x: LINE @ (x - [1, 2]) - noise, [0.5, 0.5], **arguments)


def half_widths(result):
    return np.array([(high - low) / 2 for low, high in result.analysis.intervals.values()])


def rounded_product(p):
    return np.round(decay(T, *p), 2) - decay(T, 5, 8, 1) - NOISE


def test_a_straight_line_has_students_intervals_or_with_known_errors_the_normal_ones():
    unit_errors = np.sqrt(np.linalg.inv(LINE.T @ LINE).diagonal())
    result = line(NOISE)
    assert half_widths(result) == pytest.approx(student.ppf(0.975, 98) * np.sqrt(result.fun / 98) * unit_errors, 1e-3)
    assert result.analysis.caveats == line(10 * NOISE, sigma="known").analysis.caveats == ()
    for size in (1, 50):
        result = line(size * NOISE, sigma="known")
        assert half_widths(result) == pytest.approx(1.96 * unit_errors, rel=1e-3)
        assert result.analysis.caveats == (Caveat.CHI_SQUARE,)


def test_errors_change_the_intervals_and_not_the_best_point():
    errors = correlated(np.random.default_rng(0), T)
    plain, auto, forced = (line(errors, errors=each) for each in ("independent", "auto", "ar1"))
    assert np.array_equal(plain.x, auto.x) and auto.analysis.intervals == forced.analysis.intervals
    assert (half_widths(auto) > 2.5 * half_widths(plain)).all()
    assert Caveat.CORRELATION_IGNORED in plain.analysis.caveats and Caveat.CORRELATED_RESIDUALS in auto.analysis.caveats


def test_correlation_stays_within_its_vector():
    rng = np.random.default_rng(1)
    residuals = np.append(correlated(rng, np.zeros(2000)), 0.1 * rng.standard_normal(2000))
    means = np.kron(np.eye(2), np.full((2000, 1), 2000**-0.5))
    model = ErrorModel(residuals - means @ (means.T @ residuals), means, [2000, 2000], "auto", is_known=False)
    assert np.linalg.norm(model.root(means), axis=0) == pytest.approx([0.3, 0.1], rel=0.12)


def test_an_interval_is_uneven_on_a_log_scale_and_is_cut_at_a_bound():
    result = line(5 * NOISE, scale=["linear", "log"], bounds=[(0.99, 3), (0.1, 10)])
    (low, high), value = result.analysis.intervals["x1"], result.x[1]
    assert high / value == pytest.approx(value / low) and high - value > 1.1 * (value - low)
    assert result.analysis.intervals["x0"][0] == 0.99 < result.analysis.intervals["x0"][1] < 1.3


@pytest.mark.parametrize("loss", slow_after(1, ["huber", "cauchy"]))
def test_a_robust_loss_is_scipys(loss):
    errors = 10 * NOISE + 60 * (np.arange(100) % 20 == 3)
    result, expected = line(errors, loss=loss), least_squares(lambda x: LINE @ (x - [1, 2]) - errors, [1, 2], loss=loss)
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-3)
    assert (half_widths(result) < 1.5 * half_widths(line(10 * NOISE))).all()
    assert Caveat.LOSS_SCALE not in result.analysis.caveats
    assert Caveat.LOSS_SCALE in line(errors / 100, loss=loss).analysis.caveats


def test_wrong_arguments_of_a_fit_are_refused():
    with pytest.raises(ValueError, match=r"loss must be one of 'linear', 'huber', 'cauchy' \(it is 'l1'\)"):
        line(NOISE, loss="l1")
    with pytest.raises(ValueError, match="are for least squares"):
        rsdist.minimize(lambda x: x @ x, [1, 1], sigma="known")


def test_without_spare_residuals_only_known_errors_give_intervals():
    fits = [rsdist.minimize(lambda x: (x - [1, 2]) / 0.1, [0, 0], sigma=each) for each in ("estimated", "known")]
    assert fits[0].analysis.intervals == {} and Caveat.TOO_FEW_RESIDUALS in fits[0].analysis.caveats
    assert half_widths(fits[1]) == pytest.approx([0.196, 0.196], rel=1e-3)


def test_an_active_constraint_rules_intervals_out():
    analysis = line(NOISE, constraints=LinearConstraint([1, 1], ub=2.5)).analysis
    assert analysis.intervals == {} and Caveat.ACTIVE_CONSTRAINT in analysis.caveats


def test_slopes_come_from_near_runs_if_smooth_and_from_far_ones_if_rounded():
    offsets = np.random.default_rng(0).standard_normal((20, 2)) * np.geomspace(1e-4, 0.5, 20)[:, None]
    rates = np.random.default_rng(1).standard_normal((2, 30))
    exact = np.exp(offsets @ rates) - 1
    for changes, tolerance in ((exact, 1e-5), (exact.round(3), 0.03)):
        fit = SlopeFit.of(offsets, changes)
        error = np.linalg.norm(fit.slopes(changes) - rates.T)
        assert error < tolerance * np.linalg.norm(rates)
        assert error < 4 * np.linalg.norm(fit.spread) * np.sqrt(fit.variances(changes).sum())


def test_very_many_residuals_give_the_same_intervals_in_blocks_as_at_once(monkeypatch):
    t = np.linspace(0, 3, 12_345)
    measured = 2 * np.exp(-t) + 0.02 * (1 + t) * np.random.default_rng(0).standard_normal(len(t))

    def analysis():
        return rsdist.minimize(lambda x: x[0] * np.exp(-x[1] * t) - measured, [1.5, 0.8], max_evals=25).analysis

    in_blocks = analysis()
    monkeypatch.setattr("rsdist.analysis.slopes.by_columns", lambda function, values: function(values))
    for module in ("slopes", "error_model"):
        monkeypatch.setattr(f"rsdist.analysis.{module}.MANY_OUTPUTS", len(t))
    at_once = analysis()
    assert in_blocks.caveats == at_once.caveats and Caveat.UNEVEN_ERRORS in at_once.caveats
    for name in ("x0", "x1"):
        assert in_blocks.intervals[name] == pytest.approx(at_once.intervals[name], rel=1e-9)


@pytest.mark.slow
def test_rounding_does_not_pass_for_knowledge_and_the_batch_stays_within_the_budget():
    result = rsdist.minimize(rounded_product, [3, 5, 0.5, 1], bounds=BOUNDS)
    a, tau, _, b = result.analysis.sensitivities.values()
    assert a.determination == b.determination == "compensated" and tau.standard_error == pytest.approx(0.17, rel=0.06)
    assert result.analysis.intervals["x0"] == (None, None) and Caveat.UNDETERMINED in result.analysis.caveats
    assert "8 of the calls came after the search" in result.message
    for spare, spent in ((7, 4), (3, 0)):
        short = rsdist.minimize(rounded_product, [3, 5, 0.5, 1], bounds=BOUNDS, max_evals=result.nfev - 8 + spare)
        assert short.nfev == result.nfev - 8 + spent and short.analysis.intervals["x0"] == (None, None)


@pytest.mark.slow
def test_a_stored_fit_gets_no_second_batch(tmp_path):
    first, again = (rsdist.minimize(rounded_product, [3, 5, 0.5, 1], bounds=BOUNDS, store=tmp_path) for _ in range(2))
    assert again.nfev == again.reused == first.nfev and again.state == first.state == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "bounds", "wide"),
    [
        ("Nelson", 2, [(0.2, 26), (5e-10, 1e-3), (-0.577, -0.001)], ["x1"]),
        ("Nelson", 1, None, ["x1"]),
        ("Lanczos3", 2, None, []),
        ("MGH10", 2, None, []),
        ("Chwirut2", 1, None, []),
        ("Chwirut2", 2, None, []),
    ],
)
def test_nists_certified_errors_from_any_start(name, start, bounds, wide):
    result = nist_fit(name, start, bounds=bounds)
    assert error_ratios(name, result) == pytest.approx(1, rel=0.05)
    found = {name: row.determination for name, row in result.analysis.sensitivities.items()}
    assert found == {name: "wide" if name in wide else "determined" for name in found}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_most_intervals_hold_the_truth(kind):
    trials = [Trial(kind, seed) for seed in range(500, 512)]
    assert np.mean([list(each.holds_truth().values()) for each in trials]) >= 0.8
    curved = np.mean([Caveat.NONLINEAR in each.found.caveats for each in trials])
    assert curved >= 0.8 if kind == "a strongly curved model" else curved <= 0.5


@pytest.mark.slow
def test_500_parameters_with_priors_and_fewer_measurements(tmp_path):
    parameters = {"k": "size: 500, start: 0, min: -5, max: 5, prior: {mean: 0, sd: 1}"}
    study = study_of(tmp_path, parameters, "least_squares: [v]", "{v: {rows: 100}}")
    rng = np.random.default_rng(0)
    matrix, measured = rng.standard_normal((100, 500)), 22 * rng.standard_normal(100)
    covariance = np.linalg.inv(matrix.T @ matrix + np.eye(500))
    best = covariance @ matrix.T @ measured
    points = best + np.vstack([np.zeros(500), 0.1 * rng.standard_normal((560, 500))])
    runs = [
        Run(number, study.problem.encoding.decode(x), Outcome({"v": (matrix @ x - measured).tolist()}))
        for number, x in enumerate(points, 1)
    ]
    found = uncertainty_of(Evaluations(study.problem, runs), State.CONVERGED)
    widths = [each.high - each.low for each in found.parameters.values()]
    assert widths == pytest.approx(3.92 * np.sqrt(covariance.diagonal()), rel=0.01)


@pytest.mark.slow
def test_the_intervals_are_those_of_the_last_fidelity():
    def residuals(x, fidelity):
        return LINE @ (x - [1, 2]) * (0.7, 1)[fidelity] - NOISE

    result = rsdist.minimize(residuals, [0.5, 0.5], fidelities=[0.1, 1])
    assert half_widths(result) == pytest.approx(half_widths(line(NOISE)), rel=0.02)
