"""Chains that jump by a surrogate, which must leave the posterior as it is."""

from dataclasses import dataclass, replace
from functools import partial

import literal
import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma, logsumexp, polygamma, softmax

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.solver import Solver
from dprob_mcmc.responses.continuous import ContinuousResponse
from dprob_mcmc.sampling.exploration import learn_target, with_light_modes, with_modes_found
from dprob_mcmc.sampling.modes import Search, laplace, maximise
from dprob_mcmc.sampling.priors import Gamma, Priors
from dprob_mcmc.sampling.tries import Tries
from dprob_mcmc.support import compat

PRIORS = Priors(Gamma(2, 1), Gamma(2, 1))


@dataclass
class Power:
    """Under Gamma(2, 1) priors, each hyperparameter's posterior is Gamma(2 + power, 1)."""

    power: float
    largest_scale: float = 1e6

    def log_likelihood(self, point):
        return self.value_and_gradient(point)[0]

    def value_and_gradient(self, point, *, rough=False):
        return self.power * point.sum(), np.full(len(point), self.power)


@dataclass
class TwoModes(Power):
    """The posterior is two normals of different widths, with the masses 0.8 and 0.2."""

    centres = np.array([[1.0, 0.0], [-3.0, 1.0]])

    def value_and_gradient(self, point, *, rough=False):
        sds = np.array([[0.4], [0.1]])
        logs = np.log([0.8, 0.2]) + stats.norm.logpdf(point, self.centres, sds).sum(axis=1)
        prior, slope = PRIORS.value_and_gradient(point)
        return logsumexp(logs) - prior, softmax(logs) @ ((self.centres - point) / sds**2) - slope


def search_from(likelihood, starts, priors=PRIORS):
    peaks = [maximise(likelihood, priors, np.array(start))[0] for start in starts]
    return Search(priors, [laplace(likelihood, priors, peak) for peak in peaks])


def target_of(likelihood, starts, priors=PRIORS):
    return learn_target(likelihood, search_from(likelihood, starts, priors), 0, 1, False)


def run(target, draws, index=0, tune=40):
    chain, points, found = target.start(index, np.random.default_rng(index)), [], []
    for count in range(tune + draws):
        found.append(chain.advance(target, 0.8 if count < tune else None))
        points.append(np.hstack(list(chain.values(target).values())))
    points = target.regions[0].coordinates.line.at(np.array(points[tune:]))[0]
    return points, {name: np.array([own[name] for own in found[tune:]]) for name in found[0]}


@pytest.mark.parametrize(("size", "acceptance"), [(2, 0.9), (3, 0.4), (2, 0.1)])
def test_a_wrong_surrogate_leaves_the_posterior_right(size, acceptance):
    """The acceptance that it claims gives one or several jumps a draw, or else trajectories."""
    wrong = target_of(Power(4.0), [np.zeros(size)])
    regions = [replace(wrong.regions[0], acceptance=acceptance)]
    points, found = run(replace(wrong, likelihood=Power(3.0), regions=regions), 1500, tune=0)
    moments = np.column_stack([points.mean(axis=1), ((points - digamma(5)) ** 2).mean(axis=1)])
    errors = compat.diagnose("mcse", moments[None], "mean")
    assert 8 * errors[0] < digamma(6) - digamma(5)  # or the surrogate's own posterior would pass
    assert (abs(moments.mean(axis=0) - [digamma(5), polygamma(1, 5)]) < 4 * errors).all()
    np.testing.assert_allclose(found["lp"], (5 * points - np.exp(points)).sum(axis=1), atol=1e-9)
    assert 0.2 < found["refused"].mean() < 0.6
    assert (found["n_steps"] > 0).mean() == pytest.approx(1 if acceptance < 0.25 else 1 / 20, 0.1)


def test_a_chain_learns_in_its_warm_up_that_a_surrogate_is_useless():
    wrong = replace(target_of(Power(60.0), [np.zeros(2)]), likelihood=Power(3.0))
    assert wrong.acceptance > 0.8 and run(wrong, 20, tune=100)[1]["n_steps"].all()


def test_a_surrogate_knows_how_good_it_is_and_the_mass_of_its_region():
    target = target_of(Power(3.0), [np.zeros(3)])
    refused = run(target, 1000)[1]["refused"].mean()
    assert refused < 0.15 and refused == pytest.approx(1 - target.acceptance, abs=0.07)
    # Each axis integrates to Gamma(5) = 24, and the floor adds up to 0.15 / 0.85 of the whole.
    assert 0 < target.regions[0].log_mass - 3 * np.log(24) < 0.2


