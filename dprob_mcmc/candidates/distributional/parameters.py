"""A family as a function of several linear predictors: the mean's, the spread's and the zeros'.

The predictors come as a list of arrays, which have the rows along their last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from dprob_mcmc.candidates.glm.continuous import LINKS
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.continuous import Continuous
from dprob_mcmc.families.cumulative import Cumulative
from dprob_mcmc.families.discrete import EXTRA_ZEROS, MISSING_ZEROS, Discrete
from dprob_mcmc.families.zero_deflated import ZeroDeflated
from dprob_mcmc.families.zero_inflated import ZeroInflated
from dprob_mcmc.responses.base import Response
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.support.arrays import Floats

MEAN, SPREAD, ZEROS = "mean", "spread", "zeros"
_ALL_MISSING = np.array(6.0)
"""At this value of `missing_zeros`, a zero is kept with the chance exp(-403)."""
Predictors = Sequence[Floats]


class Parameters(ABC):
    """A family whose every parameter is a linear predictor."""

    has_scale = False
    """Whether the spread is in the response's units, so that no prior can suit it."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The predictors' names. The mean comes first."""

    @abstractmethod
    def log_density(self, y: Floats, predictors: Predictors) -> Floats: ...

    @abstractmethod
    def mean(self, predictors: Predictors) -> Floats:
        """The mean, or for events that of one trial."""

    @abstractmethod
    def simulate(self, predictors: Predictors, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def rough(self, y: Floats) -> Floats:
        """Each row's own linear predictor of the mean."""

    @abstractmethod
    def first(self, y: Floats, linear: Floats) -> Floats:
        """Constants for the other predictors, to start a fit from."""

    def log_prior(self, predictors: Predictors) -> Floats | float:
        """By row, the log of any prior that the family gives to its constants."""
        return 0.0

    def reported(self, named: dict[str, dict[str, Floats]]) -> dict[str, dict[str, Floats]]:
        """The draws of each predictor's coefficients, in the form that users know."""
        return named


@dataclass(frozen=True)
class ContinuousParameters(Parameters):
    """Those of a continuous family. The spread is the log of the noise's size."""

    noise: Continuous
    link: str
    has_scale = True

    @property
    def names(self) -> tuple[str, ...]:
        count = len(self.noise.first_auxiliary(np.array([0.4, 0.6]), np.full(2, 0.5)))
        return (MEAN, SPREAD, "tails")[: 1 + count]

    def _auxiliary(self, predictors: Predictors) -> Floats:
        size, *others = np.broadcast_arrays(*predictors[1:])
        return np.stack([self.noise.size_power * size, *others], axis=-1)

    def log_density(self, y: Floats, predictors: Predictors) -> Floats:
        given = self.mean(predictors)[..., None], self._auxiliary(predictors)
        return self.noise.log_density(y[..., None], *given)[..., 0]

    def mean(self, predictors: Predictors) -> Floats:
        return LINKS[self.link][1](predictors[0])

    def quantile(self, probability: Floats, predictors: Predictors) -> Floats:
        given = self.mean(predictors)[..., None], self._auxiliary(predictors)
        return self.noise.quantile(probability[..., None], *given)[..., 0]

    def simulate(self, predictors: Predictors, rng: np.random.Generator) -> Floats:
        return self.quantile(rng.random(predictors[0].shape), predictors)

    def rough(self, y: Floats) -> Floats:
        return LINKS[self.link][0](y)

    def first(self, y: Floats, linear: Floats) -> Floats:
        size, *others = self.noise.first_auxiliary(y, self.mean([linear]))
        return np.array([size / self.noise.size_power, *others])

    def log_prior(self, predictors: Predictors) -> Floats:
        return self.noise.log_prior(self._auxiliary(predictors))


@dataclass(frozen=True)
class DiscreteParameters(Parameters):
    """Those of events or counts. The spread is the family's first auxiliary parameter, and the
    zeros' predictor is the log odds of an extra zero."""

    family: Discrete
    counts: DiscreteResponse

    @property
    def _free(self) -> list[str]:
        return [name for name in self.family.auxiliary if name != MISSING_ZEROS]

    @property
    def names(self) -> tuple[str, ...]:
        known = dict.fromkeys(self.family.core.auxiliary[:1], SPREAD) | {EXTRA_ZEROS: ZEROS}
        return MEAN, *(known.get(name, name) for name in self._free)

    def family_at(self, predictors: Predictors) -> tuple[Discrete, Floats]:
        """The family with each row's own auxiliary parameters, and its linear predictor."""
        eta, auxiliary = self.family.with_spread(predictors[0], list(predictors[1:]))
        values = dict(zip(self._free, auxiliary, strict=True))
        return self.family.changed(lambda name, _: values.get(name, _ALL_MISSING)), eta

    def log_density(self, y: Floats, predictors: Predictors) -> Floats:
        family, eta = self.family_at(predictors)
        return family.log_density(y, eta, self.counts.trials)

    def mean(self, predictors: Predictors) -> Floats:
        family, eta = self.family_at(predictors)
        return family.mean(eta)

    def simulate(self, predictors: Predictors, rng: np.random.Generator) -> Floats:
        family, eta = self.family_at(predictors)
        return family.simulate(eta, self.counts.trials, rng)

    def reported(self, named: dict[str, dict[str, Floats]]) -> dict[str, dict[str, Floats]]:
        """Ordered levels get cuts in place of intercepts, and a latent spread of 1 where the
        spread's columns are zero, as in R's clm."""
        if not (names := self.counts.cut_names):
            return named
        zeros = 0 * next(iter(named[MEAN].values()))
        levels = [terms.get("Intercept", zeros) for terms in named.values()]
        family, eta = self.family_at(levels)
        cuts = dict(zip(names, cast(Cumulative, family).cuts.T - eta, strict=True))
        mean = {name: values * np.exp(-levels[1]) for name, values in named[MEAN].items()}
        spread = {name: values for name, values in named[SPREAD].items() if name != "Intercept"}
        return {MEAN: mean | cuts, SPREAD: spread}

    def rough(self, y: Floats) -> Floats:
        return self.family.plain.from_common(self.counts.rough())

    def first(self, y: Floats, linear: Floats) -> Floats:
        return np.array([self.family.parameter(name).item() for name in self._free])


def _continuous(response: Response, family: str, link: str, **_: object) -> Parameters:
    return ContinuousParameters(FAMILIES[family].load()(), link)


def _discrete(
    response: DiscreteResponse,
    family: str,
    link: str,
    zero_inflated: object = False,
    hurdle: object = False,
    truncated: object = False,
    **_: object,
) -> Parameters:
    """A hurdle is a count that cannot be zero, with extra zeros."""
    counts = response.family_named(family, link)
    counts = ZeroDeflated(counts) if hurdle or truncated else counts
    return DiscreteParameters(ZeroInflated(counts) if hurdle or zero_inflated else counts, response)


def parameters_of(response: Response, **noise: object) -> Parameters:
    """Make the parameters that these arguments of `GLM` stand for."""
    make = {"continuous": _continuous, "discrete": _discrete}[response.measure]
    return make(response, **noise)  # type: ignore[operator]
