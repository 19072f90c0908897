"""What the chains of NUTS sample, with whatever they can share."""

from dataclasses import dataclass
from functools import partial
from typing import Self

from numpy.random import Generator

from dprob_mcmc.sampling.coordinates import Coordinates, LogDensity
from dprob_mcmc.sampling.hyperparameters import Likelihood, Valued
from dprob_mcmc.sampling.modes import Search, separate_modes
from dprob_mcmc.sampling.optimise import Mode
from dprob_mcmc.sampling.priors import Priors
from dprob_mcmc.sampling.settings import Sampling
from dprob_mcmc.sampling.surrogate import Surrogate

_MOST_GUIDED = 120
_TRIAL_SHARE, _SHORTEST_TRIAL = 0.2, 15
"""A surrogate's trial, as a share of the warm-up and at the least in draws."""


@dataclass(frozen=True)
class Target:
    """A posterior, with the coordinates and the surrogate that its chains share, if they do."""

    likelihood: Valued
    priors: Priors
    is_costly: bool
    shared: Coordinates | None = None
    surrogate: Surrogate | None = None
    trial: int = 0
    """The draws on which each chain tries the surrogate."""

    @classmethod
    def prepare(
        cls, likelihood: Valued, search: Search, settings: Sampling, is_costly: bool, rng: Generator
    ) -> Self:
        """Add a surrogate if it pays. It knows one mode, so chains with several have none."""
        plain = cls(likelihood, search.priors, is_costly)
        mode, *others = separate_modes(search)
        trial = int(_TRIAL_SHARE * settings.tune)
        is_wanted = is_costly and settings.nuts_sampler == "pymc" and trial >= _SHORTEST_TRIAL
        if others or len(mode.point) > _MOST_GUIDED or not is_wanted:
            return plain
        coordinates = plain.coordinates(mode)
        surrogate = Surrogate.learn(likelihood, len(search.priors.auxiliary), coordinates, rng)
        return cls(likelihood, search.priors, is_costly, coordinates, surrogate, trial)

    def coordinates(self, mode: Mode) -> Coordinates:
        posterior = partial(self.priors.log_posterior, self.likelihood)
        return self.shared or Coordinates.around(posterior, mode)

    def density(self, likelihood: Likelihood, coordinates: Coordinates) -> LogDensity:
        return partial(coordinates.pull_back, partial(self.priors.log_posterior, likelihood))
