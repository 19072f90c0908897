"""How often each prior on the models takes a useless term for a real one, and finds a real one.

    python studies/inclusion_study.py [--full]

A term counts as included if its inclusion probability is over a half.
"""

import warnings

import _study
import numpy as np
import pandas as pd

import dprob_mcmc as dp

ROWS, TERMS = 120, 12
PRIORS = {
    "uniform": "uniform",
    "Bernoulli 0.2": ("bernoulli", 0.2),
    "beta-binomial 1, 1": ("beta_binomial", 1, 1),
    "beta-binomial 1, 12": ("beta_binomial", 1, TERMS),
}


def one(rng: np.random.Generator, settings: str, real: int) -> dict:
    """The predictors are skewed and correlated. The real slopes have t statistics of about 3.5."""
    x = np.exp(0.3 * (rng.normal(size=(ROWS, TERMS)) + 0.7 * rng.normal(size=(ROWS, 1))))
    y = x[:, :real].sum(axis=1) + rng.normal(size=ROWS)
    data, found = pd.DataFrame(x).add_prefix("x").assign(y=y), {}
    idata = _study.fit("y ~ .", data, settings, rng)
    for name, prior in PRIORS.items():
        with warnings.catch_warnings(action="ignore", category=dp.DProbWarning):
            own = dp.evaluate(idata, "y ~ .", data, model_prior=prior, cores=1, progressbar=False)
        chances = dp.inclusion(own)["probability"].to_numpy()
        found[name] = [
            chances[real:].mean(),
            np.mean(chances[real:] > 0.5),
            np.sum(chances[:real] > 0.5) / max(real, 1),
        ]
    return found


def main() -> None:
    options, rows = _study.parser(__doc__, quick=10, full=100, settings="defaults").parse_args(), []
    for real in (0, 3, 9):
        for name, values in _study.run(one, options, real=real).items():
            chance, false, true = np.mean(values.to_list(), axis=0)
            row = {
                "real terms": real,
                "prior": name,
                "a useless term's probability": f"{chance:.2f}",
            }
            rows.append(
                row
                | {
                    "useless included": f"{false:.1%}",
                    "real included": f"{true:.0%}" if real else "",
                }
            )
    _study.show(f"{ROWS} rows and {TERMS} terms", rows)


if __name__ == "__main__":
    main()
