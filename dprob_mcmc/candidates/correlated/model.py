"""A linear model of related rows, at the rows of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprob_mcmc.candidates.fitted import FittedModel, Working
from dprob_mcmc.candidates.linear.fits import LinearModel
from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats, Ints
from dprob_mcmc.support.wording import joined_by


def in_words(estimates: dict[str, float]) -> list[str]:
    """A structure's estimates, as a clause if there are any."""
    phrases = [f"{name} = {value:.3g}" for name, value in estimates.items()]
    return [joined_by(phrases)] if phrases else []


@dataclass(frozen=True)
class CorrelatedModel(FittedModel):
    """A linear mixed model, or one with correlated noise. Its mean is that of the population."""

    plain: LinearModel
    """The same terms, fitted as if the rows were independent."""
    y: Floats
    structure: Structure
    scored_logs: Floats
    """The parameters that it is scored at. A subset has those of the widest one."""
    folds: Ints

    replicates = "coloured"

    @cached_property
    def regression(self) -> GeneralisedLeastSquares:
        """Its own fit, under a flat prior."""
        root = self.plain.geometry.root
        return GeneralisedLeastSquares.fit(
            self.structure, root, self.span, self.y, self.scored_logs
        )

    @property
    def scored_covariance(self) -> Covariance:
        return self.structure.covariance(self.scored_logs, self.plain.geometry.root)

    @property
    def _variance(self) -> float:
        return self.regression.rss / self.regression.freedom

    @cached_property
    def fitted(self) -> Floats:
        return self.y - self.regression.covariance.times(self.regression.observed)

    @cached_property
    def variances(self) -> Floats:
        return np.full(len(self.y), self.noise_variance)

    @property
    def noise_variance(self) -> float:
        """A row's variance given the rows before it, in geometric mean."""
        return self._variance * self.regression.covariance.innovation_variance

    @property
    def working(self) -> Working:
        root = self.plain.geometry.root
        return Working(self.fitted / root, root, root, self.noise_variance)

    @property
    def rank(self) -> int:
        return self.plain.rank

    @property
    def span(self) -> Floats:
        return self.plain.span

    @property
    def leverage(self) -> Floats:
        return self.plain.leverage

    def log_density(self, nodes: Floats) -> Floats:
        """Each row's density at the estimates, with whitened noise."""
        sds = np.sqrt(self.variances)[:, None]
        return Normal().log_density((nodes - self.fitted[:, None]) / sds) - np.log(sds)

    def left_out_log_density(self, response: Floats) -> Floats:
        # Each parameter of the structure has seen the rows, and flatters them by about a nat.
        return self.regression.left_out_log_density(self.folds) - len(self.scored_logs) / len(
            self.y
        )

    @property
    def simulated(self) -> Floats:
        covariance, count = self.regression.covariance, self.cheap_replicates
        size = len(self.y) + covariance.layout.size
        noise = covariance.colour(np.random.default_rng(0).standard_normal((size, count)))
        return self.fitted + np.sqrt(self._variance) * noise.T

    def standardised(self, response: Response) -> Floats:
        """Each row's error when the others predict it, over the standard deviation of that."""
        fit = self.regression
        return fit.observed / np.sqrt(fit.covariance.inverse_diagonal * self._variance)

    def tails(self, response: Response) -> Tails:
        fit = self.regression
        errors = fit.observed / np.sqrt(fit.covariance.inverse_diagonal)
        return Tails.of_normal(errors, fit.kept_shares, fit.rss, fit.freedom)

    def describe_noise(self) -> list[str]:
        return in_words(self.structure.estimates(self.regression.logs, np.sqrt(self._variance)))
