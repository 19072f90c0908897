"""A generalised linear candidate at the rows of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dprob_mcmc.candidates.fitted import CountModel, Working
from dprob_mcmc.candidates.glm.fits import Fits, Fitter
from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.uncertain import Uncertain
from dprob_mcmc.responses.base import Response
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats, Ints


def working(family: Discrete, eta: Floats, trials: Floats) -> Working:
    """A GLM's `Working`. The common scale is canonical, so a mean's slope is its plain variance."""
    plain, common = family.plain, family.to_common(eta)
    sd = np.sqrt(family.variance(eta, trials)).clip(1e-150)
    root_weight = plain.variance(plain.from_common(common), trials) / sd
    return Working(common, root_weight, root_weight * family.stretch(eta))


@dataclass(frozen=True)
class GeneralisedModel(CountModel):
    """A generalised linear model of events or counts, in Laplace's approximation."""

    fitter: Fitter
    kind: Discrete
    """The family before it is fitted."""
    columns: Ints
    column_rank: int
    replicates = "refits"

    @property
    def rank(self) -> int:
        return self.column_rank

    @cached_property
    def fits(self) -> Fits:
        return self.fitter.fit(self.kind, self.columns[None])

    @property
    def counts(self) -> DiscreteResponse:
        return self.fitter.counts

    @property
    def family(self) -> Discrete:
        return self.kind.with_auxiliary(self.fits.optimum.auxiliary[0])

    @property
    def eta(self) -> Floats:
        return self.fits.eta[0]

    @property
    def fitted(self) -> Floats:
        return self.family.mean(self.eta)

    @property
    def variances(self) -> Floats:
        return self.family.variance(self.eta, self.counts.trials)

    def variances_at(self, linear: Floats) -> Floats:
        return self.family.variance(self.family.from_common(linear), self.counts.trials)

    @property
    def expected_zeros(self) -> float:
        return float(np.exp(self.family.log_zero(self.eta, self.counts.trials)).sum())

    @property
    def simulated(self) -> Floats:
        eta = np.tile(self.eta, (self.cheap_replicates, 1))
        return self.family.simulate(eta, self.counts.trials, np.random.default_rng(0))

    def describe_noise(self) -> list[str]:
        return self.family.describe()

    @cached_property
    def design(self) -> tuple[Floats, Floats]:
        """Orthonormal columns, and the precision of the prior on their coefficients."""
        batch = self.fits.batch
        used = batch.directions[0].any(axis=1)
        return batch.basis.columns @ batch.directions[0, used].T, batch.precision[0][used][:, used]

    @cached_property
    def working(self) -> Working:
        return working(self.family, self.eta, self.counts.trials)

    @cached_property
    def span(self) -> Floats:
        return np.linalg.qr(self.working.term_weight[:, None] * self.design[0])[0]

    @property
    def leverage(self) -> Floats:
        return (self.span**2).sum(axis=1)

    def log_density(self, nodes: Floats) -> Floats:
        spread, family, trials = self.fits.spread, self.family, self.counts.trials[:, None]
        uncertain = Uncertain(family, spread.sd[0, :, None], int(spread.nodes[0]))
        kernel = uncertain.log_kernel(nodes, spread.eta[0, :, None], trials)
        return family.log_base(nodes, trials) + kernel - len(family.auxiliary) / (2 * len(nodes))

    @property
    def discrete_family(self) -> Discrete:
        return self.family

    def tails(self, response: Response) -> Tails:
        def log_density(nodes: Floats) -> Floats:
            return self.family.log_density(nodes, self.eta[:, None], response.trials[:, None])

        given = response.trials * self.fitted, np.sqrt(self.variances), self.own_weight
        return Tails.by_summing(log_density, response, *given)

    def left_out_log_density(self, response: Floats) -> Floats:
        spread = self.fits.spread
        uncertain, counts = Uncertain(self.family, spread.sd[0], 15), self.counts
        logs = uncertain.left_out_log_density(counts.values, spread.eta[0], counts.trials)
        is_alone = (self.design[0] ** 2).sum(axis=1) > 1 - 1e-9
        # Each auxiliary parameter has seen the rows, and flatters them by about a nat, as in AIC.
        return np.where(is_alone, np.nan, logs - len(self.family.auxiliary) / len(logs))
