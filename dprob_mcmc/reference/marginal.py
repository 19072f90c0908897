"""What the references share whose process is integrated out, so that only the rest is sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws, Reference
from dprob_mcmc.reference.gp.peaks import LikelihoodBuilder
from dprob_mcmc.sampling.coordinates import Coordinates
from dprob_mcmc.sampling.exploration import learn_target, with_light_modes, with_modes_found
from dprob_mcmc.sampling.jumps import JumpTarget
from dprob_mcmc.sampling.modes import Search, plausible_points, separate_modes, several_modes
from dprob_mcmc.sampling.regions import Region
from dprob_mcmc.support.arrays import Floats


def _model(predictors: list[str], target: JumpTarget) -> Any:
    from dprob_mcmc.reference.models import marginal_model

    first = target.regions[0]
    start, coordinates = first.modes[0].point, first.coordinates
    model = marginal_model(target.likelihood, predictors, target.priors, start, coordinates, {})
    model.moves_by(partial(replace, target))
    return model


def other_modes(search: Search, predictors: list[str]) -> list[str]:
    """Warn of any modes that matter besides the first, which empirical Bayes leaves out."""
    modes = separate_modes(search)
    names = [*search.priors.auxiliary, *predictors]
    return several_modes(
        modes if len(modes) > 1 else [], names, "Empirical Bayes uses only the first."
    )


@dataclass(frozen=True)
class MarginalReference(Reference):
    """A reference with a marginal likelihood and its gradient."""

    builder: LikelihoodBuilder
    likelihood: Any
    regions: Sequence[Region] = ()
    """What earlier chains learnt, before they met further modes."""

    @classmethod
    def around(cls, search: Search, builder: LikelihoodBuilder, options: Options) -> Self:
        """Make the reference whose basis serves the neighbourhoods of these modes."""
        likelihood = builder.build(plausible_points(search))
        if options.starts > 1 and likelihood.kernel.rank is None:  # a basis has no short bandwidths
            search = with_light_modes(likelihood, search)
        return cls(search, builder, likelihood)

    def points(self, draws: Draws) -> Floats:
        """The draws, as the likelihood takes them."""
        return draws.points(list(self.search.priors.auxiliary))

    def target(self, options: Options) -> JumpTarget:
        how = options.random_seed, options.cores, options.progressbar
        target = learn_target(self.likelihood, self.search, *how, self.regions)
        return replace(target, build=partial(_model, self.builder.data.predictors))

    def pymc_model(self, options: Options) -> Any:
        from dprob_mcmc.reference.models import marginal_model

        priors, mode, coordinates = self.search.priors, self.search.modes[0], None
        if not options.own_priors:
            coordinates = Coordinates.around(partial(priors.log_posterior, self.likelihood), mode)
        given = self.likelihood, self.builder.data.predictors, priors, mode.point, coordinates
        model = marginal_model(*given, options.own_priors)
        if coordinates:
            model.moves_by(partial(self.target, Options(random_seed=0, cores=1)))
        return model

    def explored(self, target: JumpTarget, points: Floats, options: Options) -> Self | None:
        given = self.likelihood, self.search, points, options.cores, options.progressbar
        search = with_modes_found(*given)
        return replace(self, search=search, regions=target.regions) if search else None

    def rank_error(self, draws: Draws) -> float:
        return self.builder.error(self.likelihood, self.points(draws))

    def widened(self, draws: Draws) -> Self | None:
        wider = self.builder.build(self.points(draws))
        is_same = wider.kernel.rank == self.likelihood.kernel.rank
        return None if is_same else replace(self, likelihood=wider, regions=())
