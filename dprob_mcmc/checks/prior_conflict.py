"""Whether a candidate's prior holds its fit away from the data."""

import numpy as np
from scipy.special import fdtrc

from dprob_mcmc.candidates.general.pool import MixedCandidates
from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.candidates.linear.model import LinearModel
from dprob_mcmc.checks.simulation import LeastSquares
from dprob_mcmc.problem.problem import Problem


def prior_p_value(problem: Problem, model: int) -> float | None:
    """The chance that noise is as large as the prior's pull on the fit. None under a flat prior.

    If the prior is right, its pull in each direction is at most as variable as the noise there,
    so the test is conservative. The noise's squared length is taken as a scaled chi-squared, with
    each row's own variance.
    """
    pool, response = problem.candidates, problem.sample.response
    own = pool.at_rows(model)
    if isinstance(pool, MixedCandidates) and isinstance(own, Tabulated):  # it has its own scale
        own = pool.members[model].closed_form or own
        response = pool.scales[model].forward(pool.response)
    if not isinstance(own, LinearModel):
        return None
    fit, geometry = own.fit, own.geometry
    is_shrunk = fit.shrinkage < 1
    if not is_shrunk.any():
        return None
    pull = (1 - fit.shrinkage) * (fit.directions.T @ geometry.response)
    source = LeastSquares.at(geometry, problem.space.columns(model), response)
    freedom = len(source.residual) - source.span.shape[1]
    # A row that alone fixes a coefficient has no residual, so no row counts as quieter than usual.
    usual = np.sqrt(fit.least_squares_rss / freedom)
    variances, pull = np.maximum((source.left_out_residual / usual) ** 2, 1.0), pull / usual
    directions = geometry.basis @ fit.directions[:, is_shrunk]
    noise = (directions.T * variances) @ directions
    size = np.trace(noise)
    return float(fdtrc(size**2 / (noise**2).sum(), freedom, pull @ pull / size))
