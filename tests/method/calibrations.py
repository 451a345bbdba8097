"""Calibrations with many parameters, and a plain batched Levenberg-Marquardt, which is the method of PEST.

Each problem has noisy observations, whose residuals are in units of the noise, and a weak pull towards the start.
A run is solved within 1 of the least sum of squares, which is less than the data can tell apart.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, solve_banded
from scipy.optimize import least_squares


def _with_noise(model, truth, share, seed, slopes=None):
    """The residuals. Their `jacobian` serves only to find the target."""
    clean = model(truth)
    noise = share * (abs(clean) + 0.1 * abs(clean).mean())
    observed = clean + noise * np.random.default_rng(seed).standard_normal(len(clean))

    def residuals(x):
        return np.concatenate([(model(x) - observed) / noise, x / 2])

    def jacobian(x):
        return np.vstack([slopes(x) / noise[:, None], np.eye(len(x)) / 2])

    residuals.jacobian = jacobian if slopes else "2-point"
    return residuals


def _smooth(n, seed):
    rng, place = np.random.default_rng(seed), np.linspace(0, 1, n)
    return sum(rng.normal(0, 0.9 / k) * np.sin(np.pi * k * place + rng.uniform(0, 6)) for k in range(1, 6))


def aquifer(n, seed=0):
    """Heads under four pumping tests, by the log conductivity of n zones in a row."""
    wells = np.zeros((2 * n - 1, 4))
    wells[(np.array([0.15, 0.4, 0.6, 0.85]) * 2 * n).astype(int), range(4)] = 1

    def heads(x):
        k = np.repeat(np.exp(x), 2)
        bands = np.array([np.r_[0, -k[1:-1]], k[:-1] + k[1:] + 5 / n**2, np.r_[-k[1:-1], 0]])
        return solve_banded((1, 1), bands, wells)[::2].ravel()

    return _with_noise(heads, _smooth(n, seed), 0.01, seed)


def reservoirs(n, seed=0, readings=20):
    """Outflows of n / 2 nonlinear reservoirs in a chain under storms, by each one's rate and share of the rain."""
    rain = np.random.default_rng(seed).exponential(1, 60) ** 2

    def flows(x):
        rates, shares, stored, gauged = 0.3 * np.exp(x[::2]), np.exp(0.5 * x[1::2]), np.ones(n // 2), []
        for amount in rain:
            out = stored * (1 - np.exp(-rates * np.sqrt(stored)))
            stored = stored - out + shares * amount + 0.5 * np.r_[0, out[:-1]]
            gauged.append(out[1::2])
        return np.ravel([gauged[each * len(rain) // readings] for each in range(readings)])

    return _with_noise(flows, _smooth(n, seed + 1), 0.02, seed)


def springs(n, seed=0):
    """The frequencies of a chain of masses, bare and with an added mass at two places, by its n log stiffnesses."""
    masses = [1 + 0.3 * n * (np.arange(n) == place) for place in (-1, n // 3, n - 1)]

    def bands(x, m):
        k = np.exp(x)
        return (k + np.r_[k[1:], 0]) / m, -k[1:] / np.sqrt(m[1:] * m[:-1])

    def frequencies(x):
        return np.sqrt([eigvalsh_tridiagonal(*bands(x, m), lapack_driver="sterf")[: n // 2] for m in masses]).ravel()

    def slopes(x):
        """A squared frequency changes with a log stiffness by twice the energy which that spring holds in the mode."""
        blocks = []
        for m in masses:
            squares, modes = eigh_tridiagonal(*bands(x, m))
            stretches = np.diff(modes[:, : n // 2].T / np.sqrt(m), prepend=0)
            blocks.append(np.exp(x) * stretches**2 / (2 * np.sqrt(squares[: n // 2, None])))
        return np.vstack(blocks)

    return _with_noise(frequencies, 0.5 * _smooth(n, seed + 2), 0.005, seed, slopes)


def target(residuals, n):
    return 2 * least_squares(residuals, np.zeros(n), residuals.jacobian, ftol=1e-6, max_nfev=40).cost + 1


def marquardt_rounds(residuals, n, workers, goal, cap):
    """Forward differences on all workers, then one round of up to 10 steps with different dampings."""
    x, rounds, damping = np.zeros(n), 0, 1e-2
    r, first = residuals(x), 1
    while rounds < cap:
        jacobian = np.array([residuals(x + step) - r for step in 1e-3 * np.eye(n)]).T / 1e-3
        rounds, first = rounds + -(-(n + first) // workers) + 1, 0
        normal = jacobian.T @ jacobian
        dampings = damping * np.logspace(-4, 2, min(workers, 10))
        steps = [-np.linalg.solve(normal + d * np.trace(normal) / n * np.eye(n), jacobian.T @ r) for d in dampings]
        tried = [residuals(np.clip(x + step, -4, 4)) for step in steps]
        best = int(np.argmin([t @ t for t in tried]))
        if tried[best] @ tried[best] < r @ r:
            x, r, damping = np.clip(x + steps[best], -4, 4), tried[best], dampings[best]
        else:
            damping *= 1e3
        if r @ r < goal:
            return rounds
    return cap
