"""Is it the mean, the spread or the shape that a line gets wrong?

The data are Engel's (1857) household budgets, which come with statsmodels.

python models/flexible_noise.py [--draws N] [--chains N]
"""

import argparse

from statsmodels.datasets import engel

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    households = engel.load_pandas().data
    idata = dp.fit("foodexp ~ income", households, noise="flexible", random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))
    print("\nThe parts of the best model's divergence:")
    print(dp.decompose(idata).round(3))


if __name__ == "__main__":
    main()
