"""The timed cases of `check`, its rival and `improve`. They are run as those of `cases.py` are."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import dprob_mcmc as dp


def _checked(family: str, rows: int, seed: int) -> tuple[pd.DataFrame, object]:
    """Five predictors, and statsmodels' fit of the true model."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    eta, formula = data.to_numpy() @ [0.5, 0.3, -0.2, 0.1, 0], "y ~ a + b + c + d + e"
    gamma = sm.families.Gamma(sm.families.links.Log())
    data["y"], model = {
        "gaussian": (rng.normal(eta), smf.ols),
        "bernoulli": (rng.binomial(1, 1 / (1 + np.exp(-eta))), smf.logit),
        "poisson": (rng.poisson(np.exp(eta + 1)), smf.poisson),
        "negative_binomial": (rng.poisson(rng.gamma(2, np.exp(eta + 1) / 2)), smf.negativebinomial),
        "gamma": (rng.gamma(3, np.exp(eta) / 3), lambda *given: smf.glm(*given, family=gamma)),
    }[family]
    return data, model(formula, data).fit(disp=0)


def check(family: str, rows: str, seed: str) -> dict[str, float]:
    """A warm `check`, and then its verdict."""
    dp.describe(dp.check(_checked(family, 500, 0)[1]))
    fitted, start = _checked(family, int(rows), int(seed))[1], time.perf_counter()
    idata, checked = dp.check(fitted, random_seed=int(seed)), time.perf_counter()
    dp.describe(idata)
    return {"seconds": checked - start, "verdict": time.perf_counter() - checked}


def improve(seed: str) -> dict[str, float]:
    """`improve` after a `check`, with its cross-validation and its last fit."""
    idata = dp.check("O3 ~ .", dp.load_ozone(), random_seed=int(seed))
    start = time.perf_counter()
    dp.improve(idata, random_seed=int(seed), progressbar=False)
    return {"seconds": time.perf_counter() - start}


def dharma(family: str, rows: str, seed: str) -> dict[str, float]:
    """DHARMa's simulation and four default tests. RSCRIPT names an R that has it."""
    command = [os.environ.get("RSCRIPT", "Rscript"), Path(__file__).with_name("dharma.R"), family]
    table = _checked(family, int(rows), int(seed))[0].to_csv(index=False)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # with more it is far slower
    printed = subprocess.check_output(command, input=table, text=True, env=environment)
    return {"seconds": float(printed.split()[-1])}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
