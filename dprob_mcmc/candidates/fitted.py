"""What every kind of candidate provides once it is fitted, at the rows of the data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats

_SIMULATED_CELLS = 2_000_000


@dataclass(frozen=True)
class Working:
    """By row, what turns a question about the mean into one of least squares."""

    values: Floats
    """The mean on the reference's scale: the response's own, its log odds or its logarithm."""
    root_weight: Floats
    """Turns a change on that scale into standard deviations of the response."""
    term_weight: Floats
    """The same for a change in the candidate's own linear predictor."""
    dispersion: float = 1.0
    """The variance of the weighted noise. For events and counts it is 1."""


class FittedModel(ABC):
    """One candidate at the rows of the data, and on the reference's scale."""

    replicates: ClassVar[str]
    """The way in which its tests simulate data, as `checks/replicates` names them."""
    is_held_out = False
    """Whether each row's mean was fitted without that row."""

    @abstractmethod
    def log_density(self, nodes: Floats) -> Floats:
        """The posterior mean of log f(y | the row's predictors), for y given as rows x nodes."""

    @abstractmethod
    def left_out_log_density(self, response: Floats) -> Floats:
        """The log density of each response, given the other rows."""

    @property
    @abstractmethod
    def fitted(self) -> Floats:
        """Each row's mean. For events, it is the chance in one trial."""

    @property
    @abstractmethod
    def variances(self) -> Floats:
        """Each row's noise variance."""

    @property
    @abstractmethod
    def working(self) -> Working:
        """Its mean and weights, as in iteratively reweighted least squares."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """How many parameters its mean has."""

    @property
    @abstractmethod
    def span(self) -> Floats:
        """Orthonormal columns, along which those parameters can move the weighted mean."""

    @property
    @abstractmethod
    def leverage(self) -> Floats:
        """Each row's posterior variance of the mean, over its noise variance."""

    @property
    def noise_variance(self) -> float:
        """The mean of the rows' noise variances."""
        return float(self.variances.mean())

    @property
    def has_own_noise(self) -> bool:
        """Whether its noise is known only from a table, and is not normal with one variance."""
        return False

    @property
    def is_span_exact(self) -> bool:
        """Whether `span` is known. One that is estimated from a model's draws is a little off."""
        return True

    @property
    def is_left_out_reliable(self) -> bool:
        """Whether Pareto k vouches for its leave-one-out density. If not, that may be too high."""
        return True

    @property
    def normal_scores(self) -> Floats | None:
        """The continuous responses' normal scores at one draw, if it is known only from a table."""
        return None

    @property
    def discrete_family(self) -> Discrete | None:
        """Its fitted family, if it is a formula for events or counts."""
        return None

    @property
    def own_weight(self) -> Floats:
        """How far each row's fitted value follows its own response."""
        return self.leverage * (not self.is_held_out)

    @property
    def simulated(self) -> Floats:
        """Some responses from the model, by replicate and row. Continuous noise is made normal,
        which serves for the means of several rows."""
        noise = np.random.default_rng(0).standard_normal((self.cheap_replicates, len(self.fitted)))
        return self.fitted + np.sqrt(self.variances) * noise

    @property
    def cheap_replicates(self) -> int:
        """How many sets of responses `simulated` has."""
        return int(np.clip(_SIMULATED_CELLS // len(self.fitted), 40, 1000))

    def standardised(self, response: Response) -> Floats:
        """Each row's residual over its noise's standard deviation, as Pearson defined it."""
        errors = response.values - response.trials * self.fitted
        return errors / np.sqrt(self.variances.clip(1e-300))

    def tails(self, response: Response) -> Tails:
        """Where each response lies in its own distribution."""
        given = response.trials * self.fitted, np.sqrt(self.variances), self.own_weight
        return Tails.by_summing(self.log_density, response, *given)

    def standard_density(self, values: Floats) -> Floats:
        """The density of continuous noise over its standard deviation, averaged over the rows."""
        return np.exp(Normal().log_density(values))

    def describe_noise(self) -> list[str]:
        """Put its auxiliary parameters into words, if they need saying."""
        return []


class CountModel(FittedModel):
    """A fitted model of events or counts."""

    @abstractmethod
    def variances_at(self, linear: Floats) -> Floats:
        """The variances that it would allow at these log odds or log means."""

    @property
    @abstractmethod
    def expected_zeros(self) -> float:
        """How many rows it expects to be zero."""
