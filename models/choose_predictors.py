"""Which predictors matter? Weigh every subset, and average the coefficients.

The data are murder rates of the American states in 2009, which come with statsmodels.

python models/choose_predictors.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import statecrime

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    states = statecrime.load_pandas().data.drop("District of Columbia")
    formula = "murder ~ poverty + hs_grad + single + white + urban"
    idata = dp.fit(formula, states, model_prior=("bernoulli", 0.2), random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))
    print("\nThe coefficients, averaged over the subsets:")
    print(dp.coefficients(idata).round(2))


if __name__ == "__main__":
    main()
