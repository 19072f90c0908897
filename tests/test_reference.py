"""The likelihood, its gradient and the Op, against literal formulas and finite differences."""

import pickle

import literal
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import mixed

import dprob_mcmc as dp
from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.reference.low_rank import choose_degrees
from dprob_mcmc.reference.posterior import Reference


def problem(seed):
    rng = np.random.default_rng(seed)
    rows, predictors = rng.integers(20, 130), rng.integers(1, 4)
    x, is_factor = literal.unit(rng.uniform(size=(rows, predictors))), np.arange(predictors) == 2
    x[:, is_factor] = rng.integers(3, size=(rows, 1))
    sample = Sample(x, is_factor, 2 + np.sin(3 * x[:, 0]) + rng.normal(size=rows), seed % 2 == 0)
    return sample, rng.uniform(-1, 1, predictors + 1)


def both_references(sample, point, basis=None):
    degrees = choose_degrees(sample, point[None], 1e-10, 900)
    return Reference.build(sample, basis), Reference.build(sample, basis, degrees)


def literal_kernel(sample, point):
    return literal.kernel(
        sample.inputs, sample.inputs, np.exp(point[:-1]), np.exp(point[-1]), sample.is_factor
    )


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_and_gradient(seed):
    sample, point = problem(seed)

    def expected(at):
        return literal.log_likelihood(
            literal_kernel(sample, at), sample.response, sample.constant_mean
        )

    # Central differences with this step are good to about 1e-7.
    slopes = [(expected(point + h) - expected(point - h)) / 2e-4 for h in 1e-4 * np.eye(len(point))]
    # A low-rank error variance of 1e-10 moves the likelihood by its square root.
    for reference, tolerance in zip(both_references(sample, point), (1e-6, 2e-5), strict=True):
        value, gradient = reference.value_and_gradient(point)
        assert value == pytest.approx(expected(point), abs=tolerance)
        np.testing.assert_allclose(gradient, slopes, atol=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_rough_gradient_keeps_the_exact_value(seed):
    sample, point = problem(seed)
    point[-1] = np.log(0.99e5 / sample.rows) / 2  # the largest scale at which it is used
    reference = Reference.build(sample)
    exact, rough = (reference.value_and_gradient(point, rough=flag) for flag in (False, True))
    assert rough[0] == exact[0]
    np.testing.assert_allclose(rough[1], exact[1], atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_residuals_and_projections(seed):
    sample, point = problem(seed)
    hat = literal.reference_hat(literal_kernel(sample, point), sample.constant_mean)
    columns, y = np.random.default_rng(seed).normal(size=(sample.rows, 3)), sample.response
    for reference in both_references(sample, point, columns):
        residual, diagonal, rss = reference.residuals(point)
        np.testing.assert_allclose(residual, y - hat @ y, atol=1e-5)
        np.testing.assert_allclose(diagonal, 1 - hat.diagonal(), atol=1e-5)
        mean, covariance = reference.projection(point)
        np.testing.assert_allclose(mean, columns.T @ (hat @ y - sample.offset), atol=1e-5)
        variance = rss / (reference.degrees_of_freedom - 2)
        np.testing.assert_allclose(covariance, variance * columns.T @ hat @ columns, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rank", [2, 6, 15])
def test_the_error_bounds_the_divergence_from_the_exact_distribution(seed, rank):
    sample, point = problem(seed)
    degrees = choose_degrees(sample, point[None], 0.0, rank)
    low = Reference.build(sample, np.eye(sample.rows), degrees)
    rotation = low.columns[:, 2:]
    kernel = low.kernel.covariance(point) - np.eye(len(rotation))
    approximate = rotation.T @ kernel @ rotation + np.eye(sample.rows)
    ratio = np.linalg.solve(approximate, literal_kernel(sample, point) + np.eye(sample.rows))
    divergence = (np.trace(ratio) - sample.rows - np.linalg.slogdet(ratio)[1]) / 2
    assert divergence <= low.kernel.error(point) / 2 + 1e-8


@pytest.mark.parametrize("mean", ["constant", "zero"])
def test_the_op_gives_value_and_gradient_from_one_node(mean):
    data = mixed(30)
    op = pickle.loads(pickle.dumps(dp.marginal_likelihood("y ~ a + b", data, mean=mean)))
    theta, at = pt.dvector(), np.array([0.4, 1.3, 2.0])
    value = op(theta[:2], theta[2])
    function = pytensor.function([theta], [value, pytensor.grad(value, theta)], mode="FAST_COMPILE")
    assert sum(isinstance(node.op, type(op)) for node in function.maker.fgraph.apply_nodes) == 1
    x = literal.unit(data[["a", "b"]].to_numpy())

    def expected(v):
        return literal.log_likelihood(
            literal.kernel(x, x, v[:2], v[2]), data["y"].to_numpy(), mean == "constant"
        )

    slopes = [(expected(at + h) - expected(at - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(np.hstack(function(at)), [expected(at), *slopes], atol=1e-6)
    assert function([1.0, 1.0, 1e30])[0] == function([-1.0, 1.0, 1.0])[0] == -np.inf
