"""Chains that steer by a surrogate, which must leave the posterior as it is."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from helpers import QUIET, simulate
from scipy.special import digamma, polygamma

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result
from dprob_mcmc.sampling import guided
from dprob_mcmc.sampling.chains import Sampling
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.modes import Mode
from dprob_mcmc.sampling.nuts import sample_chain
from dprob_mcmc.sampling.priors import Gamma, Priors
from dprob_mcmc.sampling.surrogate import Surrogate, Target
from dprob_mcmc.support import compat
from dprob_mcmc.support.progress import progress


@dataclass
class Power:
    """Under Gamma(2, 1) priors, each hyperparameter's posterior is Gamma(2 + power, 1)."""

    power: float
    largest_scale: float = 1e6
    gradients: int = 0

    def log_likelihood(self, point):
        return self.power * point.sum()

    def value_and_gradient(self, point, *, rough=False):
        self.gradients += 1
        return self.log_likelihood(point), np.full(len(point), self.power)


def run(surrogate, size=2, draws=300, is_brief=False):
    likelihood, priors = Power(3.0), Priors(Gamma(2, 1), Gamma(2, 1))
    mode = Mode(np.full(size, np.log(5)), np.eye(size) / 5, 0.0)
    plain = Target(Power(3.0), priors, True)
    target = replace(
        plain, likelihood=likelihood, shared=plain.coordinates(mode), surrogate=surrogate, trial=20
    )
    settings, rng = Sampling(draws, 100, 1, 0.8, "pymc"), np.random.default_rng(0)
    with progress("", 1, False) as meter:
        found, stats = sample_chain(target, mode, settings, rng, meter, is_brief)
    points = np.log(np.column_stack([found["bandwidth"], found["scale"]]))
    return points, stats, likelihood.gradients / draws


@pytest.mark.parametrize(("size", "is_brief"), [(2, False), (2, True), (3, False)])
def test_a_wrong_surrogate_leaves_the_posterior_right(monkeypatch, size, is_brief):
    monkeypatch.setattr(guided.Guide, "_passes", lambda *_: True)
    monkeypatch.setattr(guided, "_MANY_AXES", 2)  # so that three axes take two moves a draw
    points, stats, gradients = run(Power(4.0), size, 1200, is_brief)
    assert gradients < 0.6
    moments = np.column_stack([points.mean(axis=1), ((points - digamma(5)) ** 2).mean(axis=1)])
    errors = compat.diagnose("mcse", moments[None], "mean")
    assert 8 * errors[0] < digamma(6) - digamma(5)  # or the surrogate's own posterior would pass
    assert (abs(moments.mean(axis=0) - [digamma(5), polygamma(1, 5)]) < 4 * errors).all()
    np.testing.assert_allclose(stats["lp"], (5 * points - np.exp(points)).sum(axis=1), atol=1e-9)


def test_a_chain_keeps_a_good_surrogate_and_drops_a_poor_one():
    assert run(Power(3.1))[2] < 1 < run(Power(5.0))[2]


def test_on_a_rough_surrogate_few_draws_repeat_the_last():
    """Its error has a standard deviation of 0.53, so one move stands 2 Phi(-0.38) = 71% of the
    time. That would repeat 29% of the draws, and two moves repeat about 8%."""
    points, _, gradients = run(Power(3.8), draws=600)
    assert gradients < 1 and (np.diff(points[:, 0]) == 0).mean() < 0.2


def test_the_surrogate_follows_a_real_likelihood():
    data = simulate(lambda a, b, c: 2 * np.sin(4 * a) + b, 80, 3)
    idata = dp.fit("y ~ .", data, draws=100, tune=50, chains=1, random_seed=0, **QUIET)
    result, rng = Result.of(idata), np.random.default_rng(0)
    likelihood, points = result.reference.solver(), result.points
    priors = Priors(*(Gamma(*result.settings[f"{n}_prior"]) for n in ("bandwidth", "scale")))
    coordinates = Coordinates.around(
        lambda point: priors.log_posterior(likelihood, point),
        Mode(points.mean(axis=0), np.cov(points.T), 0.0),
    )
    surrogate = Surrogate.learn(likelihood, 0, coordinates, rng)
    exact = np.array([likelihood.log_likelihood(point) for point in points])
    errors = exact - [surrogate.value_and_gradient(point)[0] for point in points]
    assert errors.std() < 0.3 < exact.std() / 3
    for point in points[:3]:
        slopes = [
            surrogate.value_and_gradient(point + h)[0] - surrogate.value_and_gradient(point - h)[0]
            for h in 1e-4 * np.eye(4)
        ]
        found = surrogate.value_and_gradient(point)[1]
        np.testing.assert_allclose(found, np.array(slopes) / 2e-4, atol=1e-5)


def test_a_guided_and_searched_fit_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr("dprob_mcmc.reference.marginal._COSTLY_WORK", 0)
    data = simulate(lambda a, b: 2 * np.sin(4 * a), 40, 2)
    options = {"draws": 40, "tune": 80, "chains": 2, "random_seed": 0, "search": "stochastic"}
    one, two = (dp.fit("y ~ .", data, cores=cores, **options) for cores in (1, 2))
    for group in ("posterior", "dprob", "scores"):
        xr.testing.assert_equal(one[group], two[group])
