"""The likelihood, its gradient and the Op, against literal formulas and finite differences."""

import pickle

import literal
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import fixed, mixed

import dprob_mcmc as dp
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.reference.kernels.low_rank import choose_degrees
from dprob_mcmc.reference.warps import Warp
from dprob_mcmc.responses.continuous import ContinuousResponse


def problem(seed):
    rng = np.random.default_rng(seed)
    rows, predictors = rng.integers(20, 130), rng.integers(1, 4)
    x, is_factor = literal.unit(rng.uniform(size=(rows, predictors))), np.arange(predictors) == 2
    x[:, is_factor] = rng.integers(3, size=(rows, 1))
    y = 2 + np.sin(3 * x[:, 0]) + rng.normal(size=rows)
    warps = {0: Warp.through(np.unique(x[:, 0]), 0.0, 0.1)} if seed % 4 == 1 else {}
    sample = Data(
        x, is_factor, ContinuousResponse.of(y), ("constant", "linear", "zero")[seed % 3], warps
    )
    return sample, rng.uniform(-1, 1, predictors + 1)


def both_references(sample, point, basis=None):
    degrees = choose_degrees(sample, point[None], 1e-10, 900)
    return Solver.build(sample, basis), Solver.build(sample, basis, degrees)


def literal_trend(sample):
    return literal.trend(sample.unit, sample.mean, sample.is_factor)


def literal_kernel(sample, point):
    return literal.kernel(
        sample.inputs, sample.inputs, np.exp(point[:-1]), np.exp(point[-1]), sample.is_factor
    )


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_and_gradient(seed):
    sample, point = problem(seed)

    columns = literal_trend(sample)
    # A flat prior's density depends on how the trend's columns are scaled.
    shift = np.linalg.slogdet(columns.T @ columns)[1] - np.log((sample.trend**2).sum(axis=0)).sum()

    def expected(at):
        k = literal_kernel(sample, at)
        return literal.log_likelihood(k, sample.y, columns) + shift / 2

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
    reference = Solver.build(sample)
    exact, rough = (reference.value_and_gradient(point, rough=flag) for flag in (False, True))
    assert rough[0] == exact[0]
    np.testing.assert_allclose(rough[1], exact[1], atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_residuals_and_projections(seed):
    sample, point = problem(seed)
    hat = literal.reference_hat(literal_kernel(sample, point), literal_trend(sample))
    columns, y = np.random.default_rng(seed).normal(size=(sample.rows, 3)), sample.y
    for reference in both_references(sample, point, columns):
        residual, diagonal, rss = reference.residuals(point)
        np.testing.assert_allclose(residual, y - hat @ y, atol=1e-5)
        np.testing.assert_allclose(diagonal, 1 - hat.diagonal(), atol=1e-5)
        mean, covariance = reference.projection(point)
        np.testing.assert_allclose(mean, columns.T @ (hat @ y - sample.offset), atol=1e-5)
        variance = rss / (reference.degrees_of_freedom - 2)
        np.testing.assert_allclose(covariance, variance * columns.T @ hat @ columns, atol=1e-5)


@pytest.mark.parametrize("seed", range(9))
def test_predictions_are_those_of_universal_kriging(seed):
    sample, point = problem(seed)
    fitted, new = sample.take(np.arange(5, sample.rows)), slice(5)
    k, t, y = literal_kernel(sample, point), literal_trend(sample), fitted.y
    system = np.block([[k[5:, 5:] + np.eye(len(y)), t[5:]], [t[5:].T, np.zeros((t.shape[1],) * 2)]])
    right = np.vstack([k[5:, new], t[new].T])
    weights = np.linalg.solve(system, right)
    mean, variance, _ = Solver.build(fitted).predict(point, sample.unit[new])
    np.testing.assert_allclose(mean, y @ weights[: len(y)], atol=1e-8)
    np.testing.assert_allclose(variance, k.diagonal()[new] - (weights * right).sum(0), atol=1e-8)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_divergences_under_a_linear_trend(approximation):
    data = mixed()
    idata = fixed("y ~ .", data, mean="linear", approximation=approximation, g=5)
    codes = np.unique(data["f"], return_inverse=True)[1]
    x, is_factor = np.column_stack([literal.unit(data[["a", "b"]].to_numpy()), codes]), [0, 0, 1]
    k, y = literal.kernel(x, x, 0.7, 2.0, is_factor), data["y"].to_numpy()
    hat = literal.reference_hat(k, literal.trend(x, "linear", is_factor))
    expected = literal.n_kl(hat, literal.candidate_hat(literal.trend(x[:, :1], "linear"), 5), y)
    found = [-dp.summary(idata, estimator).loc["a", "log_dprob"] for estimator in (1, 2)]
    # The low-rank kernel may leave out 0.05 of a noise variance.
    np.testing.assert_allclose(found, expected, atol=1e-8 if approximation == "exact" else 0.1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rank", [2, 6, 15])
def test_the_error_bounds_the_divergence_from_the_exact_distribution(seed, rank):
    sample, point = problem(seed)
    degrees = choose_degrees(sample, point[None], 0.0, rank)
    low = Solver.build(sample, np.eye(sample.rows), degrees)
    rotation = low.basis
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
