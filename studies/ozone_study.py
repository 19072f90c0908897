"""The paper's ozone study: the top models, and held-out error over random half splits."""

from typing import Any

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp

METHODS: dict[str, dict[str, Any]] = {
    "estimator 1": {"estimator": 1},
    "estimator 2": {"estimator": 2},
    "unit information": {"method": "g_prior"},
    "g = 3": {"method": "g_prior", "g": 3},
    "hyper-g": {"method": "hyper_g"},
    "exponential": {"method": "exponential"},
}
PAPER_RMSE = {
    "estimator 1": 4.61,
    "estimator 2": 4.61,
    "unit information": 4.62,
    "hyper-g": 4.63,
    "reference": 4.09,
}
PAPER_RMSE_ERROR = 0.02
PAPER_EFFECTIVE = {"estimator 1": 26.12, "estimator 2": 23.99, "exponential": 1.13}


def weights(idata: Any, name: str) -> pd.Series:
    method = METHODS[name]
    return (
        dp.summary(idata, **method)["weight"]
        if "estimator" in method
        else dp.classical_weights(idata, **method)
    )


def half_split(rng: np.random.Generator, settings: str) -> dict[str, float]:
    data = dp.load_ozone().sample(frac=1, random_state=rng)
    half = len(data) // 2
    idata, held_out = _study.fit("O3 ~ .", data[:half], settings, rng), data[half:]
    record = {"best reference": _study.rmse(idata, held_out, "O3", "reference")}
    for name in METHODS:
        shares = weights(idata, name)
        record[f"effective {name}"] = dp.effective_models(shares)
        for using in ("best", "average"):
            record[f"{using} {name}"] = _study.rmse(idata, held_out, "O3", using, weights=shares)
    return record


def main() -> None:
    options = _study.parser(__doc__, quick=10, full=100).parse_args()
    idata = _study.fit(
        "O3 ~ .", dp.load_ozone(), options.settings, np.random.default_rng(options.seed)
    )
    largest = [
        {"estimator": e, "ours": f"{np.exp(dp.summary(idata, e)['log_dprob'].iloc[0]):.3g}"}
        for e in (1, 2)
    ]
    _study.show("The largest D-probability", largest)
    tops = [(name, weights(idata, name)) for name in METHODS]
    _study.show(
        "Top models",
        [{"method": name, "model": w.idxmax(), "weight": f"{w.max():.3f}"} for name, w in tops],
    )

    splits = _study.run(half_split, options)
    _study.show(
        f"Held-out RMSE of the top model (SE), {options.replications} splits",
        [
            {"method": name} | _study.beside(splits[f"best {name}"], value, PAPER_RMSE_ERROR)
            for name, value in PAPER_RMSE.items()
        ],
    )
    _study.show(
        "Averaging (SE)",
        [
            {
                "weights": name,
                "RMSE": _study.mean_and_error(splits[f"average {name}"]),
                "RMSE less exponential's": _study.mean_and_error(
                    splits[f"average {name}"] - splits["average exponential"], 4
                ),
                "effective models": _study.mean_and_error(splits[f"effective {name}"], 1),
                "in the paper": value,
            }
            for name, value in PAPER_EFFECTIVE.items()
        ],
    )


if __name__ == "__main__":
    main()
