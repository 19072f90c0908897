"""The study's rivals are what they claim to be."""

import numpy as np
import pytest
import statsmodels.api as sm
import weights_study as study
from helpers import script
from scipy import special, stats


def drawn(family):
    rng = np.random.default_rng(0)
    own, kind = study.DESIGNS["wave"](rng, 40), study.FAMILIES[family]
    return np.column_stack([np.ones(40), own.data]), kind.draw(rng, kind.mean(own.signal)), kind


@pytest.mark.parametrize(
    ("family", "theirs"), [("logistic", sm.families.Binomial()), ("poisson", sm.families.Poisson())]
)
def test_the_fits_and_the_left_out_densities_are_those_of_statsmodels(family, theirs):
    x, y, kind = drawn(family)
    fitted, peak, left_out = kind.fit(x, y)
    whole, constants = sm.GLM(y, x, theirs).fit(), special.gammaln(y + 1)
    np.testing.assert_allclose(fitted, whole.mu, rtol=1e-4)
    assert peak - constants.sum() == pytest.approx(whole.llf, abs=1e-5)
    mean = sm.GLM(y[1:], x[1:], theirs).fit().predict(x[:1])
    assert left_out[0] - constants[0] == pytest.approx(theirs.loglike(y[:1], mean), abs=1e-4)


def test_a_left_out_gaussian_row_has_its_prediction_intervals_density():
    x, y, kind = drawn("gaussian")
    new = sm.OLS(y[1:], x[1:]).fit().get_prediction(x[:1])
    expected = stats.t.logpdf(y[0], 39 - x.shape[1], new.predicted_mean, new.se_obs).item()
    assert kind.fit(x, y)[2][0] == pytest.approx(expected)


def test_stacking_gives_each_model_the_share_of_the_rows_that_only_it_predicts():
    log_densities = np.log(np.eye(3)[:, [0, 0, 0, 0, 0, 1, 1, 1, 2, 2]] + 1e-30)
    np.testing.assert_allclose(study.stacking(log_densities), [0.5, 0.3, 0.2], atol=1e-4)


def test_the_script_runs():
    flags = "--replications 2 --cores 1 --designs factorial --rows 40".split()
    assert "| poisson | factorial | 40 |" in script("studies/weights_study.py", *flags)
