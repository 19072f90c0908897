"""Whether the fitted rows determine a model's prediction.

An aliased column is a combination of the others in the fitted rows, and gets no coefficient. That
is harmless at a new row that obeys the same relation. At any other, the prediction depends on
which of the columns happened to be left out.
"""

import numpy as np

from dprob_mcmc.candidates.linear.fits import Fit
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.support.arrays import Bools, Floats


def broken_relations(geometry: Geometry, fit: Fit, has_intercept: bool, rows: Floats) -> Bools:
    """For each standardised row and aliased column, whether the row breaks the relation."""
    aliased = np.eye(len(geometry.lengths))[:, fit.aliased]
    if not has_intercept:
        aliased = geometry.from_user_units[:, fit.aliased]
        aliased /= np.linalg.norm(aliased, axis=0)
    fitted = geometry.columns @ aliased
    relations = aliased - fit.root / np.sqrt(fit.shrinkage) @ (fit.directions.T @ fitted)
    # A constant column is not standardised, so its rounding error is in its own units.
    slack = np.where(
        fitted.any(axis=0), 10 * geometry.tolerance, 1e-12 * np.abs(geometry.centres[fit.aliased])
    )
    return np.abs(rows @ relations) > slack + 1e-8 * np.abs(rows) @ np.abs(relations)
