"""What a distribution of counts provides, as a function of its linear predictor `eta`.

Events out of some trials are counts too. A count with no upper limit has one trial. A parameter
besides the mean is *auxiliary*. It is a logarithm, and may be an array that broadcasts with `eta`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from dprob_mcmc.families.links import LARGEST_LOG
from dprob_mcmc.families.summation import summation
from dprob_mcmc.support.arrays import Floats

OVERDISPERSION, UNDERDISPERSION = "overdispersion", "underdispersion"
GENERALISED_DISPERSION = "generalised_dispersion"
DISPERSIONS = (OVERDISPERSION, UNDERDISPERSION, GENERALISED_DISPERSION)
"""A family has at most one of these."""
MISSING_ZEROS, EXTRA_ZEROS = "missing_zeros", "extra_zeros"
AUXILIARY = (*DISPERSIONS, MISSING_ZEROS, EXTRA_ZEROS)
"""The auxiliary parameters' names, in the order that a family has them."""
SPACINGS = ("spacing", *(f"spacing_{degree}" for degree in range(1, 18)))
"""Those of ordered levels, which have two fewer than they have levels."""


class Discrete(ABC):
    """A family of distributions for events or counts."""

    is_bounded: ClassVar[bool]
    """Whether the trials limit the count."""
    has_coefficients: ClassVar[bool] = False
    """Whether it overrides `coefficients`, which makes scoring its candidates cheaper."""

    @classmethod
    def with_link(cls, link: str) -> Self:
        """Make the family with the link of this name, if it has a choice of links."""
        return cls()

    @abstractmethod
    def log_base(self, y: Floats, trials: Floats) -> Floats:
        """The part of the log density that has no parameter. Rival families share it."""

    @abstractmethod
    def log_kernel(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        """The rest of the log density."""

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """The log density's slope in `eta`, and its curvature with the sign changed."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The mean of one trial."""

    @abstractmethod
    def variance(self, eta: Floats, trials: Floats) -> Floats: ...

    @abstractmethod
    def simulate(self, eta: Floats, trials: Floats, rng: np.random.Generator) -> Floats: ...

    def to_common(self, eta: Floats) -> Floats:
        """The mean on the scale that rival families share: log odds, or else a logarithm."""
        return eta

    def from_common(self, common: Floats) -> Floats:
        return common

    def _by_bisection(self, common: Floats) -> Floats:
        """Invert a `to_common` that has no inverse in closed form."""
        eta = common
        for step in LARGEST_LOG * 0.5 ** np.arange(1, 45):
            eta = eta + step * np.sign(common - self.to_common(eta))
        return eta

    def stretch(self, eta: Floats) -> Floats:
        """The slope of `to_common`."""
        return (self.to_common(eta + 1e-4) - self.to_common(eta - 1e-4)) / 2e-4

    def coefficients(self, eta: Floats) -> tuple[Floats, Floats, Floats | float]:
        """a, b and c, where the log kernel is a y + b trials + c [y = 0] + `log_excess(y)`."""
        raise NotImplementedError

    def log_excess(self, y: Floats) -> Floats | float:
        return 0.0

    @property
    def auxiliary(self) -> tuple[str, ...]:
        """The names of its auxiliary parameters, which are the fields that hold them."""
        return ()

    @property
    def first_auxiliary(self) -> Floats:
        """Where a fit starts them."""
        return np.full(len(self.auxiliary), -1.0)

    def with_spread(self, eta: Floats, auxiliary: list[Floats]) -> tuple[Floats, list[Floats]]:
        """Its own `eta` and auxiliary parameters, from some whose first is the log of a spread."""
        return eta, auxiliary

    def describe(self) -> list[str]:
        """Put the fitted auxiliary parameters into words, a clause for each."""
        return []

    def changed(self, change: Callable[[str, Floats], Floats]) -> Self:
        """Replace each auxiliary parameter by a function of its name and its value."""
        values = {name: change(name, self.parameter(name)) for name in self.auxiliary}
        return replace(self, **values)  # type: ignore[type-var]

    def with_auxiliary(self, values: Floats) -> Self:
        """Set the auxiliary parameters from the last axis. Earlier axes go before the rows'."""
        return self.changed(lambda name, _: values[..., [self.auxiliary.index(name)]])

    def take(self, rows: Any) -> Self:
        """Index each auxiliary parameter that differs by row."""
        return self.changed(lambda _, values: values[rows] if values.size > 1 else values)

    def parameter(self, name: str) -> Floats:
        return np.asarray(getattr(self, name))

    def as_plain(self, eta: Floats) -> Floats:
        """The plain family's `eta` at the same mean."""
        return eta

    def plain_pace(self, eta: Floats) -> Floats:
        """The slope of `as_plain`."""
        return (self.as_plain(eta + 1e-4) - self.as_plain(eta - 1e-4)) / 2e-4

    @property
    def plain(self) -> "Discrete":
        """The family with no auxiliary parameters, which this one widens."""
        return self

    def without(self, name: str) -> "Discrete":
        """The family that lacks this auxiliary parameter."""
        return self.plain if name in self.auxiliary else self

    @property
    def core(self) -> "Discrete":
        """The family before any zeros are added or taken away."""
        return self

    def with_core(self, core: "Discrete") -> "Discrete":
        return core

    def log_zero(self, eta: Floats, trials: Floats) -> Floats:
        """The log chance of a zero."""
        return self.log_kernel(np.zeros(1), eta, trials)

    def log_density(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return self.log_base(y, trials) + self.log_kernel(y, eta, trials)

    def quadrature(self, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """Nodes and weights, both rows x nodes. Where the support is short, they are the support.

        The weights sum to one and give the mean exactly. With counts in the millions, the least
        error in either would swamp a divergence.
        """
        mean, top = trials * self.mean(eta), trials if self.is_bounded else np.inf + trials
        nodes, weights = summation(mean, self.variance(eta, trials), top)
        logs = self.take(np.s_[:, None]).log_density(nodes, eta[:, None], trials[:, None])
        weights = weights * np.exp(logs)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * nodes).sum(axis=1, keepdims=True)
        spread = (weights * (nodes - centre) ** 2).sum(axis=1, keepdims=True) + 1e-12
        return nodes, weights * (1 + (mean[:, None] - centre) * (nodes - centre) / spread)
