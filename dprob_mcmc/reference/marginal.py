"""What the references share whose process is integrated out, so that NUTS samples the rest."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Reference
from dprob_mcmc.reference.gp.peaks import LikelihoodBuilder
from dprob_mcmc.sampling.chains import Chain
from dprob_mcmc.sampling.modes import Search, plausible_points, several_modes, unmixed_modes
from dprob_mcmc.sampling.surrogate import Target
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress

_COSTLY_WORK, _WORK_PER_AXIS = 1e7, 40
"""A gradient's work is size^2 (size + 40 axes), where size is that of the matrix it factorises.
Below the first figure, that is little beside PyMC's own work."""
_SHARED_STREAM = 2**31
"""No chain has this number."""


def _chain(*arguments: Any, **options: Any) -> Any:
    from dprob_mcmc.sampling.nuts import sample_chain

    return sample_chain(*arguments, **options)


def other_modes(search: Search, predictors: list[str]) -> list[str]:
    """Warn of any modes that matter besides the first, which empirical Bayes leaves out."""
    unmixed = unmixed_modes(search, search.modes[0].point[None, None])
    names = [*search.priors.auxiliary, *predictors]
    return several_modes(unmixed, names, "Empirical Bayes uses only the first.")


@dataclass(frozen=True)
class MarginalReference(Reference):
    """A reference with a marginal likelihood and its gradient."""

    builder: LikelihoodBuilder
    likelihood: Any

    @classmethod
    def around(cls, search: Search, builder: LikelihoodBuilder) -> Self:
        """Make the reference whose basis serves the neighbourhoods of these modes."""
        return cls(search, builder, builder.build(plausible_points(search)))

    def points(self, draws: Draws) -> Floats:
        """The draws, as the likelihood takes them."""
        return draws.values.points

    @property
    @abstractmethod
    def size(self) -> int:
        """The order of the matrix that each gradient factorises."""

    @property
    def is_brief(self) -> bool:
        """Whether gradients cost too much to spend on NUTS's long trajectories."""
        return False

    def chain(self, options: Options) -> Chain:
        rng = runner.generator(options.random_seed, _SHARED_STREAM)
        work = self.size**2 * (self.size + _WORK_PER_AXIS * len(self.search.modes[0].point))
        is_costly = work >= _COSTLY_WORK
        with progress("Preparing the chains", 1, options.progressbar):
            target = Target.prepare(self.likelihood, self.search, options, is_costly, rng)
        return partial(_chain, target, is_brief=self.is_brief)

    def rank_error(self, draws: Draws) -> float:
        return self.builder.error(self.likelihood, self.points(draws))

    def widened(self, draws: Draws) -> Self | None:
        wider = self.builder.build(self.points(draws))
        is_same = wider.kernel.rank == self.likelihood.kernel.rank
        return None if is_same else replace(self, likelihood=wider)
