"""From the data to draws of the reference for related events or counts."""

from typing import cast

import numpy as np

from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.latent.builder import Builder
from dprob_mcmc.reference.latent.reference import LatentReference
from dprob_mcmc.reference.marginal import MarginalReference
from dprob_mcmc.reference.mixed.likelihood import MixedLaplace
from dprob_mcmc.reference.mixed.posterior import MixedPosterior
from dprob_mcmc.reference.process import Process
from dprob_mcmc.sampling.jumps import JumpTarget
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.support.arrays import Floats, Ints


class MixedBuilder(Builder):
    """The builder for related rows. Its family keeps the canonical link, and has no slopes."""

    may_widen = False

    @property
    def structure(self) -> Structure:
        return cast(Structure, self.data.structure)

    @property
    def priors(self) -> dict[str, Gamma | LogNormal]:
        return super().priors | self.structure.priors

    @property
    def start(self) -> Floats:
        return np.append(super().start, np.asarray(self.data.structure_logs))

    def by_link(self) -> list["MixedBuilder"]:
        return [self]

    def likelihood(self, process: Process, near: Floats, rows: Ints | None = None) -> MixedLaplace:
        structure = self.structure if rows is None else self.structure.take(rows)
        return MixedLaplace(process, self.family, near, structure=structure)


class MixedReference(LatentReference):
    """A Gaussian process on the log odds or the log mean, beside the effects of related rows."""

    builds = MixedBuilder

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> MixedPosterior:  # type: ignore[override]
        plain = super().restore(data, draws, approximation)
        return MixedPosterior(cast(MixedLaplace, plain.laplace), plain.points, plain.rank_error)

    def target(self, options: Options) -> JumpTarget:
        return MarginalReference.target(self, options)
