"""Write a result, or check written ones. CI does this across ArviZ versions.

    python tests/exchange.py write FILE [flexible | counts | mixed | ordinal | hurdle]
    python tests/exchange.py read FILE...

The files tests/data/format_N*.nc were written so. A released one must never be replaced: it stands
for users' files.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from helpers import QUIET, mixed

import dprob_mcmc as dp
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat

FORMULA = "y ~ bs(`größe (m)`, df=4) + b * f"


def data(rows=40, seed=0):
    return mixed(rows, seed).rename(columns={"a": "größe (m)"}).replace({"mid": "中"})


def answers(idata, rows):
    parts = [dp.predict(idata, rows, using) for using in ("average", "best", "reference")]
    parts += [
        dp.summary(idata),
        dp.inclusion(idata).drop(columns="prior"),
        dp.coefficients(idata, "best" if "candidates" in idata else "average"),
        dp.classical_weights(idata, "bic"),
    ]
    return np.concatenate([part.to_numpy(float).ravel() for part in parts])


def fitted_rows(idata):
    return Result.of(idata, has_parts=True).problem.frame[:5]


KINDS = {
    "gaussian": {},
    "flexible": {"noise": "flexible", "tune": 20},
    "counts": {"family": "negative_binomial"},
    "mixed": {
        "tune": 20,
        "candidates": {
            "log": "log(y) ~ b",
            "t": dp.GLM("f", family="student_t"),
            "curve": dp.Nonlinear("u * exp(v * `größe (m)`)"),
        },
    },
    "ordinal": {"family": "ordinal", "candidates": {"even": "b", "odd": dp.GLM("b", spread="f")}},
    "hurdle": {"tune": 20, "candidates": {"m": dp.GLM("f", family="gamma", hurdle="b")}},
}


def write(path, kind="gaussian"):
    skewed = data().assign(b=lambda table: np.exp(9 * table["b"]))
    skewed["y"] += skewed["b"] / 500  # so that it has a warp and a trend
    if kind == "mixed":
        skewed["y"] += 3
    if kind == "counts":
        skewed["y"] = (skewed["y"] ** 2).round()
    if kind == "ordinal":
        skewed["y"] = skewed["y"].rank() // 14
    if kind == "hurdle":
        skewed["y"] = np.exp(skewed["y"] / 4) * (skewed.index % 4 > 0)
    draws = 50 if kind == "gaussian" else 10
    idata = dp.fit(FORMULA, skewed, draws=draws, chains=2, random_seed=0, **KINDS[kind], **QUIET)
    dp.calibrate(idata, replicates=59, random_seed=0, **QUIET)
    compat.set_group(
        idata, "expected", xr.Dataset({"answers": ("i", answers(idata, fitted_rows(idata)))})
    )
    dp.save(idata, path)


def read(path):
    idata = dp.load(path)
    # The fits for counts are iterative, and a process's draw is extended through a tiny nugget.
    tolerance = 1e-8 if Result.of(idata, has_parts=True).aspects == ("mean",) else 1e-4
    found, expected = answers(idata, fitted_rows(idata)), idata["expected"]["answers"]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 100)
    assert dp.describe(idata).startswith("Verdict")
    sizes = [np.prod(values.shape[2:]) for values in idata["posterior"].data_vars.values()]
    assert len(compat.quiet_import("arviz").summary(idata)) == sum(sizes) >= 5


if __name__ == "__main__":
    warnings.simplefilter("ignore", dp.DProbWarning)
    if sys.argv[1] == "write":
        write(*sys.argv[2:])
    else:
        for name in sys.argv[2:]:
            read(name)
