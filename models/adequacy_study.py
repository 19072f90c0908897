"""The size and power of `calibrate` beside RESET and the rainbow test, and how often `misfit`
finds a planted term. Predictors are uniform on (0, 1), and the noise is standard normal.

Needs statsmodels.
"""

from typing import Any

import _study
import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.stats.diagnostic import linear_rainbow, linear_reset

import dprob_mcmc as dp

LEVEL = 0.05
# name: rows, predictors, mean
TRUE = {
    "line-50": (50, 1, lambda x: 1 + 2 * x[0]),
    "line-100": (100, 1, lambda x: 1 + 2 * x[0]),
    "noise-100": (100, 1, lambda x: 0 * x[0]),
    "plane-200": (200, 4, lambda x: 1 + 2 * x[0] - 3 * x[1] + x[2] + 2 * x[3]),
    "sparse-200": (200, 4, lambda x: 1 + 2 * x[0] + 0.5 * x[1]),
}
FALSE = {
    "logarithm": (100, 1, lambda x: 0.65 * np.log(x[0])),
    "interaction": (100, 2, lambda x: 4 * (x[0] - 0.5) * (x[1] - 0.5)),
    "bump": (200, 1, lambda x: 2 * x[0] + 1.5 * np.exp(-0.5 * ((x[0] - 0.3) / 0.03) ** 2)),
    "case-3": (500, 1, lambda x: 10 + np.sin(30 * np.pi * x[0])),
}
PLANTED = {
    "square": (200, 5, lambda x: x.sum(axis=0) + 5 * x[2] ** 2),
    "product": (200, 5, lambda x: x.sum(axis=0) + 5 * x[1] * x[3]),
}
PLANTED_TERMS = {"square": "x2", "product": "x1:x3"}


def simulate(rng: np.random.Generator, name: str, settings: str) -> tuple[pd.DataFrame, Any]:
    rows, predictors, mean = (TRUE | FALSE | PLANTED)[name]
    x = rng.uniform(size=(predictors, rows))
    data = pd.DataFrame({f"x{i}": column for i, column in enumerate(x)})
    data["y"] = mean(x) + rng.normal(size=rows)
    return data, _study.fit("y ~ .", data, settings, rng)


def rejections(rng: np.random.Generator, name: str, settings: str) -> dict[str, bool]:
    data, idata = simulate(rng, name, settings)
    ordered = data.sort_values("x0")  # the rainbow test compares the middle rows with all of them
    least_squares = sm.OLS(
        ordered["y"].to_numpy(), sm.add_constant(ordered.drop(columns="y").to_numpy())
    ).fit()
    p_values = {
        "calibrate": dp.calibrate(idata, random_seed=rng, cores=1, progressbar=False).p_value,
        "RESET": linear_reset(least_squares, power=3, use_f=True).pvalue,
        "rainbow": linear_rainbow(least_squares)[1],
    }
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
    for title, replication, scenarios in (
        ("Size", rejections, TRUE),
        ("Power", rejections, FALSE),
        ("Planted terms", ranking, PLANTED),
    ):
        table = []
        for name, (rows, predictors, _) in scenarios.items():
            results = 100.0 * _study.run(replication, options, name=name)
            rates = {test: _study.mean_and_error(results[test], 1) for test in results}
            table.append({"truth": name, "n": rows, "predictors": predictors} | rates)
        _study.show(f"{title}: % of {options.replications} data sets (SE)", table)


if __name__ == "__main__":
    main()
