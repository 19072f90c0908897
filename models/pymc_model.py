"""Check a PyMC model, beside a plain formula. A Bambi model goes in `Sampled` in the same way.

The data are murder rates of the American states in 2009, which come with statsmodels.

python models/pymc_model.py [--draws N] [--chains N]
"""

import argparse

import pymc as pm
from statsmodels.datasets import statecrime

import dprob_mcmc as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=750)
    parser.add_argument("--chains", type=int, default=4)
    size = vars(parser.parse_args())

    states = statecrime.load_pandas().data.drop("District of Columbia")
    with pm.Model() as model:
        single = pm.Data("single", states["single"])  # pm.Data lets it predict new rows
        mean = pm.Normal("level", 5, 5) + pm.Normal("slope", 0, 2) * (single - 25)
        noise = pm.HalfNormal("noise", 3)
        pm.Normal("murder", mean, noise, observed=states["murder"], shape=single.shape)
        trace = pm.sample(random_seed=1, **size)

    candidates = {"mine": dp.Sampled(model, trace), "with poverty": "single + poverty"}
    idata = dp.fit("murder ~ single", states, candidates=candidates, random_seed=1, **size)
    dp.calibrate(idata, "mine", random_seed=1)
    print(dp.describe(idata))


if __name__ == "__main__":
    main()
