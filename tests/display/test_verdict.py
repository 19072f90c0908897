import re

import numpy as np
import pytest
from helpers import QUIET, eb, simulate

import dprob_mcmc as dp
from dprob_mcmc.checks.cost.widths import percent
from dprob_mcmc.checks.kinds import cost_of
from dprob_mcmc.display.verdict import verdict_on
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure


def sentences(data):
    idata = eb("y ~ a", data)
    dp.calibrate(idata, random_seed=0, **QUIET)
    return verdict_on(Result.of(idata), 1).sentences()


def test_a_misfit_is_given_in_the_responses_units_and_as_a_width():
    data = simulate(lambda a: 2 * a + np.sin(4 * np.pi * a), 600)
    which, whether, how_much, *_, finding = sentences(data.assign(y=100 * data["y"]))
    assert finding.startswith("Finding: a misfit that matters.")
    assert which.startswith("The best of 2 models is a, with")
    assert whether == (
        "It is not adequate (p = 0.005, the least that the test can give): "
        "it misses a pattern in the mean."
    )
    _, half, wider, _, lower, upper, error = map(float, re.findall(r"\d+(?:\.\d+)?", how_much))
    ratio = np.exp(dp.true_divergence(lambda a: np.sin(4 * np.pi * a), [0]))
    # At 600 rows the standard errors are about 3%, 2.5 points and 4.
    assert half == pytest.approx(164.5 * ratio, rel=0.1)
    assert lower < wider < upper
    assert wider == pytest.approx(100 * (ratio - 1), abs=7.5)
    assert error == pytest.approx(100 * np.sqrt(ratio**2 - 1), abs=12)


def test_a_true_model_is_charged_next_to_nothing_and_more_rows_narrow_what_may_hide():
    costs = []
    for rows in (50, 500):
        result = Result.of(eb("y ~ a", simulate(lambda a: 3 * a, rows)))
        costs.append(cost_of(result, result.model("a")).parts["total"])
        assert rows * costs[-1].estimate < 1.5 < rows * dp.summary(result)["kl"].iloc[0]
    assert costs[0].upper > 3 * costs[1].upper > 0
    assert "could still make its" in sentences(simulate(lambda a: 3 * a))[2]


def test_figures_are_short():
    assert [figure(v) for v in (0.012345, 7.96, 1234.5, 3.2e9)] == ["0.012", "8", "1200", "3.2e+09"]
    assert [percent(np.log(v)) for v in (1, 1.003, 1.18)] == ["0%", "0.3%", "18%"]
