"""The printed advice is pasted back into `check`, which must then find the fault gone."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.results.record import Result

ROWS, RNG = 200, np.random.default_rng(0)
X, Z = RNG.uniform(-1, 1, (2, ROWS))
EVEN, OTHER = (RNG.permuted(np.tile(np.arange(ROWS), (2, 1)), axis=1) + 0.5) / ROWS
MEAN, SIZE = np.exp(1.5 + X / 2), np.exp(0.5 - 3 * X)
POISSON, WIDE = {"family": "poisson"}, {"family": "negative_binomial"}
POSITIVE = stats.poisson(MEAN / 3).isf(EVEN * -np.expm1(-MEAN / 3))


@pytest.mark.parametrize(
    ("fault", "y", "noise", "wanted"),
    [
        ("spread", X + np.exp(Z) * stats.norm.ppf(EVEN), {}, 'spread="z"'),
        ("shape", X + stats.t(2.5).ppf(EVEN), {}, "student_t"),
        ("shape", stats.beta(1.5 * expit(X / 2), 1.5 * expit(-X / 2)).ppf(EVEN), {}, "beta"),
        ("dispersion", stats.nbinom(2, 2 / (2 + MEAN)).ppf(EVEN), POISSON, "negative_binomial"),
        ("dispersion", stats.binom(np.round(2 * MEAN), 0.5).ppf(EVEN), POISSON, "generalised_"),
        ("dispersion", stats.nbinom(1 / SIZE, 1 / (1 + SIZE * MEAN)).ppf(EVEN), WIDE, 'spread="x"'),
        ("zeros", stats.poisson(MEAN).ppf(EVEN) * (OTHER > 0.2), POISSON, "zero_inflated=True"),
        (
            "zeros",
            stats.poisson(MEAN).ppf(EVEN) * (expit(3 * X - 1) < OTHER),
            POISSON | {"zero_inflated": True},
            'zero_inflated="x"',
        ),
        ("zeros", POSITIVE, POISSON, "truncated=True"),
        ("zeros", POSITIVE * (OTHER > 0.03), POISSON, "hurdle=True"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_that_is_followed_removes_the_fault(fault, y, noise, wanted):
    data = pd.DataFrame({"x": X, "z": Z, "y": y})

    def checked(**arguments):
        return Result.of(dp.check(dp.GLM("y ~ x + z", **arguments), data, random_seed=0, cores=1))

    advice = verdict_on(checked(**noise), 1).advice()[fault]
    assert wanted in advice
    given = re.search(r"GLM\(\.{3}, (.*?)\)\. ", advice)[1]
    changes = eval(f"dict({given})")
    assert verdict_on(checked(**noise | changes), 1).case.p_values[fault] > 0.05
