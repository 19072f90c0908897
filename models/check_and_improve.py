"""Is a model that I have already fitted all right, and if not, what would mend it?

The data are Engel's household budgets, and come with statsmodels.

python models/check_and_improve.py
"""

import statsmodels.formula.api as smf
from statsmodels.datasets import engel

import dprob_mcmc as dp


def main() -> None:
    households = engel.load_pandas().data.sort_values("income", ignore_index=True)
    idata = dp.check(smf.ols("foodexp ~ income", households).fit(), random_seed=1)
    print(idata, end="\n\n")
    print(dp.improve(idata, random_seed=1))


if __name__ == "__main__":
    main()