@pytest.mark.parametrize("claimed", [None, 3.0])
def test_each_of_two_modes_gets_its_mass_whatever_the_regions_claim(claimed):
    target = target_of(TwoModes(0), TwoModes.centres)
    if claimed:
        first, second = target.regions
        target = replace(target, regions=[first, replace(second, log_mass=claimed)])
    is_second = np.array([run(target, 2000, index)[0][:, 0] < -1.5 for index in range(2)])
    error = compat.diagnose("mcse", is_second[..., None] * 1.0, "mean")[0]
    assert error < 0.02 and is_second.mean() == pytest.approx(0.2, abs=4 * error)


def test_a_mode_in_which_a_chain_stuck_is_found_with_its_mass():
    likelihood = TwoModes(0)
    search = search_from(likelihood, TwoModes.centres[:1])
    points = np.random.default_rng(0).normal(TwoModes.centres[0], 0.4, (2, 30, 2))
    assert with_modes_found(likelihood, search, points, 1, False) is None
    points[1, 10:20] = [-2.9, 1.1]
    found = with_modes_found(likelihood, search, points, 1, False)
    np.testing.assert_allclose(found.shares, [0.8, 0.2], atol=0.01)  # Laplace's method is exact


def test_a_region_is_kept_when_another_mode_is_found_and_the_masses_stay_right():
    first = target_of(TwoModes(0), TwoModes.centres[:1]).regions
    search = search_from(TwoModes(0), TwoModes.centres)
    target = learn_target(TwoModes(0), search, 0, 1, False, known=first)
    assert target.regions[0].surrogate is first[0].surrogate
    masses = softmax([region.log_mass for region in target.regions])
    np.testing.assert_allclose(masses, [0.8, 0.2], atol=0.03)  # each has a floor of 0 to 0.15


def test_a_noisy_unbiased_correction_gives_the_corrected_posterior():
    def correction(point, rng):  # which raises the power by one
        return point.sum() + rng.normal(-0.125, 0.5)

    points = run(replace(target_of(Power(3.0), [np.zeros(2)]), correction=correction), 3000)[0]
    error = compat.diagnose("mcse", points.mean(axis=1)[None, :, None], "mean")[0]
    assert 8 * error < digamma(6) - digamma(5)
    assert points.mean() == pytest.approx(digamma(6), abs=4 * error)


def test_a_light_mode_at_one_short_bandwidth_is_found_before_the_chains_start(monkeypatch):
    monkeypatch.setattr(TwoModes, "centres", np.array([[1.0, 0.0], [-3.1, 0.2]]))
    search = with_light_modes(TwoModes(0), search_from(TwoModes(0), TwoModes.centres[:1]))
    np.testing.assert_allclose(search.shares, [0.8, 0.2], atol=0.01)


def test_fitted_tries_follow_two_lumps_and_are_drawn_from_their_own_density():
    rng, first = np.random.default_rng(0), Tries.standard(2)
    lumps = partial(stats.multivariate_normal.pdf, cov=0.2 * np.eye(2))
    points = first.draw(4000, rng)
    law = stats.multivariate_t(np.zeros(2), df=6)
    np.testing.assert_allclose(first.log_density(points), law.logpdf(points))
    weights = (lumps(points - 1.2) + lumps(points + 1.2)) / law.pdf(points)
    tries = first.fitted(points, weights / weights.sum(), rng)
    new = tries.draw(4000, rng)
    ratios = (lumps(new - 1.2) + lumps(new + 1.2)) / 2 / np.exp(tries.log_density(new))
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))
    assert ratios.std() < (weights / weights.mean()).std() / 2


def test_the_whole_sampler_passes_simulation_based_calibration():
    """Hyperparameters from the prior, data from them, and their ranks among the chain's draws."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 12)[:, None]
    priors, ranks = Priors(Gamma(3.0, 8.0), Gamma(3.0, 1.0)), []
    for index in range(120):
        width, scale = rng.gamma(3, [1 / 8, 1])
        covariance = literal.kernel(x, x, [width], scale) + np.eye(12)
        y = ContinuousResponse.of(rng.multivariate_normal(np.zeros(12), covariance))
        solver = Solver.build(Data(x, np.zeros(1, bool), y, "constant"))
        points = run(target_of(solver, [[-1.0, 1.0]], priors), 38, index, tune=5)[0][::2]
        truth = np.log([width, scale])
        values = [solver.log_likelihood(point) for point in points]
        ranks.append(
            [*(points < truth).sum(axis=0), np.less(values, solver.log_likelihood(truth)).sum()]
        )
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 5, minlength=4)).pvalue > 0.001
