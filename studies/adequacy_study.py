"""The size and power of `calibrate` beside RESET and the rainbow test, and how often `misfit`
finds a planted term. Unless a design says otherwise, predictors are uniform on (0, 1) and the
noise is standard normal.

Needs statsmodels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import _study
import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.stats.diagnostic import linear_rainbow, linear_reset

import dprob_mcmc as dp

LEVEL = 0.05


class Design(NamedTuple):
    rows: int
    predictors: int
    mean: Callable[..., Any]
    noise: Callable[..., Any] = lambda rng, x: rng.normal(size=len(x))
    """A function of the generator and the first predictor."""
    is_skewed: bool = False
    """If so, the predictors are exp(0.6 N(0, 1))."""


def line(x: np.ndarray) -> np.ndarray:
    return 1 + 2 * x[0]


TRUE = {
    "line-50": Design(50, 1, line),
    "line-100": Design(100, 1, line),
    "noise-100": Design(100, 1, lambda x: 0 * x[0]),
    "plane-200": Design(200, 4, lambda x: 1 + 2 * x[0] - 3 * x[1] + x[2] + 2 * x[3]),
    "sparse-200": Design(200, 4, lambda x: 1 + 2 * x[0] + 0.5 * x[1]),
    "fanning": Design(100, 1, line, lambda rng, x: rng.normal(0, 0.2 + 2 * x)),
    "proportional": Design(100, 1, line, lambda rng, x: rng.normal(0, x), is_skewed=True),
    "t3": Design(100, 1, line, lambda rng, x: rng.standard_t(3, len(x))),
    "lognormal": Design(100, 1, line, lambda rng, x: rng.lognormal(size=len(x)), is_skewed=True),
}
FALSE = {
    "logarithm": Design(100, 1, lambda x: 0.65 * np.log(x[0])),
    "interaction": Design(100, 2, lambda x: 4 * (x[0] - 0.5) * (x[1] - 0.5)),
    "bump": Design(200, 1, lambda x: 2 * x[0] + 1.5 * np.exp(-0.5 * ((x[0] - 0.3) / 0.03) ** 2)),
    "case-3": Design(500, 1, lambda x: 10 + np.sin(30 * np.pi * x[0])),
}
RESETS_OWN = {
    "index": Design(100, 4, lambda x: 2 * x.sum(axis=0) + 0.7 * (x.sum(axis=0) - 2) ** 2),
}
PLANTED = {
    "square": Design(200, 5, lambda x: x.sum(axis=0) + 5 * x[2] ** 2),
    "product": Design(200, 5, lambda x: x.sum(axis=0) + 5 * x[1] * x[3]),
}
PLANTED_TERMS = {"square": "x2", "product": "x1:x3"}


def simulate(rng: np.random.Generator, name: str, settings: str) -> tuple[pd.DataFrame, Any]:
    design = (TRUE | FALSE | RESETS_OWN | PLANTED)[name]
    shape = design.predictors, design.rows
    x = rng.lognormal(0, 0.6, shape) if design.is_skewed else rng.uniform(size=shape)
    data = pd.DataFrame({f"x{i}": column for i, column in enumerate(x)})
    data["y"] = design.mean(x) + design.noise(rng, x[0])
    return data, _study.fit("y ~ .", data, settings, rng)


def rejections(rng: np.random.Generator, name: str, settings: str) -> dict[str, bool]:
    data, idata = simulate(rng, name, settings)
    ordered = data.sort_values("x0")  # the rainbow test compares the middle rows with all of them
    response = ordered.pop("y").to_numpy()
    response = (response - response.mean()) / response.std()  # or RESET's cubes lose digits
    least_squares = sm.OLS(response, sm.add_constant(ordered.to_numpy())).fit()
    calibrate = partial(dp.calibrate, idata, random_seed=rng, cores=1, progressbar=False)
    p_values = {
        "calibrate": calibrate().p_value,
        "RESET": linear_reset(least_squares, power=3, use_f=True).pvalue,
        "robust RESET": linear_reset(least_squares, power=3, use_f=True, cov_type="HC3").pvalue,
        "rainbow": linear_rainbow(least_squares)[1],
    }
    if data.size <= 400:  # on the larger designs it would take most of the study's time
        p_values["Gaussian"] = calibrate(simulation="gaussian").p_value
    record = {test: bool(p_value <= LEVEL) for test, p_value in p_values.items()}
    return record | {
        'paper: "very strong"': bool(dp.summary(idata)["log_dprob"].iloc[0] < -np.log(150))
    }


def ranking(rng: np.random.Generator, name: str, settings: str) -> dict[str, bool]:
    return {
        "ranked first": dp.misfit(simulate(rng, name, settings)[1]).index[0] == PLANTED_TERMS[name]
    }


def main() -> None:
    options = _study.parser(__doc__, quick=10, full=400, settings="defaults").parse_args()
    for title, replication, designs in (
        ("Size", rejections, TRUE),
        ("Power", rejections, FALSE),
        ("Power against the very curve that RESET adds", rejections, RESETS_OWN),
        ("Planted terms", ranking, PLANTED),
    ):
        table = []
        for name, design in designs.items():
            results = 100.0 * _study.run(replication, options, name=name)
            rates = {test: _study.mean_and_error(results[test], 1) for test in results}
            table.append({"truth": name, "n": design.rows, "predictors": design.predictors} | rates)
        _study.show(f"{title}: % of {options.replications} data sets (SE)", table)


if __name__ == "__main__":
    main()
