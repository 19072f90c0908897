"""The manual's translations of BAS's priors. Those are on the columns that are not always in."""

import numpy as np
import pandas as pd
from helpers import fixed, mixed, simulate
from scipy.special import beta

import dprob_mcmc as dp


def prior_of(idata):
    """Each model's, from its weight and its D-probability. Beside it is its number of columns."""
    table = dp.summary(idata)
    odds = table["weight"] / np.exp(table["log_dprob"])
    return odds / odds.sum(), table["rank"] - 1


def test_a_truncation_that_leaves_out_the_kept_terms():
    data, kept, most = simulate(lambda *x: x[0], 40, 6), ["a", "b"], 2
    prior, columns = prior_of(
        fixed(
            "y ~ .",
            data,
            always=kept,
            model_prior=("beta_binomial", 2, 3),
            max_terms=most + len(kept),
        )
    )
    size = columns - len(kept)
    assert size.value_counts().to_dict() == {0: 1, 1: 4, 2: 6}
    expected = beta(2 + size, 3 + 4 - size)
    np.testing.assert_allclose(prior, expected / expected.sum())


def test_a_bernoulli_prior_on_a_factors_columns():
    p = 0.2
    chances = {"a": p, "b": p, "f": p**2 / (p**2 + (1 - p) ** 2)}
    prior, columns = prior_of(fixed("y ~ .", mixed(), model_prior=("bernoulli", chances)))
    expected = p**columns * (1 - p) ** (4 - columns)
    np.testing.assert_allclose(prior, expected / expected.sum())


def test_columns_of_ones_own_enter_in_every_subset():
    data = pd.get_dummies(mixed(), drop_first=True, dtype=float).eval("ab = a * b")
    assert len(dp.summary(fixed("y ~ .", data))) == 2**5
