import literal
import numpy as np
import pytest

from dprob_mcmc.reference.data import Data, resolutions
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.reference.process import Process, Weighted
from dprob_mcmc.responses.continuous import ContinuousResponse

POINT = np.log([0.6, 1.3, 1.7])


@pytest.fixture(params=["exact", "low rank"])
def weighted(request):
    rng = np.random.default_rng(0)
    x = np.column_stack([literal.unit(rng.uniform(size=90)), rng.integers(3, size=90)])
    sample = Data(
        x,
        np.array([False, True]),
        ContinuousResponse.of(np.sin(4 * x[:, 0]) + rng.normal(size=90)),
        "linear",
    )
    degrees = None if request.param == "exact" else choose_degrees(sample, POINT[None], 1e-11, 60)
    return Weighted(Process.build(sample, degrees), sample.y, rng.lognormal(size=90))


def dense(weighted, point):
    """The log likelihood, and the posterior mean and covariance at the rows."""
    sample, y, noise = weighted.process.data, weighted.response, np.diag(weighted.variance)
    k = literal.kernel(
        sample.unit, sample.unit, np.exp(point[:2]), np.exp(point[2]), sample.is_factor
    )
    t, inverse = literal.trend(sample.unit, "linear", sample.is_factor), np.linalg.inv(k + noise)
    inner = t.T @ inverse @ t
    p = inverse - inverse @ t @ np.linalg.solve(inner, t.T @ inverse)
    value = -(np.linalg.slogdet(k + noise)[1] + np.linalg.slogdet(inner)[1] + y @ p @ y) / 2
    return value, y - noise @ p @ y, noise - noise @ p @ noise


def test_the_likelihood_and_its_gradient_are_the_dense_ones(weighted):
    # The low rank leaves out a variance of 1e-11, and so a standard deviation of 3e-6.
    value, gradient = weighted.value_and_gradient(POINT)
    expected = dense(weighted, POINT + 0.3)[0] - dense(weighted, POINT)[0]
    assert weighted.value_and_gradient(POINT + 0.3)[0] - value == pytest.approx(expected, abs=1e-4)
    assert weighted.log_likelihood(POINT) == value
    steps = 1e-5 * np.eye(3)
    slopes = [(dense(weighted, POINT + h)[0] - dense(weighted, POINT - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)


def test_the_smoother_and_the_draws_follow_the_dense_posterior(weighted):
    _, mean, covariance = dense(weighted, POINT)
    smoother, process, variance = weighted.smoother(POINT), weighted.process, covariance.diagonal()
    np.testing.assert_allclose(smoother.mean(weighted.response), mean, atol=1e-5)
    np.testing.assert_allclose(smoother.leverage() * weighted.variance, variance, atol=1e-5)
    rng, root, count = np.random.default_rng(0), process.root(POINT), 2000
    parts = [weighted.draw(POINT, root, rng) for _ in range(count)]
    draws = np.array([process.at_rows(process.trend @ slopes + rest) for slopes, rest in parts])
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance / count)).max() < 4.5
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=4.5 * np.sqrt(2 / count))
    # At the fitted rows, a prediction is the draw itself, but for the nugget.
    found, left = process.extend(POINT, parts[0][1], process.data.unit)
    np.testing.assert_allclose(found, process.at_rows(parts[0][1]), atol=1e-4)
    assert left.max() < 1e-6


def test_only_repeated_values_stand_for_intervals():
    assert not resolutions(np.array([0.1, 0.25, 0.7])).any()
    tenths = np.array([0.1 + 0.2, 0.3, 0.4, 0.4, 0.5, 0.6])
    np.testing.assert_allclose(resolutions(tenths), [0.1, 0.1, 0.1, 0.1, 0, 0])
    assert resolutions(np.array([1.0, 2, 3, 999, 999]))[-1] == pytest.approx(2)
    logs = resolutions(np.log([1.0, 1, 2, 3, 9, 10, 10, 11]))
    np.testing.assert_allclose(logs[[0, 5]], np.log([2, 1.1]))
