"""Wrote tests/data/format_1_formulas.nc, with the release that saves format 1 on the path.

python tests/formulas/write_format_1.py FILE
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr

import dprob_mcmc as dp
from dprob_mcmc.support import compat

CANDIDATES = {
    "comparison": "I(x > 5):z",
    "no intercept": "0 + I(x > 5) + z",
    "logical arithmetic": "I(-(x > 5)) + exp(z > 4)",
    "logical column": "I(h * x) + h:z",
    "shuffled knots": "bs(x, knots=[8, 3, 5])",
    "far knot": "bs(x, knots=[3, 50])",
    "ties": "bs(t, df=5)",
    "one spelling": "x * z + f",
    "another": "z * x + C(f)",
    "implied term": "x:z + x:f",
    "unchanged": "cr(x, df=3) + poly(z, 2)",
}


def rows(count, seed):
    rng = np.random.default_rng(seed)
    x, z, t = rng.uniform(1, 10, (3, count))
    data = pd.DataFrame({"x": x, "z": z, "t": np.maximum(t, 5), "h": rng.random(count) < 0.5})
    return data.assign(f=np.resize(list("pqr"), count), y=x - z + rng.normal(size=count))


def answers(idata, new):
    """Everything that is computed from the rebuilt designs, and the scores that go with it."""
    predictions = [dp.predict(idata, new, using) for using in (*CANDIDATES, "average")]
    return {
        "predictions": np.concatenate(predictions),
        "coefficients": dp.coefficients(idata),
        "scores": dp.summary(idata).loc[list(CANDIDATES), ["log_dprob", "weight", "rank"]],
    }


if __name__ == "__main__":
    options = {"method": "fixed", "bandwidth": 0.7, "scale": 2.0, "cores": 1, "progressbar": False}
    result = dp.fit("y ~ x", rows(40, seed=0), candidates=CANDIDATES, **options)
    new_rows = rows(6, seed=1)
    found = answers(result, new_rows)
    expected = {key: ((f"{key}_0", f"{key}_1"), np.array(v, float)) for key, v in found.items()}
    texts = {"names": "\n".join(found["coefficients"].index), "rows": new_rows.to_csv(index=False)}
    compat.set_group(result, "expected", xr.Dataset(expected, attrs=texts))
    dp.save(result, sys.argv[1])
