"""Whether the reference holds up under a true linear model with 250 rows and 20 predictors.

The predictors are normal, and neighbours correlate at 0.5. Half of them have no effect.
"""

import warnings
from typing import Any

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp

ROWS, PREDICTORS = 250, 20


def one_fit(rng: np.random.Generator, settings: str) -> dict[str, Any]:
    places = np.arange(PREDICTORS)
    correlation = 0.5 ** np.abs(places[:, None] - places)
    x = rng.multivariate_normal(np.zeros(PREDICTORS), correlation, ROWS, method="cholesky")
    slopes = rng.normal(size=PREDICTORS) * (places % 2)
    data = pd.DataFrame(x).add_prefix("x").assign(y=x @ slopes + rng.normal(size=ROWS))
    options = {"random_seed": rng, "cores": 1, "progressbar": False, **_study.SETTINGS[settings]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dp.DProbWarning)
        idata = dp.fit("y ~ .", data, **options)
    messages = [str(w.message) for w in caught if w.category is dp.DProbWarning]
    return {
        "fits that warn of the reference": sum("reference" in message for message in messages) > 0,
        "fits that warn of anything": len(messages) > 0,
        "best n KL": -dp.summary(idata)["log_dprob"].iloc[0],
        "messages": messages,
    }


def main() -> None:
    options = _study.parser(__doc__, quick=2, full=20, settings="mcmc").parse_args()
    results = _study.run(one_fit, options)
    counts = {name: int(results[name].sum()) for name in results if name.startswith("fits")}
    spread = f"{results['best n KL'].min():.0f} to {results['best n KL'].max():.0f}"
    _study.show(f"Of {options.replications} data sets", [counts | {"best n KL": spread}])
    for message in results["messages"].explode().dropna():
        print(message)


if __name__ == "__main__":
    main()
