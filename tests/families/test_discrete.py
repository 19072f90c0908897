import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, gammaln, log_softmax, logsumexp, softmax

from dprob_mcmc.families import rising
from dprob_mcmc.families.beta_binomial import BetaBinomial
from dprob_mcmc.families.binomial import Binomial
from dprob_mcmc.families.conway_maxwell import ConwayMaxwell
from dprob_mcmc.families.generalised_poisson import GeneralisedPoisson
from dprob_mcmc.families.links import LINKS
from dprob_mcmc.families.negative_binomial import NegativeBinomial
from dprob_mcmc.families.poisson import Poisson
from dprob_mcmc.families.summation import pooled
from dprob_mcmc.families.uncertain import Means, Uncertainties
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.families.zero_inflated import ZeroInflated


class Inflated:
    def __init__(self, inner, chance):
        self.inner, self.chance = inner, chance

    def logpmf(self, y):
        return np.log((1 - self.chance) * self.inner.pmf(y) + self.chance * (y == 0))


class Deflated:
    def __init__(self, inner, kept):
        self.inner, self.kept = inner, kept

    def pmf(self, y):
        total = 1 - (1 - self.kept) * self.inner.pmf(0)
        return self.inner.pmf(y) * np.where(y, 1, self.kept) / total

    def logpmf(self, y):
        return np.log(self.pmf(y))


class Powered:
    """SciPy's chances to a power, tilted to keep their mean, over the whole support."""

    def __init__(self, plain, power):
        y = np.arange(np.nan_to_num(plain.support()[1], posinf=2000) + 1)
        logs, centred = power * plain.logpmf(y), y - plain.mean()
        tilt = optimize.brentq(lambda t: softmax(logs + t * y) @ centred, -200, 200, xtol=1e-14)
        self.logs = np.append(log_softmax(logs + tilt * y), -np.inf)

    def logpmf(self, y):
        return self.logs[np.minimum(y, len(self.logs) - 1).astype(int)]

    def pmf(self, y):
        return np.exp(self.logpmf(y))


class Consul(Powered):
    """Consul's formula with a soft floor under its level, scaled over the whole support."""

    def __init__(self, eta, log_sd):
        y, rate, pull = np.arange(20_000.0), np.exp(eta - log_sd), -np.expm1(-log_sd)
        level = rate + pull * y
        if pull < 0:
            level[2:] = -0.05 * pull * np.logaddexp(level[2:] / (-0.05 * pull), 1)
        logs = np.log(rate) + (y - 1) * np.log(np.abs(level)) - level - gammaln(y + 1)
        self.logs = np.append(log_softmax(logs), -np.inf)


def negative_binomial(eta, log_sd):
    size = np.exp(-2 * log_sd)
    return stats.nbinom(size, size / (size + np.exp(eta)))


def beta_binomial(eta, trials, log_sd):
    return stats.betabinom(trials, *(np.exp(-2 * log_sd) * expit([eta, -eta])))


