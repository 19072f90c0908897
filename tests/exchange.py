"""Write a result, or check written ones. CI does this across ArviZ versions.

    python tests/exchange.py write FILE
    python tests/exchange.py read FILE...

The files tests/data/format_N.nc were written so. A released one must never be replaced: it stands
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
        dp.inclusion(idata),
        dp.coefficients(idata),
        dp.classical_weights(idata, "bic"),
    ]
    return np.concatenate([part.to_numpy(float).ravel() for part in parts])


def fitted_rows(idata):
    return Result.of(idata).problem.frame[:5]


def write(path):
    skewed = data().assign(b=lambda table: np.exp(9 * table["b"]))
    skewed["y"] += skewed["b"] / 500  # so that it has a warp and a trend
    idata = dp.fit(FORMULA, skewed, draws=50, chains=2, random_seed=0, **QUIET)
    dp.calibrate(idata, replicates=19, random_seed=0, **QUIET)
    compat.set_group(
        idata, "expected", xr.Dataset({"answers": ("i", answers(idata, fitted_rows(idata)))})
    )
    dp.save(idata, path)


def read(path):
    idata = dp.load(path)
    np.testing.assert_allclose(
        answers(idata, fitted_rows(idata)), idata["expected"]["answers"], rtol=1e-8, atol=1e-10
    )
    assert dp.describe(idata).startswith("Verdict")
    assert len(compat.quiet_import("arviz").summary(idata)) == 7


if __name__ == "__main__":
    warnings.simplefilter("ignore", dp.DProbWarning)
    for name in sys.argv[2:]:
        {"write": write, "read": read}[sys.argv[1]](name)
