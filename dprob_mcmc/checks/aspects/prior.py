"""The prior: whether a candidate's prior holds its fit away from the data."""

import numpy as np
from scipy.special import fdtrc

from dprob_mcmc.checks.advice import Advice
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case, wrong_coverage
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.checks.simulation import LeastSquares
from dprob_mcmc.problem.problem import Problem


def _shrinkage_p_value(problem: Problem, model: int) -> float | None:
    """The chance that noise is as large as the prior's pull on the fit. None under a flat prior.

    If the prior is right, its pull in each direction is at most as variable as the noise there,
    so the test is conservative. The noise's squared length is taken as a scaled chi-squared, with
    each row's own variance.
    """
    if not (linear := problem.candidates.as_linear(model, problem.data.y)):
        return None
    fit, geometry, response = linear[0].fit, linear[0].geometry, linear[1]
    is_shrunk = fit.shrinkage < 1
    if not is_shrunk.any():
        return None
    shift = (1 - fit.shrinkage) * (fit.directions.T @ geometry.response)
    source = LeastSquares.at(geometry, problem.space.columns(model), response)
    freedom = len(source.residual) - source.span.shape[1]
    # A row that alone fixes a coefficient has no residual, so no row counts as quieter than usual.
    usual = np.sqrt(fit.least_squares_rss / freedom)
    variances, shift = np.maximum((source.left_out_residual / usual) ** 2, 1.0), shift / usual
    directions = geometry.basis @ fit.directions[:, is_shrunk]
    noise = (directions.T * variances) @ directions
    size = np.trace(noise)
    return float(fdtrc(size**2 / (noise**2).sum(), freedom, shift @ shift / size))


class PriorAspect(Aspect):
    """A prior that conflicts with the data."""

    name = "prior"
    fault = "its prior holds its fit far from the data"

    def p_value(self, replicates: Replicates) -> float | None:
        exact = _shrinkage_p_value(replicates.problem, replicates.trial.model)
        return replicates.conflict() if exact is None else exact

    def advice(self, case: Case) -> Advice:
        if case.fitted.is_span_exact:
            return Advice(otherwise="Widen the prior on the coefficients.")
        if wrong_coverage(case.fitted):
            return Advice(otherwise="Let it learn the noise's size, under a wide prior.")
        return Advice(otherwise="Widen its priors, and leave no intercept or noise level fixed.")