CASES = {
    "logit": (Binomial(), lambda eta, n: stats.binom(n, expit(eta))),
    "probit": (Binomial(LINKS["probit"]), lambda eta, n: stats.binom(n, stats.norm.cdf(eta))),
    "cloglog": (Binomial(LINKS["cloglog"]), lambda e, n: stats.binom(n, stats.gumbel_l.cdf(e))),
    "beta": (BetaBinomial(overdispersion=-0.4), lambda e, n: beta_binomial(e, n, -0.4)),
    "faint beta": (BetaBinomial(overdispersion=-5.0), lambda e, n: beta_binomial(e, n, -5)),
    "poisson": (Poisson(), lambda eta, _: stats.poisson(np.exp(eta))),
    "wide": (NegativeBinomial(0.5), lambda eta, _: negative_binomial(eta, 0.5)),
    "narrow": (NegativeBinomial(-4.0), lambda eta, _: negative_binomial(eta, -4)),
    "zip": (ZeroInflated(Poisson(), 0.0), lambda e, _: Inflated(stats.poisson(np.exp(e)), 0.5)),
    "zinb": (
        ZeroInflated(NegativeBinomial(-1.0), 0.0),
        lambda eta, _: Inflated(negative_binomial(eta, -1), 0.5),
    ),
    "inflated beta": (
        ZeroInflated(BetaBinomial(overdispersion=-0.4), 0.0),
        lambda eta, n: Inflated(beta_binomial(eta, n, -0.4), 0.5),
    ),
    "cloglog beta": (
        BetaBinomial(LINKS["cloglog"], -0.4),
        lambda e, n: beta_binomial(np.log(np.expm1(np.exp(e))), n, -0.4),
    ),
    "powered": (ConwayMaxwell(Poisson(), 0.0), lambda e, _: Powered(stats.poisson(np.exp(e)), 2)),
    "very powered": (
        ConwayMaxwell(Poisson(), np.log(3)),
        lambda eta, _: Powered(stats.poisson(np.exp(eta)), 10),
    ),
    "powered probit": (
        ConwayMaxwell(Binomial(LINKS["probit"]), 0.0),
        lambda eta, n: Powered(stats.binom(n, stats.norm.cdf(eta)), 2),
    ),
    "deflated": (
        ZeroDeflated(ConwayMaxwell(Poisson(), 0.0), 0.0),
        lambda eta, _: Deflated(Powered(stats.poisson(np.exp(eta)), 2), np.exp(-1)),
    ),
    "generalised": (GeneralisedPoisson(0.6), lambda eta, _: Consul(eta, 0.6)),
    "generalised, narrow": (
        ZeroDeflated(GeneralisedPoisson(-0.3), 0.0),
        lambda eta, _: Deflated(Consul(eta, -0.3), np.exp(-1)),
    ),
    "hurdle": (
        ZeroInflated(ZeroDeflated(NegativeBinomial(-1.0), 3.0), 0.0),
        lambda eta, _: Inflated(Deflated(negative_binomial(eta, -1), np.exp(-np.exp(3))), 0.5),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("eta", [-2.0, 0.3, 1.5])
def test_a_family_agrees_with_scipy(name, eta):
    family, known = CASES[name]
    trials = 9.0 if family.is_bounded else 1.0
    y, at = np.arange(10.0), np.full(10, eta)

    def logs(shift):
        return known(eta + shift, int(trials)).logpmf(y)

    np.testing.assert_allclose(family.log_density(y, at, trials), logs(0), atol=1e-9)
    slope, curvature = family.derivatives(y, at, trials)
    # Five points at a spacing h are good to h^4 of the fifth and sixth derivatives.
    around = np.array([logs(shift) for shift in 5e-4 * np.arange(-2, 3)])
    np.testing.assert_allclose(slope, [1, -8, 0, 8, -1] @ around / (12 * 5e-4), atol=1e-4)
    np.testing.assert_allclose(curvature, [1, -16, 30, -16, 1] @ around / (12 * 25e-8), atol=1e-3)
    assert family.from_common(family.to_common(at)) == pytest.approx(at)
    assert (expit if family.is_bounded else np.exp)(family.to_common(at)) == pytest.approx(
        family.mean(at)
    )
    if family.has_coefficients:
        a, b, c = family.coefficients(at)
        rebuilt = a * y + b * trials + c * (y == 0) + family.log_excess(y)
        np.testing.assert_allclose(rebuilt, family.log_kernel(y, at, trials), atol=1e-10)
    draws = family.simulate(np.full(20_000, eta), np.full(20_000, trials), np.random.default_rng(0))
    mean, variance = trials * family.mean(at)[0], family.variance(at, trials)[0]
    assert abs(draws.mean() - mean) < 4.5 * np.sqrt(variance / 20_000)
    assert abs(draws.var() - variance) < 4.5 * ((draws - mean) ** 2).std() / np.sqrt(20_000)


@pytest.mark.parametrize("name", CASES)
def test_the_quadrature_is_the_sum_over_the_support(name):
    family, known = CASES[name]
    etas = np.array([-3.0, 0.2, 1.2]) if family.is_bounded else np.array([-3.0, 2.0, 6.5])
    trials = np.array([30_000.0, 150, 5000]) if family.is_bounded else np.ones(3)
    nodes, weights = family.quadrature(etas, trials)
    found = (weights * family.log_density(nodes, etas[:, None], trials[:, None])).sum(axis=1)
    for row, eta in enumerate(etas):
        y = np.arange(trials[row] + 1 if family.is_bounded else 100_000)
        with np.errstate(divide="ignore"):
            logs = known(eta, int(trials[row])).logpmf(y).clip(-700)
        assert found[row] == pytest.approx(np.exp(logs) @ logs, abs=1e-6)
        assert weights[row] @ nodes[row] ** 2 == pytest.approx(np.exp(logs) @ y**2, rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_no_far_predictor_makes_a_count_likely(name):
    family, y = CASES[name][0], np.full(4, 5.0)
    assert (family.log_density(y, np.array([-1e12, -200, 200, 1e12]), 9.0 * y) < -20).all()


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][0].auxiliary])
def test_auxiliary_parameters_may_differ_by_row(name):
    family, shifts = CASES[name][0], np.array([-0.5, 0.0, 0.4])
    eta, trials = np.array([0.3, -1, 2]), np.full(3, 9.0 if family.is_bounded else 1.0)

    def summary(own, rows):
        nodes, weights = own.quadrature(eta[rows], trials[rows])
        at = np.array([0.0, 2, 5])[rows], eta[rows], trials[rows]
        squares = (weights * nodes**2).sum(axis=1)
        return np.array([squares, own.log_density(*at), *own.derivatives(*at)])

    each = [summary(family.changed(lambda _, v, i=i: v + shifts[i]), [i]) for i in range(3)]
    found = summary(family.changed(lambda _, values: values + shifts), slice(None))
    np.testing.assert_allclose(found, np.hstack(each), rtol=1e-8)


