"""How far the latent reference's normal approximation is from NUTS on the full model.

    python studies/latent_study.py --full    # 4 chains of 500 draws on either side

The predictors lie on a grid, so that the full model has few latent values and mixes well.
Both sides are the process alone, with no held terms.
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import _study
import numpy as np
import pandas as pd
import pymc as pm
from rich.console import Console
from rich.progress import track
from scipy.special import expit

import dprob_mcmc as dp
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.reference.latent.draw import LatentDraw
from dprob_mcmc.results.record import Result
from dprob_mcmc.support import compat


class Design(NamedTuple):
    rows: int
    eta: Callable[..., Any]
    family: str = "bernoulli"


DESIGNS = {
    "100 binary rows, a curve": Design(100, lambda a, b: 2 * np.sin(4 * a) - b),
    "400 binary rows, an interaction": Design(400, lambda a, b: 12 * (a - 0.5) * (b - 0.5)),
    "1,000 rows with about 10 events": Design(1000, lambda a, b: 3 * a - 6.4),
    "60 binary rows, nearly separated": Design(60, lambda a, b: 14 * (a + b - 1)),
    "100 counts near 1": Design(100, lambda a, b: np.sin(5 * a) - b, "poisson"),
}


def simulate(rng: np.random.Generator, design: Design) -> pd.DataFrame:
    a, b = rng.integers(9, size=design.rows) / 8, rng.integers(4, size=design.rows) / 3
    eta = design.eta(a, b)
    y = rng.poisson(np.exp(eta)) if design.family == "poisson" else rng.binomial(1, expit(eta))
    return pd.DataFrame({"a": a, "b": b, "y": y})


def full_model(result: Result, draws: int) -> tuple[np.ndarray, Any]:
    """The linear model's n KL by chain and draw, and the posterior."""
    sample, reference, settings = result.problem.data, result.reference.laplace, result.settings
    places, owners = np.unique(sample.inputs, axis=0, return_inverse=True)
    family, counts = reference.family, reference.counts
    with pm.Model():
        bandwidth = pm.Gamma("bandwidth", *settings["bandwidth_prior"], shape=2)
        scale = pm.Gamma("scale", *settings["scale_prior"])
        kernel = scale**2 * pm.gp.cov.ExpQuad(2, ls=bandwidth)
        process = pm.gp.Latent(cov_func=kernel).prior("process", places, jitter=1e-5)
        # The intercept's prior is put on a shifted variable, which mixes far better.
        middle = pm.Flat("middle")
        pm.Potential("intercept", pm.logp(pm.Normal.dist(0, 10), middle - process.mean()))
        eta = pm.Deterministic("f", process - process.mean() + middle)[owners]
        if family.is_bounded:
            pm.Bernoulli("y", logit_p=reference.level + eta, observed=counts.values)
        else:
            assert not family.auxiliary
            pm.Poisson("y", pm.math.exp(reference.level + eta), observed=counts.values)
        options = {"target_accept": 0.9, "random_seed": 1, "progressbar": False, "cores": 1}
        found = pm.sample(
            draws, tune=draws // 2, chains=4, nuts_sampler="nutpie", **options
        ).posterior
    candidates, trace = result.problem.candidates, []
    fits = candidates.at_rows(result.model("a + b")).fits
    known = Uncertain(family, np.zeros(sample.rows), 1)
    for values in found["f"].to_numpy().reshape(4 * draws, -1):
        moments = LatentDraw(known, reference.level + values[owners], counts).moments(
            candidates.needs
        )
        trace.append(-fits.log_dprob(moments)[0, 0])
    return np.reshape(trace, (4, draws, 1)), found


def compare(name: str, draws: int) -> dict[str, Any]:
    design, rng = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name))
    options = {"family": design.family, "draws": draws, "mean": "constant"}
    result = Result.of(_study.fit("y ~ a + b", simulate(rng, design), "mcmc", rng, **options))
    ours, (trace, full) = dp.summary(result).loc["a + b"], full_model(result, draws)
    scales = (float(np.median(own["scale"])) for own in (result.groups["posterior"], full))
    return {
        "data": name,
        "n KL": f"{-ours['log_dprob']:.1f} ({ours['log_dprob_mcse']:.1f})",
        "by NUTS": f"{trace.mean():.1f} ({compat.diagnose('mcse', trace, 'mean')[0]:.1f})",
        "median scales": ", ".join(map("{:.1f}".format, scales)),
        "warned": any("normal approximation" in text for text in result.settings["warnings"]),
    }


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--full", action="store_true")
    draws = 500 if flags.parse_args().full else 100
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        table = [compare(name, draws) for name in track(DESIGNS, console=Console(stderr=True))]
    _study.show("With Monte Carlo errors. The scales are ours and then NUTS's", table)


if __name__ == "__main__":
    main()
