"""What the tests of formulas share: data, a model without a reference, and least squares."""

import numpy as np
import pandas as pd

from dprob_mcmc.formulas.design import conform
from dprob_mcmc.options import Options
from dprob_mcmc.problem import validation


def table(rows=60, seed=0):
    """A skewed number, an even one, counts with ties, two factors and truth values."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.lognormal(size=rows),
            "z": rng.uniform(1, 10, rows),
            "t": rng.permutation(np.resize([0.0, 0, 0, 1, 1, 2, 3, 5], rows)),
            "f": rng.choice(["p", "q", "r"], rows),
            "g": rng.choice(["u", "v"], rows),
            "h": rng.random(rows) < 0.5,
        }
    )
    return data.assign(y=np.log(data["x"]) + data["z"] + rng.normal(size=rows))


def problem(formula, data, **options):
    return validation.check(formula, data, Options(mean="constant", **options)).problem


def only(formula, data):
    """The problem whose one candidate is the formula."""
    return problem(formula, data, candidates={"only": formula})


def predicted(built, rows, model=0):
    columns = built.space.columns(model)
    rows = conform(rows, built.frame, built.columns.variables(columns))
    return (
        built.columns.standardised(built.geometry, rows, columns)
        @ built.candidates.fit(model).coefficients
    )


def least_squares(response, *columns):
    """The fitted values, with an intercept."""
    design = np.column_stack([np.ones(len(response)), *columns]).astype(float)
    return design @ np.linalg.lstsq(design, np.asarray(response, float), rcond=None)[0]
