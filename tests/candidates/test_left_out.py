"""Leave-one-out densities of the candidates that have only draws."""

import numpy as np
import pytest
from helpers import fixed, settings, simulate
from scipy import stats

import dprob_mcmc as dp
from dprob_mcmc.candidates.tabulation.model import Tabulation
from dprob_mcmc.candidates.tabulation.pareto import LARGEST_K, left_out
from dprob_mcmc.results.record import Result


def test_a_normal_mean_has_its_exact_leave_one_out_densities():
    rng = np.random.default_rng(0)
    y = rng.normal(size=30)
    found, shapes = left_out(stats.norm.logpdf(y, rng.normal(y.mean(), 30**-0.5, (4000, 1))))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    # A row's log density has a posterior sd of about |residual| / sqrt(30).
    errors = (np.abs(y - y.mean()) + 0.2) / np.sqrt(30 * 4000)
    assert (np.abs(found - exact) < 4.5 * errors).all() and np.nanmax(shapes) < 0.5


def test_rows_with_effects_of_their_own_have_the_pareto_k_of_their_leverage():
    """With a normal posterior, the weights' tail index is the row's leverage, here 0.9."""
    rng = np.random.default_rng(0)
    y = rng.normal(0, 10**0.5, 200)
    _, shapes = left_out(stats.norm.logpdf(y, rng.normal(0.9 * y, 0.9**0.5, (2000, 200))))
    assert LARGEST_K < np.median(shapes) < 0.95  # an estimate falls short of the limit


@pytest.mark.parametrize("draws", [20, 400])
def test_tied_draws_need_no_smoothing_unless_one_dominates(draws):
    two_values = np.resize(np.log([0.2, 0.3]), draws)
    found, shapes = left_out(np.c_[np.full(draws, -1.5), two_values, [-50, *two_values[1:]]])
    np.testing.assert_allclose(found[:2], [-1.5, np.log(0.24)])
    assert np.isnan(shapes[:2]).all() and shapes[2] > LARGEST_K


def test_a_row_that_fixes_a_parameter_is_named_and_its_k_is_saved(tmp_path):
    data = simulate(lambda a: 2 * a, rows=40).assign(alone=np.arange(40) == 7)
    candidates = {"plain": dp.Nonlinear("u + v * a"), "own": dp.Nonlinear("u + v * a + w * alone")}
    idata = fixed("y ~ a", data, candidates=candidates)
    (note,) = [text for text in settings(idata)["warnings"] if "Pareto" in text]
    assert "'own'" in note and "row 7" in note
    dp.save(idata, tmp_path / "r.nc")
    plain, own = map(Result.of(dp.load(tmp_path / "r.nc")).problem.candidates.at_rows, (0, 1))
    assert np.nanmax(plain.arrays.pareto_k) < LARGEST_K < own.arrays.pareto_k[7]
    earlier = {name: v for name, v in vars(own.arrays).items() if name != "pareto_k"}
    assert np.isnan(Tabulation.of(earlier).pareto_k).all()
