import numpy as np
import pytest
from helpers import fixed, mixed
from scipy import stats

from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.results.record import Result
from dprob_mcmc.seams.rows import Rows, n_kl
from dprob_mcmc.seams.statistics import Statistics


@pytest.mark.parametrize("mean", ["constant", "linear", "zero"])
@pytest.mark.parametrize("g", [None, 5.0])
def test_the_closed_form_is_the_sum_over_rows(mean, g):
    result = Result.of(fixed("y ~ a * f + b", mixed(30), mean=mean, g=g))
    scores, (rows,) = result.scores(1), result.reference.rows([0])
    found = [n_kl(rows, result.problem.candidates.at_rows(m)) for m in scores["number"].to_numpy()]
    np.testing.assert_allclose(found, -scores["log_dprob"], atol=1e-7)  # the quadrature's error


@pytest.mark.parametrize("g", [None, 5.0])
def test_the_walk_is_the_sum_over_rows_under_any_continuous_reference(g):
    problem = Result.of(fixed("y ~ a * f + b", mixed(30), g=g)).problem
    rng, candidates = np.random.default_rng(0), problem.candidates
    weights, entropy = rng.dirichlet(np.ones(3), 30), rng.normal(size=30)
    mixture = Mixture(Normal(), weights, rng.normal(3, 1, (30, 3)), rng.uniform(0.2, 2, (30, 3)))
    variance = (weights * (mixture.centres**2 + mixture.scales**2)).sum(axis=1) - mixture.mean**2
    statistics = Statistics.from_rows(
        problem.geometry.basis, problem.data.y, mixture.mean, variance, entropy
    )
    ((models, walked),) = candidates.log_weights(statistics)
    expected = [[-n_kl(Rows(mixture, entropy), candidates.at_rows(model)) for model in models]]
    np.testing.assert_allclose(walked, expected, rtol=1e-10)
    np.testing.assert_allclose(candidates.log_dprob(models, statistics)[0], expected, rtol=1e-10)


@pytest.mark.parametrize(("family", "known"), [(Normal(), stats.norm()), (StudentT(6), stats.t(6))])
def test_a_family_agrees_with_scipy(family, known):
    values, (nodes, weights) = np.linspace(-9, 9, 7), family.quadrature()
    np.testing.assert_allclose(family.log_density(values), known.logpdf(values))
    np.testing.assert_allclose(family.cdf(values), known.cdf(values))
    assert family.quantile(0.9) == pytest.approx(known.ppf(0.9))
    assert weights @ nodes**2 == pytest.approx(known.var(), rel=1e-8)
