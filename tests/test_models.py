"""The scripts that users copy run at a small size, and reach the conclusion that they should."""

import pytest
from helpers import ROOT, script

SMALL = "--draws 20 --chains 1"
CASES = {
    "choose_predictors.py": (SMALL, "The best of 32 models is poverty + single,"),
    "check_and_improve.py": ("", "model log(foodexp), and add log(income)"),
    "ratings.py": (SMALL, "The best of 4 models is"),
    "counts.py": (SMALL, "The best of 3 models is negative binomial,"),
    "curves_and_scales.py": (SMALL, "half"),
    "related_rows.py": (SMALL, "sd(Intercept | firm)"),
    "flexible_noise.py": (SMALL, "the noise is larger for some rows"),
    "logistic.py": (SMALL, "is interaction, with over 99% of the weight"),
    "own_hyperpriors.py": ("--draws 60 --tune 60", "pareto_k"),
    "ozone.py": ("--draws 10 --chains 1", "It is not adequate"),
    "pymc_model.py": ("--draws 100 --chains 1", "this verdict is on mine"),
}


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("models/*.py")))
def test_each_script_runs(name):
    flags, expected = CASES[name]
    assert expected in " ".join(script(f"models/{name}", *flags.split()).split())
