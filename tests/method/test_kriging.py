import numpy as np
import pytest

from rsdist.method.arrays import MANY_OUTPUTS
from rsdist.method.models.kernels import RadialKernel
from rsdist.method.models.kriging import Factorization, Kriging
from rsdist.method.models.likelihood import fit_radial
from rsdist.method.models.noise import digit_spacing
from rsdist.method.models.pairs import Pairs
from rsdist.method.models.taylor import TERM_DEGREES, TaylorKernel, term_matrices
from rsdist.method.models.taylor_fit import fit_taylor
from rsdist.method.models.warp import Warp
from rsdist.method.settings import RADIAL_KERNELS, settings_for

KERNELS = (*RADIAL_KERNELS, "taylor", "pairs")


def make_kernel(name, n, rng):
    if name == "taylor":
        return TaylorKernel(rng.uniform(0.1, 1, len(TERM_DEGREES)), rng.standard_normal((n, n)) / np.sqrt(n))
    if name == "pairs":
        pairs = Pairs(np.zeros((1, n)), rng.standard_normal((n, n)) / np.sqrt(n), rng.random(n * (n - 1) // 2))
        return pairs.kernel(rng.uniform(0.1, 1, len(TERM_DEGREES)))
    return RadialKernel(name, rng.uniform(0.5, 1, n) * (0.05 if name == "linear" else 1))


def make_model(name, n, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (2 * n + 3, n))
    values = np.column_stack([np.sin(2 * points).sum(axis=1), np.exp(points[:, 0] * points[:, -1])])
    kernel = make_kernel(name, n, rng)
    return Kriging(kernel, [Factorization(points, kernel.matrix(points, points))], values), values, rng


@pytest.mark.parametrize("count", [7, 40])
def test_very_many_outputs_are_predicted_as_each_would_be_among_few(count):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(count, 2)) * np.geomspace(1e-4, 1, count)[:, None]  # as a search leaves them
    times = np.linspace(0.1, 3, MANY_OUTPUTS + 1)
    values = np.expm1(points[:, :1] * times) + np.sin(points[:, 1:] * times)
    kernel, targets = make_kernel("taylor", 2, rng), rng.normal(0, 0.01, (4, 2))
    factorizations = [Factorization(points, kernel.matrix(points, points) + 1e-20 * np.eye(count))]
    many, few = Kriging(kernel, factorizations, values), Kriging(kernel, factorizations, values[:, ::100])
    weights = np.zeros(len(times))
    weights[::100] = rng.normal(size=len(few.groups))
    np.testing.assert_allclose(many.predict(targets)[:, ::100], few.predict(targets), atol=1e-9)
    np.testing.assert_allclose(many.jacobian(targets[0])[:, ::100], few.jacobian(targets[0]), atol=1e-7)
    np.testing.assert_allclose(many.hessian(targets[0], weights), few.hessian(targets[0], weights[::100]), rtol=1e-5)
    np.testing.assert_allclose(many.deviations[::100], few.deviations, rtol=1e-6)


def differences(function, u, step=1e-5):
    return np.array([(function(u + move) - function(u - move)) / (2 * step) for move in step * np.eye(len(u))])


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("name", KERNELS)
def test_each_kernel_interpolates_with_no_variance_left(name, n):
    for seed in range(5):
        model, values, rng = make_model(name, n, seed)
        np.testing.assert_allclose(model.predict(model.points), values, atol=1e-5)
        assert abs(model.covariances(model.points)[0]).max() < 1e-8
        assert model.covariances(rng.uniform(1.5, 2, (1, n)))[0][0, 0] > 1e-8


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("name", KERNELS)
def test_gradient_and_hessian_equal_finite_differences(name, n):
    for seed in range(5):
        model, _, rng = make_model(name, n, seed)
        u, weights = rng.uniform(-1, 1, n), rng.standard_normal(2)
        slopes = differences(lambda v, model=model: model.predict(v[None])[0], u)
        np.testing.assert_allclose(model.jacobian(u), slopes, rtol=1e-4, atol=1e-4)
        curvatures = differences(model.jacobian, u) @ weights
        np.testing.assert_allclose(model.hessian(u, weights), curvatures, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", KERNELS)
def test_predictor_and_variance_solve_the_papers_system(name):
    model, values, rng = make_model(name, 3, 0)
    points, target = model.points, rng.uniform(-1, 1, (1, 3))
    trend = np.column_stack([np.ones(len(points)), points])
    system = np.block([[model.kernel.matrix(points, points), trend], [trend.T, np.zeros((4, 4))]])
    right = np.concatenate([model.kernel.matrix(points, target)[:, 0], [1], target[0]])
    solution = np.linalg.solve(system, right)
    np.testing.assert_allclose(model.predict(target)[0], solution[: len(points)] @ values)
    assert model.covariances(target)[0][0, 0] == pytest.approx(
        model.kernel.matrix(target, target)[0, 0] - solution @ right
    )


def test_the_taylor_terms_add_up_to_its_kernel():
    rng = np.random.default_rng(0)
    weights, to_axes, points = rng.random(len(TERM_DEGREES)), rng.standard_normal((4, 4)), rng.standard_normal((9, 4))
    total = np.tensordot(weights, term_matrices(points, to_axes), 1)
    np.testing.assert_allclose(total, TaylorKernel(weights, to_axes).matrix(points, points))


@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_spline_term_is_positive_definite_and_predicts_as_the_cubic_kernel(n):
    for seed in range(5):
        cubic, values, rng = make_model("cubic", n, seed)
        points, targets = cubic.points, rng.uniform(-2, 2, (4, n))
        kernels = RadialKernel("cubic", np.ones(n)), TaylorKernel(np.eye(len(TERM_DEGREES))[-1], np.eye(n))
        plain, centred = (Kriging(k, [Factorization(points, k.matrix(points, points))], values) for k in kernels)
        assert np.linalg.eigvalsh(kernels[1].matrix(points, points)).min() > 0
        np.testing.assert_allclose(centred.predict(targets), plain.predict(targets), rtol=1e-6)
        np.testing.assert_allclose(centred.covariances(targets)[0], plain.covariances(targets)[0], atol=1e-7)


def test_the_precision_takes_values_to_coefficients():
    model, values, _ = make_model("taylor", 3, 0)
    factorization = Factorization(model.points, model.kernel.matrix(model.points, model.points))
    np.testing.assert_allclose(factorization.precision() @ values, factorization.coefficients(values)[0], atol=1e-10)


@pytest.mark.parametrize("theta", [(0.1, 0.1), (10, 10), (0.1, 10)])
def test_the_likelihood_recovers_theta_of_a_sampled_process(theta):
    rng = np.random.default_rng(0)
    points = rng.uniform(-2, 2, (60, 2))
    covariance = RadialKernel("gaussian", np.array(theta)).matrix(points, points) + 1e-13 * np.eye(60)
    values = np.linalg.cholesky(covariance) @ rng.standard_normal((60, 3))
    settings = settings_for("paper-v2", {"beta1": 0.01, "beta2": 100, "anisotropic": theta[0] != theta[1]})
    np.testing.assert_allclose(fit_radial(points, values, settings).kernel.theta, theta)


def fitted(function, n, count, warp=None):
    points = np.vstack([np.zeros(n), np.random.default_rng(0).uniform(-1, 1, (count - 1, n))])
    values = np.array([[function(u)] for u in points])
    fit = fit_taylor(points, values - values[0], np.eye(n), None, warp, 6)
    for _ in range(8):
        fit = fit_taylor(points, values - values[0], np.eye(n), fit.weights, warp and fit.warp, 2)
    return fit


def test_a_sum_of_quartics_is_learnt_from_fewer_runs_than_a_full_quartic_has_terms():
    def function(u):
        return ((u - 0.3) ** 4).sum()

    far = np.full((1, 6), 2.0)
    predicted = fitted(function, 6, 45).kriging.predict(far)[0, 0] + function(0 * far)
    assert predicted == pytest.approx(function(far), rel=1e-3)


@pytest.mark.parametrize("deviation", [0, 0.01])
def test_noise_is_found_where_there_is_some(deviation):
    rng = np.random.default_rng(1)
    fit = fitted(lambda u: u @ u + deviation * rng.standard_normal(), 2, 80)
    assert fit.kriging.noise[0] == pytest.approx(deviation, rel=0.3, abs=1e-6)


@pytest.mark.parametrize("fold", [0, 1])
def test_a_kink_is_found_where_there_is_one_and_not_taken_for_noise(fold):
    fit = fitted(lambda u: np.exp(u[0]) + u @ u + fold * abs(u[0] - 2 * u[1] + 0.1), 2, 40)
    assert (fit.nonsmooth, fit.noisy) == (bool(fold), False)


def test_the_last_printed_digit_is_found_under_any_scale_and_shift():
    rng = np.random.default_rng(0)
    for _ in range(50):
        values, factor = rng.uniform(3, 3.2, 30), 10 ** rng.uniform(-12, 12)
        assert digit_spacing(factor * values) == 0
        assert digit_spacing(factor * (values.round(3) - 7)) / factor == pytest.approx(1e-3 * lattice_step(values))


def lattice_step(values):
    return np.gcd.reduce(np.diff(np.unique((1000 * values).round().astype(int))[:5]))


def test_only_values_that_span_decades_are_warped():
    assert fitted(lambda u: np.exp(9 * u @ u), 2, 30, Warp()).warp.power < 0.1
    assert fitted(lambda u: u @ u + u[0], 2, 30, Warp()).warp.power == 1
