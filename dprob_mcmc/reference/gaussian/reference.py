"""The Gaussian reference's hyperparameters: sampled, maximised or fixed."""

from typing import Any, Self

import numpy as np

from dprob_mcmc.options import Options
from dprob_mcmc.reference.base import Draws
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gaussian.posterior import GaussianPosterior
from dprob_mcmc.reference.gp.approximation import Approximation
from dprob_mcmc.reference.gp.search import empirical_bayes, find_modes, fits_noise
from dprob_mcmc.reference.marginal import MarginalReference, other_modes
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.support.progress import progress


def _by_empirical_bayes(approximation: Approximation, options: Options) -> Draws:
    predictors = approximation.data.predictors
    if options.starts == 1:
        point = empirical_bayes(approximation, np.zeros(len(predictors) + 1))
        return Draws(Hyperparameters.at(point[None, None]), {"method": "eb"})
    search = find_modes(approximation, options)
    mode, notes = search.modes[0].point, other_modes(search, predictors)
    with progress("Maximising the likelihood", 1, options.progressbar):
        point = empirical_bayes(approximation, mode)
    if fits_noise(approximation, point, mode):
        point = mode
        notes.append(
            "The likelihood's maximum explains much of the noise away, without clear support from "
            'the data, so the posterior mode was used instead. method="mcmc" is safer here.'
        )
    settings = {"method": "eb", **search.priors.settings}
    return Draws(Hyperparameters.at(point[None, None]), settings, warnings=notes)


class GaussianReference(MarginalReference):
    """A Gaussian process, with Gaussian noise of one variance."""

    aspects = ("mean",)
    checks = ("residuals", "repeats")

    @classmethod
    def searched(cls, data: Data, options: Options) -> Self:
        approximation = Approximation(data.for_hyperparameters(), options.approximation, True)
        return cls.around(find_modes(approximation, options), approximation)

    @classmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        if options.method == "fixed":
            return Draws(options.fixed_values(data.predictors), {"method": "fixed"})
        approximation = Approximation(data.for_hyperparameters(), options.approximation, False)
        return _by_empirical_bayes(approximation, options)

    @classmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> GaussianPosterior:
        chooser = Approximation(data, approximation, draws.settings["method"] == "mcmc")
        return GaussianPosterior(chooser, draws.values.points)

    @property
    def size(self) -> int:
        return self.likelihood.kernel.rank or self.likelihood.data.rows

    def pymc_model(self, options: Options) -> Any:
        from dprob_mcmc.reference.gaussian.model import build_model

        return build_model(self.likelihood, self.search, options.own_priors)
