"""Small PyMC models for studies. Each worker compiles one once, and then only changes its data."""

from functools import cache

import numpy as np
import nutpie
import pandas as pd
import pymc as pm

import dprob_mcmc as dp

ROWS, GROUPS = 300, 15


@cache
def _compiled(name: str) -> tuple:
    with pm.Model() as model:
        x, g = pm.Data("x", np.linspace(0, 1, ROWS)), pm.Data("g", np.arange(ROWS) % GROUPS)
        y = pm.Data("y", np.zeros(ROWS, dtype=int if name in ("logistic", "poisson") else float))
        mean = pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * x
        if name != "t3":
            mean += pm.HalfNormal("a_sd", 2) * pm.Normal("a_g", shape=GROUPS)[g]
        if name == "slopes":
            mean += pm.HalfNormal("b_sd", 2) * pm.Normal("b_g", shape=GROUPS)[g] * x
        if name == "logistic":
            pm.Bernoulli("response", logit_p=mean, observed=y)
        elif name == "poisson":
            pm.Poisson("response", pm.math.exp(mean), observed=y)
        elif name == "t3":
            pm.StudentT("response", nu=3, mu=mean, sigma=pm.HalfNormal("sd", 5), observed=y)
        else:
            pm.Normal("response", mean, pm.HalfNormal("sd", 5), observed=y)
    return model, nutpie.compile_pymc_model(model)


def sampled(name: str, data: pd.DataFrame, rng: np.random.Generator) -> dp.Sampled:
    model, compiled = _compiled(name)
    values = {column: data[column].to_numpy(model[column].dtype) for column in ("x", "g", "y")}
    pm.set_data(values, model=model)
    used = {key: value for key, value in values.items() if key != "g" or name != "t3"}
    options = {"draws": 500, "tune": 300, "chains": 2, "cores": 1, "progress_bar": False}
    trace = nutpie.sample(compiled.with_data(**used), seed=int(rng.integers(2**31)), **options)
    return dp.Sampled(model, trace)
