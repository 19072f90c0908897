"""The chains' coordinates, against densities whose answers are known."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from dprob_mcmc.sampling.coordinates import KNOTS, Coordinates
from dprob_mcmc.sampling.modes import Mode


def log_gamma(point):
    """The logs of independent Gamma(2, 1) variables."""
    return (2 * point - np.exp(point)).sum(), 2 - np.exp(point)


def walled(point):
    return (-np.inf, np.zeros(1)) if point[0] > 1.2 else log_gamma(point)


def two_humps(point):
    logs = -2 * (point[0] - np.array([0.7, -2.5])) ** 2
    slope = special.softmax(logs) @ (-4 * (point[0] - np.array([0.7, -2.5])))
    return special.logsumexp(logs), np.array([slope])


MODE = Mode(np.log([2.0]), np.array([[0.5]]), 0.0)


@pytest.mark.parametrize("density", [log_gamma, walled, two_humps])
def test_the_warp_keeps_the_mass_and_the_mean(density):
    coordinates, z = Coordinates.around(density, MODE), np.linspace(-25, 25, 4001)[:, None]
    points = coordinates.stretch(z)[0]
    assert (np.diff(points[:, 0]) > 0).all()
    warped = np.exp([coordinates.pull_back(density, at)[0] for at in z])
    for power in (0, 1):
        expected = integrate.quad(
            lambda x, k=power: x**k * np.exp(density(np.array([x]))[0]), -15, 5, points=[1.2]
        )[0]
        found = np.trapezoid(points[:, 0] ** power * warped, z[:, 0])
        # The trapezoid rule is off by up to half a cell at the wall, and is otherwise near exact.
        assert found == pytest.approx(expected, abs=5e-3 if density is walled else 1e-6)


def test_the_warp_makes_a_skewed_density_nearly_normal():
    scores = np.linspace(-2, 2, 9)
    points = Coordinates.around(log_gamma, MODE).stretch(scores[:, None])[0][:, 0]
    # The Laplace approximation alone is out by as much as 0.9 here.
    np.testing.assert_allclose(special.ndtri(stats.gamma.cdf(np.exp(points), 2)), scores, atol=0.15)


def test_a_correlated_normal_becomes_a_standard_one():
    root = np.random.default_rng(0).normal(size=(3, 3))
    mode = Mode(np.array([1.0, -2.0, 0.0]), root @ root.T, 0.0)

    def normal(point):
        return -mode.distance(point) / 2, np.linalg.solve(mode.covariance, mode.point - point)

    points = Coordinates.around(normal, mode).stretch(np.eye(3))[0]
    np.testing.assert_allclose(mode.distance(points), 1, atol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    root, z = rng.normal(size=(3, 3)), rng.normal(size=3)
    coordinates = Coordinates.around(
        log_gamma, Mode(np.full(3, 0.7), 0.3 * np.eye(3) + root @ root.T / 9, 0.0)
    )
    slopes = [
        (coordinates.pull_back(log_gamma, z + h)[0] - coordinates.pull_back(log_gamma, z - h)[0])
        / 2e-5
        for h in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(coordinates.pull_back(log_gamma, z)[1], slopes, atol=1e-7)


def test_a_ridge_that_narrows_away_from_the_mode_is_followed():
    """The ridge is y = x^2 / 2, and its height is a standard normal's. Past x = 0.7 it is over
    twice as sharp as at the mode, so that each of Newton's steps would end further from it."""

    def narrowing(point):
        x, gap = point[0], point[1] - point[0] ** 2 / 2
        precision = 1 + 2 * x**2
        slopes = [-x + precision * gap * x - 2 * x * gap**2, -precision * gap]
        return -(x**2 + precision * gap**2) / 2, np.array(slopes)

    coordinates = Coordinates.around(narrowing, Mode(np.zeros(2), np.eye(2), 0.0))
    # The profile is interpolated between places 0.8 apart, and ends 7 nats down.
    np.testing.assert_allclose(coordinates.quantiles[0], KNOTS, atol=0.1)
