"""Sample the reference yourself, under hyperpriors of any family, and then score the candidates.

python models/own_hyperpriors.py [--draws N] [--tune N]
"""

import argparse
from functools import partial

import pymc as pm

import dprob_mcmc as dp

FORMULA = "O3 ~ temp + humidity + ibh"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--tune", type=int, default=300)
    options = parser.parse_args()

    data = dp.load_ozone()
    model = dp.reference_model(
        FORMULA,
        data,
        bandwidth_prior=partial(pm.LogNormal, mu=0, sigma=1),
        scale_prior=partial(pm.HalfStudentT, nu=4, sigma=5),
    )
    with model:
        trace = pm.sample(
            options.draws, tune=options.tune, chains=2, nuts_sampler="pymc", random_seed=1
        )
    idata = dp.evaluate(trace, FORMULA, data)
    print(dp.describe(idata))
    print("\nThe best model under weaker and stronger hyperpriors:")
    print(dp.prior_sensitivity(idata).groupby("power").first().round(3))


if __name__ == "__main__":
    main()
