import io
import runpy
import time
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
QUIET = {"cores": 1, "progressbar": False}


def script(name, *flags):
    """What a script prints, by its path from the root. It runs in this process, to save imports."""
    with mock.patch("sys.argv", [name, *map(str, flags)]), redirect_stdout(io.StringIO()) as text:
        runpy.run_path(str(ROOT / name), run_name="__main__")
    return text.getvalue()


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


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


def held(idata):
    return settings(idata)["specification"]["held"]


def trace(bandwidth, scale):
    return xr.Dataset(
        {"bandwidth": (("chain", "draw", "p"), bandwidth), "scale": (("chain", "draw"), scale)}
    )


def random_trace(predictors, draws=10, seed=0):
    rng = np.random.default_rng(seed)
    return trace(rng.uniform(0.3, 2, (2, draws, predictors)), rng.uniform(0.5, 3, (2, draws)))


BEETLES = pd.DataFrame(  # Bliss (1935)
    {
        "dose": [1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839],
        "n": [59, 60, 62, 56, 63, 59, 62, 60],
        "killed": [6, 13, 18, 28, 52, 53, 61, 60],
    }
)


def counted(rows=200, seed=0, bend=0.0):
    """A skewed number, a uniform one and a factor, with a response of each kind."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.gamma(4, 0.25, rows), "b": rng.uniform(size=rows)})
    data["f"], data["time"] = np.resize(["u", "v", "w"], rows), rng.uniform(0.5, 3, rows)
    data["n"] = rng.integers(1, 30, rows)
    eta = 0.8 * data["a"] - 0.6 + 0.5 * (data["f"] == "v") + bend * (data["b"] - 0.5) ** 2
    chance, mean = 1 / (1 + np.exp(-eta)), 2 * data["time"] * np.exp(eta)
    wide = rng.poisson(mean * rng.gamma(2, 0.5, rows))
    return data.assign(
        binary=rng.binomial(1, chance),
        events=rng.binomial(data["n"], chance),
        clustered=rng.binomial(data["n"], rng.beta(4 * chance, 4 * (1 - chance))),
        count=rng.poisson(mean),
        wide=wide,
        inflated=rng.poisson(mean) * (rng.random(rows) > 0.25),
        both=wide * (rng.random(rows) > 0.25),
    )
