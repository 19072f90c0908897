from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
QUIET = {"cores": 1, "progressbar": False}


def simulate(mean, rows=60, predictors=1, seed=0):
    """Uniform predictors a, b, c, ... and y = mean(a, b, c, ...) + N(0, 1)."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(predictors, rows))
    return pd.DataFrame(dict(zip("abcdefghijklmnopqrstuvwx", x, strict=False))).assign(
        y=mean(*x) + rng.normal(size=rows)
    )


def mixed(rows=60, seed=0):
    """Two numbers and a factor."""
    data = simulate(lambda a, b: 2 + 3 * a + np.sin(4 * b), rows, 2, seed)
    data["f"] = np.resize(["low", "mid", "high"], rows)
    return data.assign(y=data["y"] + (data["f"] == "mid"))


def fixed(formula, data, **options):
    return dp.fit(
        formula, data, **({"method": "fixed", "bandwidth": 0.7, "scale": 2.0} | QUIET | options)
    )


def eb(formula, data, **options):
    return dp.fit(formula, data, method="eb", **QUIET, **options)


def settings(idata):
    return Result.of(idata).settings


def trace(bandwidth, scale):
    return xr.Dataset(
        {"bandwidth": (("chain", "draw", "p"), bandwidth), "scale": (("chain", "draw"), scale)}
    )


def random_trace(predictors, draws=10, seed=0):
    rng = np.random.default_rng(seed)
    return trace(rng.uniform(0.3, 2, (2, draws, predictors)), rng.uniform(0.5, 3, (2, draws)))