@pytest.mark.parametrize("mean", [1e-9, 0.5, 1.0, 3.0, 7.99, 1e3, 1e6, 1e10])
@pytest.mark.parametrize("power", [1.0001, 4, 100])
def test_a_powered_count_keeps_its_mean_at_any_size(mean, power):
    family, eta = ConwayMaxwell(Poisson(), np.log(power - 1) / 2), np.log([mean])
    sd = np.sqrt(family.variance(eta, np.ones(1))[0])
    y = np.arange(max(np.floor(mean - 10 * sd) - 3, 0), mean + 10 * sd + 20)
    chances = np.exp(family.log_density(y, eta, np.ones(1)))
    rounding = 1e-9 + 2e-14 * mean * power  # of terms as large as y log y
    assert chances.sum() == pytest.approx(1, abs=rounding)
    assert chances @ (y - mean) == pytest.approx(0, abs=rounding * sd)
    if mean > 5 * power:
        assert sd**2 == pytest.approx(mean / power, rel=1 / mean + rounding)


@pytest.mark.parametrize("a", [0.01, 3.0, 999.0, 1001.0, 1e12])
def test_the_rising_factorial_keeps_its_digits(a):
    y, steps = np.array([0.0, 1, 7, 400]), np.arange(400)
    expected = [np.log1p(steps[: int(n)] / a).sum() for n in y]
    for size in (np.array(a), np.array([a])):  # the second takes the table
        np.testing.assert_allclose(rising.log_excess(size, y), expected, atol=1e-11)
    first, second = rising.log_slopes(np.array(a), y)
    shares = [a / (a + steps[: int(n)]) for n in y]
    np.testing.assert_allclose(first, [s.sum() for s in shares], atol=1e-10)
    np.testing.assert_allclose(second, [(s * (1 - s)).sum() for s in shares], atol=1e-10)


def test_pooled_points_give_a_smooth_sum_to_rounding():
    rng = np.random.default_rng(0)
    points, weights = rng.uniform(-3, 15, 5000), rng.uniform(size=5000)
    fewer, shares = pooled(points, weights)
    assert len(fewer) < 250
    assert shares @ gammaln(np.exp(fewer) + 1) == pytest.approx(
        weights @ gammaln(np.exp(points) + 1), rel=1e-13
    )


def test_a_mixture_of_links_has_the_interval_of_its_draws():
    rng, one = np.random.default_rng(0), np.ones(1)
    parts = [
        Uncertainties(Binomial(LINKS[link]), 0.5, eta * one, 0.4 * one)
        for link, eta in (("logit", -1.0), ("cloglog", 0.2))
    ]
    draws = np.hstack([part.family.mean(rng.normal(part.eta, 0.4, 50_000)) for part in parts])
    shares = (draws < Means(parts).interval(0.9)).mean(axis=1)
    np.testing.assert_allclose(shares, [0.05, 0.95], atol=4 * np.sqrt(0.05 * 0.95 / 100_000))
    assert logsumexp(
        Binomial(LINKS["cloglog"]).link.logs(np.array([-500.0, 500])), 0
    ) == pytest.approx(0)
