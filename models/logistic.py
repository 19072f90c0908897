"""Check a logistic regression, beside one with an interaction.

The data are from the 1996 American National Election Study, and come with statsmodels.

python models/logistic.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import anes96

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    voters = anes96.load_pandas().data
    formula = "vote ~ selfLR + ClinLR"
    candidates = {"additive": formula, "interaction": "vote ~ selfLR * ClinLR"}
    idata = dp.fit(
        formula, voters, family="bernoulli", candidates=candidates, random_seed=1, **size
    )
    dp.calibrate(idata, "additive", random_seed=1)
    print(dp.describe(idata))
    print("\nThe best model's coefficients, as log odds:")
    print(dp.coefficients(idata, using="best").round(2))


if __name__ == "__main__":
    main()
