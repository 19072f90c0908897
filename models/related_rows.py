"""Which predictors matter, when each firm is measured year after year?

The data are Grunfeld's (1958) firms, which come with statsmodels.

python models/related_rows.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import grunfeld

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    firms = grunfeld.load_pandas().data
    formula = "log(invest) ~ log(value) + log(capital) + (1 | firm)"
    idata = dp.fit(formula, firms, time="year", random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))
    print("\nThe best model's coefficients, and how its rows are related:")
    print(dp.coefficients(idata, "best").round(3))


if __name__ == "__main__":
    main()
