"""Which predictors move a rating, and are its odds proportional?

The data are voters' places on a scale from liberal to conservative, and come with statsmodels.

python models/ratings.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import anes96

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    voters = anes96.load_pandas().data[["selfLR", "age", "PID"]].iloc[::5]
    idata = dp.fit("selfLR ~ age + PID", voters, family="ordinal", random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))


if __name__ == "__main__":
    main()
