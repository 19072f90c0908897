"""`check` of PyMC and Bambi models."""

import bambi
import numpy as np
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from fitted import quick, table
from traces import exact_line, trace_of

import dprob_mcmc as dp

DATA = table().rename(columns={"a": "x"})


def _pymc():
    with pm.Model() as model:
        mean = pm.Flat("level") + pm.Flat("slope") * pm.Data("x", DATA["x"].to_numpy())
        pm.Normal("y", mean, pm.HalfFlat("sd"), observed=DATA["y"].to_numpy())
    return dp.Sampled(model, trace_of(exact_line(DATA, ["level", "slope", "sd"], 400))), DATA


def _bambi():
    trace = trace_of(exact_line(DATA, ["Intercept", "x", "sigma"], 400))
    return dp.Sampled(bambi.Model("y ~ x", DATA), trace), None


@pytest.mark.parametrize("make", [_pymc, _bambi])
def test_the_formula_is_found_and_the_effect_is_the_slope(make):
    sampled, data = make()
    effects, fit = dp.effects(quick(sampled, data)), smf.ols("y ~ x", DATA).fit()
    assert list(effects.index) == ["x"]
    # The mean of 256 draws is off by a sixteenth of the standard error.
    ends = effects.loc["x", ["model_lower", "model_upper"]]
    np.testing.assert_allclose(ends, fit.conf_int(0.1).loc["x"], atol=fit.bse["x"] / 4)
    with pytest.raises(dp.InputError, match="needs its trace"):
        dp.check(sampled.model, DATA)
