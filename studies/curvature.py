"""The paper's curvature study: 10 + beta x + gamma log x, for 20 values of gamma.

beta keeps the null model's true divergence at 0.05, while the line's grows from 0 to 0.05.
"""

import argparse

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp

ROWS = 100
GAMMAS = np.linspace(0, 2 * np.sqrt(np.expm1(0.1)), 20)
METHODS = {
    "estimator 1": {"estimator": 1},
    "estimator 2": {"estimator": 2},
    "unit information": {"weights": "g_prior"},
    "hyper-g": {"weights": "hyper_g"},
}


def mean_function(x: np.ndarray, gamma: float) -> np.ndarray:
    beta = np.sqrt(max(12 * (np.expm1(0.1) - gamma**2 / 4), 0)) - 3 * gamma
    return 10 + beta * x + gamma * np.log(x)


def one_curve(rng: np.random.Generator, step: int, settings: str) -> dict[str, float]:
    x = rng.uniform(size=2 * ROWS)
    data = pd.DataFrame({"x": x, "y": mean_function(x, GAMMAS[step]) + rng.normal(size=2 * ROWS)})
    idata, held_out = _study.fit("y ~ x", data[:ROWS], settings, rng), data[ROWS:]
    errors = {using: _study.rmse(idata, held_out, "y", using) for using in ("x", "1", "reference")}
    record = {"rmse reference": errors["reference"]}
    for name, method in METHODS.items():
        if "weights" in method:
            weight = dp.classical_weights(idata, method["weights"])["x"]
        else:
            weight = dp.summary(idata, method["estimator"]).loc["x", "weight"]
        record |= {
            f"weight {name}": weight,
            f"selected {name}": float(weight > 0.5),
            f"rmse {name}": errors["x" if weight > 0.5 else "1"],
        }
    return record


def study(options: argparse.Namespace) -> pd.DataFrame:
    """Every replication, indexed by the line's true divergence."""
    results = [_study.run(one_curve, options, step=step) for step in range(len(GAMMAS))]
    return pd.concat(results, keys=np.log1p(GAMMAS**2 / 4) / 2, names=["delta", "replication"])


def main() -> None:
    results = study(_study.parser(__doc__, quick=10, full=1000).parse_args())
    for prefix, title in (
        ("weight ", "Mean weight of the line"),
        ("selected ", "How often the line is selected"),
        ("rmse ", "Held-out RMSE of the selected model"),
    ):
        rows = [
            {"delta": f"{delta:.4f}"}
            | {
                name.removeprefix(prefix): _study.mean_and_error(group[name], 3)
                for name in group
                if name.startswith(prefix)
            }
            for delta, group in results.groupby("delta")
        ]
        _study.show(f"{title} (SE)", rows)


if __name__ == "__main__":
    main()
