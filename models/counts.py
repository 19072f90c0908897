"""Which family suits a count, and is the best one adequate?

The data are visits to a doctor in the RAND Health Insurance Experiment, and come with statsmodels.

python models/counts.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import randhie

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    people = randhie.load_pandas().data.iloc[::40]  # far apart, since a person has several rows
    formula = "mdvis ~ lncoins + disea"
    candidates = {
        "Poisson": formula,
        "Poisson, extra zeros": dp.GLM(formula, zero_inflated=True),
        "negative binomial": dp.GLM(formula, family="negative_binomial"),
    }
    idata = dp.fit(formula, people, family="poisson", candidates=candidates, random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))


if __name__ == "__main__":
    main()
