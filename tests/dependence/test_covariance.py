"""The sparse algebra of related rows, against dense matrices. Only rounding separates them."""

import numpy as np
import pandas as pd
import pytest
from helpers import fixed
from related import STRUCTURES, panel, written_out

from dprob_mcmc.dependence.covariance import Yardstick
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.dependence.resampling import resampled
from dprob_mcmc.dependence.space import SpaceField
from dprob_mcmc.dependence.sparse import SparsePattern
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.results.record import Result

DATA = panel()


def structure_of(name):
    effects, options = STRUCTURES[name]
    structure = Result.of(fixed(f"y ~ x{effects}", DATA, **options)).problem.data.structure
    return structure, structure.centre + np.random.default_rng(1).normal(
        0, 0.7, len(structure.centre)
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_sparse_factor_agrees_with_a_dense_one(seed):
    rng, size = np.random.default_rng(seed), 30
    places = [rng.integers(size, size=(40, 3)), np.arange(size)[:, None]]
    values = [rng.normal(size=table.shape) for table in places]
    rows = np.zeros((40, size))
    np.add.at(rows, (np.arange(40)[:, None], places[0]), values[0])
    matrix, right = rows.T @ rows + np.diag(values[1][:, 0] ** 2), rng.normal(size=(size, 2))
    factor, inverse = SparsePattern.of(places, size).factorised(values), np.linalg.inv(matrix)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.solve(right), inverse @ right, rtol=1e-7)
    np.testing.assert_allclose(
        factor.quadratic_forms(0, values[0]), np.diag(rows @ inverse @ rows.T)
    )


@pytest.mark.parametrize("name", STRUCTURES)
def test_a_covariance_is_the_one_that_its_estimates_describe(name):
    (structure, logs), root = structure_of(name), np.sqrt(DATA["w"].to_numpy())
    covariance = structure.covariance(logs, root)
    matrix = np.outer(root, root) * written_out(DATA, structure.estimates(logs), root**2)
    values, inverse = np.random.default_rng(0).normal(size=(len(DATA), 3)), np.linalg.inv(matrix)
    close = {"rtol": 1e-6, "atol": 1e-7}
    np.testing.assert_allclose(covariance.dense(), matrix, **close)
    np.testing.assert_allclose(covariance.times(values), matrix @ values, **close)
    np.testing.assert_allclose(covariance.solve(values), inverse @ values, **close)
    np.testing.assert_allclose(covariance.diagonal, matrix.diagonal(), **close)
    np.testing.assert_allclose(covariance.inverse_diagonal, inverse.diagonal(), **close)
    root_of_inverse = covariance.whitened(np.eye(len(DATA)))
    np.testing.assert_allclose(root_of_inverse, root_of_inverse.T, atol=1e-7)
    np.testing.assert_allclose(
        root_of_inverse @ matrix @ root_of_inverse, np.eye(len(DATA)), atol=1e-4
    )
    assert covariance.log_det == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-6)
    other = structure.covariance(structure.centre, root)
    # The trace is a difference quotient, whose error is under a part in 10,000.
    trace = Yardstick.of(covariance, structure.layout).trace(other)
    assert trace == pytest.approx(np.trace(inverse @ other.dense()), rel=1e-4)


def test_vecchias_approximation_loses_little_of_a_field_over_many_places():
    places = np.random.default_rng(0).uniform(size=(300, 2))
    field = SpaceField(pd.DataFrame(places, columns=["east", "north"]), ["east", "north"], True)
    structure, logs = Structure((field,), 300), np.log([2.0, 0.2])
    exact = 0.8 * np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 0.2) + 0.2 * np.eye(
        300
    )
    ratio = np.linalg.solve(structure.covariance(logs, np.ones(300)).dense(), exact)
    assert (np.trace(ratio) - 300 - np.linalg.slogdet(ratio)[1]) / 2 < 0.5  # nats, in all the rows


@pytest.mark.parametrize("name", ["intercepts", "slopes", "series"])
def test_replicates_have_the_observed_estimates(name):
    structure, root = structure_of(name)[0], np.ones(len(DATA))
    span = np.linalg.qr(np.column_stack([root, DATA["x"]]))[0]
    fit = GeneralisedLeastSquares.fit(structure, root, span, DATA["y"].to_numpy())
    innovations = resampled(fit, 20, np.random.default_rng(0))
    assert np.abs(np.corrcoef(fit.observed, innovations.T)[0, 1:]).max() < 0.6
    responses = fit.covariance.times(innovations).T
    losses = []
    for response in responses:
        again = GeneralisedLeastSquares.fit(structure, root, span, response, fit.logs)
        losses.append(again.log_posterior(again.logs) - again.log_posterior(fit.logs))
    # Plain replicates would lose half a nat for each parameter.
    assert np.median(losses) < 0.01
