"""A generalised linear mixed model at the rows of the data. Its means have the rows' effects."""

from dataclasses import dataclass, replace
from functools import cached_property

from dprob_mcmc.candidates.correlated.model import in_words
from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.dependence.generalised import GeneralisedMixedFit
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats, Ints


@dataclass(frozen=True)
class GeneralisedMixedModel(GeneralisedModel):
    """A model of events or counts with group effects, or with a process in time or space."""

    widest: GeneralisedMixedFit
    """The fit whose parameters it is scored at."""
    folds: Ints

    replicates = "mixed"

    @cached_property
    def scored(self) -> GeneralisedMixedFit:
        columns, precision = self.design
        template = replace(self.widest.template, columns=columns, precision=precision)
        return replace(self.widest, template=template)

    @cached_property
    def own(self) -> GeneralisedMixedFit:
        return self.scored.refitted()

    @property
    def family(self) -> Discrete:
        return self.own.regression.family

    @property
    def eta(self) -> Floats:
        return self.counts.offset + self.own.mode.marginal.position.moved

    @property
    def own_weight(self) -> Floats:
        return self.own.mode.curvature.variances * self.working.term_weight**2

    def under(self, structure: Structure) -> GeneralisedMixedFit:
        """The same terms and family, fitted with another structure."""
        return GeneralisedMixedFit.starting(self.own.template, structure, self.eta).refitted()

    def describe_noise(self) -> list[str]:
        return [*in_words(self.own.structure.estimates(self.own.logs)), *self.family.describe()]

    def log_density(self, nodes: Floats) -> Floats:
        """Each row's density by itself, at the estimates."""
        return self.family.log_density(nodes, self.eta[:, None], self.counts.trials[:, None])

    def left_out_log_density(self, response: Floats) -> Floats:
        # Each parameter has seen the rows, and flatters them by about a nat.
        logs = self.own.regression.left_out_log_density(self.eta, self.folds)
        return logs - len(self.own.point) / len(logs)
