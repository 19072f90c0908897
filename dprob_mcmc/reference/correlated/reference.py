"""From the data to draws of the reference for related rows."""

from typing import ClassVar, Self

import numpy as np

from dprob_mcmc.dependence.least_squares import highest
from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.correlated.posterior import CorrelatedPosterior
from dprob_mcmc.reference.correlated.search import CorrelatedBuilder, find_modes
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.marginal import MarginalReference, other_modes
from dprob_mcmc.support.arrays import Floats


def _at_fixed_values(builder: CorrelatedBuilder, options: Options) -> Floats:
    """The point with the given bandwidths and scale, and the structure's best parameters."""
    fixed, structure = options.fixed_values(builder.data.predictors).points[0], builder.structure
    start = np.asarray(builder.data.structure_logs)
    solver = builder.build(np.append(start, fixed)[None])

    def height(logs: Floats) -> float:
        return solver.log_likelihood(np.append(logs, fixed)) + structure.log_prior(logs)

    return np.append(highest(height, start, structure.bounds), fixed)


class CorrelatedReference(MarginalReference):
    """A Gaussian process, with normal noise that is related by group, time or place."""

    builder: CorrelatedBuilder
    aspects: ClassVar[tuple[str, ...]] = ("mean",)
    checks: ClassVar[tuple[str, ...]] = ("residuals",)

    @classmethod
    def searched(cls, data: Data, options: Options) -> Self:
        builder = CorrelatedBuilder(data.for_hyperparameters(), options.approximation, True)
        return cls.around(find_modes(builder, options), builder, options)

    @classmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        builder = CorrelatedBuilder(data.for_hyperparameters(), options.approximation, False)
        names = list(builder.structure.priors)
        if options.method == "fixed":
            return Draws.at(_at_fixed_values(builder, options), names, {"method": "fixed"})
        search = find_modes(builder, options)
        settings, notes = (
            {"method": "eb"} | search.priors.settings,
            other_modes(search, data.predictors),
        )
        return Draws.at(search.modes[0].point, names, settings, notes)

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> CorrelatedPosterior:
        builder = CorrelatedBuilder(data, approximation, draws.settings["method"] == "mcmc")
        return CorrelatedPosterior(builder, draws.points(list(builder.structure.priors)))
