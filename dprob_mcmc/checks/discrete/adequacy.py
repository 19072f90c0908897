"""All the tests of one candidate for events or counts."""

from typing import cast

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.departures import most_curves
from dprob_mcmc.checks.discrete import mean, noise
from dprob_mcmc.checks.discrete.replicates import Regression, candidate
from dprob_mcmc.checks.outcome import BAYES_FACTOR, Outcome, Trial, lowest
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.reference.latent.posterior import LatentPosterior
from dprob_mcmc.results.record import Result


def run(result: Result, problem: Problem, trial: Trial) -> Outcome:
    """A wrong mean looks like overdispersion. So if the mean is rejected, the noise is tested
    around a model that has the leading shapes of that departure, and of the reference."""
    regression, sample = Regression.of(candidate(problem, trial.model)), problem.sample
    count, seed, show = trial.count, trial.seed, trial.show
    values, shapes = mean.statistics(
        sample, regression, trial.is_best, count, seed, trial.cores, show
    )
    p_values = {"mean": lowest(values)}
    if not (parts := trial.parts[1:]):
        return Outcome(values, BAYES_FACTOR, p_values, "model")
    if p_values["mean"] <= LEVEL:
        most = most_curves(sample.rows - regression.span.shape[1])
        for columns in (shapes(most), cast(LatentPosterior, result.reference).curves(most)):
            regression = regression.widened(columns)
    p_values |= noise.p_values(regression, parts, count, seed, show)
    return Outcome(values, BAYES_FACTOR, p_values, "counts")
