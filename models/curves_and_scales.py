"""Compare a line, a power law and a saturating curve, on two scales of the response.

The data are Engel's (1857) household budgets, which come with statsmodels.

python models/curves_and_scales.py [--draws N] [--chains N]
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
    candidates = {
        "line": "foodexp ~ income",
        "power law": "log(foodexp) ~ log(income)",
        "saturating": dp.Nonlinear("log(foodexp) ~ log(top * income / (half + income))"),
    }
    idata = dp.fit("foodexp ~ income", households, candidates=candidates, random_seed=1, **size)
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))
    print("\nThe curve's parameters:")
    print(dp.coefficients(idata, using="saturating").round(2))


if __name__ == "__main__":
    main()
