"""Traces made to order, so that tests of sampled models need not sample."""

import numpy as np
import xarray as xr

from dprob_mcmc.support import compat


def trace_of(draws, dims=None, **statistics):
    """Two chains, from arrays whose first axis is the draws'."""

    def group(arrays):
        variables = {}
        for name, values in arrays.items():
            axes = (dims or {}).get(name, [f"{name}_dim"] * (values.ndim - 1))
            variables[name] = ("chain", "draw", *axes), values.reshape(2, -1, *values.shape[1:])
        found = xr.Dataset(variables)
        return found.assign_coords({axis: range(found.sizes[axis]) for axis in ("chain", "draw")})

    groups = {"posterior": draws, "sample_stats": statistics}
    return compat.to_container({name: group(own) for name, own in groups.items() if own})


def around(count=200, **centres):
    """Independent normal draws, from each variable's mean and sd."""
    rng = np.random.default_rng(0)
    return {
        name: rng.normal(mean, sd, (count, *np.shape(mean))) for name, (mean, sd) in centres.items()
    }


def exact_line(data, names, count=200):
    """The flat-prior posterior of y on x: the intercept, the slope and the noise's sd."""
    rng, design = np.random.default_rng(1), np.c_[np.ones(len(data)), data["x"]]
    best, (rss,), *_ = np.linalg.lstsq(design, data["y"].to_numpy())
    sd = np.sqrt(rss / rng.chisquare(len(data) - 2, count))
    noise = rng.multivariate_normal([0, 0], np.linalg.inv(design.T @ design), count)
    return dict(zip(names, [*(best + sd[:, None] * noise).T, sd], strict=True))
