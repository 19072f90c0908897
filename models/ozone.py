"""Fully Bayesian D-probabilities for the Los Angeles ozone data. Copy this for your own.

python models/ozone.py [--draws N] [--chains N] [--out ozone.nc]
"""

import argparse

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--out", help="save the result here")
    options = parser.parse_args()

    idata = dp.fit(
        "O3 ~ .", dp.load_ozone(), draws=options.draws, chains=options.chains, random_seed=1
    )
    dp.calibrate(idata, random_seed=1)
    print(dp.describe(idata))
    print("\nWhat the best model lacks:")
    print(dp.misfit(idata).head().round(2))
    if options.out:
        dp.save(idata, options.out)


if __name__ == "__main__":
    main()
