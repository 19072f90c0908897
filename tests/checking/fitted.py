"""One table with a response of every kind, and statsmodels' fits to it."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dprob_mcmc as dp

F, L = sm.families, sm.families.links
QUIETLY = {"disp": 0, "maxiter": 500}


@cache
def _table(rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "a": rng.normal(size=rows),
            "b": rng.gamma(3, size=rows),
            "g": rng.choice(list("pqr"), rows),
            "s": rng.integers(12, size=rows),
            "t": rng.integers(2, 9, rows),
        },
        index=[f"id{row}" for row in range(rows)],
    )
    eta = 0.5 * data["a"] + 0.1 * data["b"] + 0.4 * (data["g"] == "q")
    chance = 1 / (1 + np.exp(-eta))
    data["y"] = eta + rng.normal(size=rows)
    data["grouped"] = data["y"] + rng.normal(size=12)[data["s"]]
    data["positive"] = rng.gamma(3, np.exp(eta) / 3)
    data["count"] = rng.poisson(np.exp(eta) * data["t"])
    data["wide"] = rng.poisson(3 * data["positive"])
    data["inflated"] = data["wide"] * (rng.random(rows) > 1 / (1 + np.exp(1 - data["a"])))
    data["event"] = rng.binomial(1, chance)
    data["label"] = np.where(data["event"], "sick", "well")
    data["events"] = rng.binomial(data["t"], chance)
    data["others"], data["share"] = data["t"] - data["events"], data["events"] / data["t"]
    return data


def table(rows=120):
    return _table(rows).copy()


def quick(model, data=None, **options):
    """A check whose reference takes no search."""
    with warnings.catch_warnings(action="ignore"):
        return dp.check(
            model, data, method="fixed", bandwidth=2, scale=0.5, cores=1, random_seed=0, **options
        )


def _arrays(data):
    return sm.add_constant(data[["a", "b"]])


def _gaps(data):
    return data.assign(a=data["a"].mask(np.arange(len(data)) % 17 == 3))


def _cube(values):
    return values**3


NATIVE = {
    "OLS": lambda d: smf.ols("y ~ a * g + np.log(b)", d).fit(),
    "OLS with gaps": lambda d: smf.ols("np.log(positive) ~ a + C(g, Sum)", _gaps(d)).fit(),
    "OLS of a subset": lambda d: smf.ols("y ~ a + I(a**2)", d, subset=d["t"] > 3).fit(),
    "OLS of arrays": lambda d: sm.OLS(d["y"].to_numpy(), _arrays(d).to_numpy()).fit(),
    "WLS": lambda d: smf.wls("y ~ a + b", d, weights=d["t"] / 3).fit(),
    "weighted normal GLM": lambda d: smf.glm("y ~ a", d, var_weights=d["t"]).fit(),
    "Logit": lambda d: smf.logit("event ~ a + g", _gaps(d)).fit(**QUIETLY),
    "Probit": lambda d: sm.Probit(d["event"], _arrays(d)).fit(**QUIETLY),
    "labels": lambda d: smf.glm("label ~ a", d, family=F.Binomial()).fit(),
    "trials": lambda d: smf.glm("events + others ~ a + g", d, family=F.Binomial()).fit(),
    "frequencies": lambda d: smf.glm(
        "event ~ a", d, family=F.Binomial(), freq_weights=d["t"] % 3
    ).fit(),
    "exposure": lambda d: smf.poisson("count ~ a + g", d, exposure=d["t"]).fit(**QUIETLY),
    "offset": lambda d: smf.glm(
        "count ~ a", d, family=F.Poisson(), offset=np.log(d["t"] + 1)
    ).fit(),
    "NegativeBinomial": lambda d: smf.negativebinomial("wide ~ a + b", d).fit(**QUIETLY),
    "NegativeBinomialP": lambda d: sm.NegativeBinomialP(d["wide"], _arrays(d)).fit(**QUIETLY),
    "ZeroInflatedPoisson": lambda d: sm.ZeroInflatedPoisson(d["inflated"], _arrays(d)).fit(
        **QUIETLY
    ),
    "gamma": lambda d: smf.glm("positive ~ a + g", d, family=F.Gamma(L.Log())).fit(),
}
"""Fits that a formula of ours stands in for."""
FOREIGN = {
    "own function": lambda d: smf.ols("y ~ a + _cube(a) + cr(b, df=3)", d).fit(),
    "log link": lambda d: smf.glm("positive ~ a", d, family=F.Gaussian(L.Log())).fit(),
    "inverse link": lambda d: smf.glm("positive ~ g", d, family=F.Gamma()).fit(),
    "weighted gamma": lambda d: smf.glm(
        "positive ~ a", d, family=F.Gamma(L.Log()), var_weights=d["t"]
    ).fit(),
    "inverse Gaussian": lambda d: smf.glm(
        "positive ~ a", d, family=F.InverseGaussian(L.Log())
    ).fit(),
    "given alpha": lambda d: smf.glm("wide ~ a", d, family=F.NegativeBinomial(alpha=0.4)).fit(),
    "nb1": lambda d: smf.negativebinomial("wide ~ a", d, loglike_method="nb1").fit(**QUIETLY),
    "geometric": lambda d: smf.negativebinomial("wide ~ a", d, loglike_method="geometric").fit(
        **QUIETLY
    ),
    "GeneralizedPoisson": lambda d: sm.GeneralizedPoisson(
        d["wide"], _arrays(d), exposure=d["t"]
    ).fit(**QUIETLY),
    "zeros that move": lambda d: sm.ZeroInflatedNegativeBinomialP(
        d["inflated"], _arrays(d), exog_infl=_arrays(d)[["const", "a"]]
    ).fit(**QUIETLY),
    "inflated generalised": lambda d: sm.ZeroInflatedGeneralizedPoisson(
        d["inflated"], _arrays(d), p=1
    ).fit(**QUIETLY),
}


@cache
def fit_of(name):
    with warnings.catch_warnings(action="ignore"):
        return (NATIVE | FOREIGN)[name](table())
