"""What every reference provides. Nothing above this layer asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from dprob_mcmc.errors import InputError, quoted
from dprob_mcmc.options import Options
from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.gp.shaping import shape
from dprob_mcmc.reference.surface import Surface
from dprob_mcmc.sampling.chains import Target
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.modes import Search
from dprob_mcmc.seams.moments import Moments
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.scores import LikelihoodScores
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.seams.views import ViewStatistics
from dprob_mcmc.support.arrays import Floats

FEWEST_DRAWS = 250
"""No chain is shorter unless the user asks."""


@dataclass(frozen=True)
class Draws:
    """A reference's draws, with what is needed to restore it. The arrays are by chain and draw."""

    values: Hyperparameters
    settings: dict[str, Any]
    """How the draws were made, fit for JSON."""
    latent: dict[str, Floats] = field(default_factory=dict)
    """Whatever else the reference samples."""
    sample_stats: dict[str, Any] = field(default_factory=dict)
    log_prior: Floats | None = None
    warnings: list[str] = field(default_factory=list)
    rank_error: float = 0.0
    """The variance that the sampled reference's basis left out, over the noise's."""

    @classmethod
    def at(
        cls,
        point: Floats,
        names: Sequence[str],
        settings: dict[str, Any],
        notes: Sequence[str] = (),
    ) -> Self:
        """One draw, at a point that begins with the logarithms of these auxiliary parameters."""
        latent = {name: np.exp(point[None, None, place]) for place, name in enumerate(names)}
        values = Hyperparameters.at(point[None, None, len(names) :])
        return cls(values, settings, latent, warnings=list(notes))

    def points(self, names: Sequence[str]) -> Floats:
        """The draws as points, which begin with the logarithms of these auxiliary parameters."""
        if missing := [name for name in names if name not in self.latent]:
            raise InputError(
                f"The trace of this reference lacks {quoted(missing)}. Pass all of it."
            )
        shape = len(names), self.values.scale.size
        auxiliary = np.reshape([self.latent[name] for name in names], shape)
        if not ((auxiliary > 1e-100) & (auxiliary < 1e100)).all():
            raise InputError(f"Every draw of {quoted(names)} must be positive and finite.")
        return np.hstack([np.log(auxiliary).T, self.values.points])


@dataclass(frozen=True)
class Scored:
    """What one pass over the draws finds."""

    statistics: Statistics | Moments | ViewStatistics | LikelihoodScores
    log_densities: Floats
    """log p(y_i | the other rows) by draw: all of them, or a few if all would be too many."""
    fitted: Floats
    residuals: Floats
    """The standardised residuals."""
    noise_variance: float
    rank: int | None
    rank_error: float
    floors: dict[str, float]
    """By part, about the n KL that a true model would show against a reference this flexible."""
    parts: dict[str, Floats] = field(default_factory=dict)
    """By draw, the parts of the divergence that every Gaussian candidate shares."""
    shown: dict[str, Floats] = field(default_factory=dict)
    """By draw, the latent variables that belong in the posterior too."""
    by_row: dict[str, Floats] = field(default_factory=dict)
    """`linear` and `linear_variance`: the mean's posterior on the link's scale, if there is one."""
    warnings: list[str] = field(default_factory=list)


class Predictive(Protocol):
    """A predictive distribution for each of some new rows."""

    @property
    def mean(self) -> Floats: ...

    def interval(self, level: float) -> Floats:
        """The central interval's two ends, by end and row."""


class Posterior(Protocol):
    """A reference with its draws."""

    def score(self, needs: Any, /, cores: int | None, show: bool) -> Scored:
        """Pass over the draws. For linear candidates, `needs` is an orthonormal basis of them."""

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        """Each row's distribution at these draws, which are counted through the chains."""

    def predictive(
        self, places: Floats, offset: Floats, noise: Floats, rows: pd.DataFrame
    ) -> Predictive:
        """The distribution at new rows, given as `Data.places` is: of a count's mean, or of a
        continuous response with these multiples of the noise variance. `rows` say in which group,
        when and where each is."""

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and covariance of columns' times the rows' means, on its own scale."""

    def surfaces(self, free: Floats) -> list[Surface]:
        """Its mean as a function of the predictors, at a few of the draws, once it has been given
        these `Data.free_columns`."""


@dataclass(frozen=True)
class Reference(ABC):
    """A kind of reference. An instance has found its modes, and is ready to be sampled."""

    search: Search

    aspects: ClassVar[tuple[str, ...]]
    """The ways in which it can see a candidate fail."""
    checks: ClassVar[tuple[str, ...]]
    """The checks in `results/leave_one_out.py` that it needs."""
    latent: ClassVar[tuple[str, ...]] = ()
    """The names in `Draws.latent`."""
    auxiliary: ClassVar[tuple[str, ...]] = ()
    """The latent variables that are hyperparameters, under priors that a user may vary."""
    is_marginal: ClassVar[bool] = True
    """Whether its draws leave out the uncertainty of the process itself."""
    most_kept: ClassVar[int] = 1000
    """Four chains that are longer are thinned, so that scoring them costs no more."""

    @classmethod
    def shape(cls, data: Data) -> Data:
        """Give the data the default warps, and a sparse basis if they need one."""
        return shape(data)

    @classmethod  # noqa: B027
    def require_room(cls, data: Data, draws: int) -> None:
        """Refuse more draws than there is memory to score."""

    @classmethod
    @abstractmethod
    def searched(cls, data: Data, options: Options) -> Self:
        """Search for the posterior's modes."""

    @classmethod
    @abstractmethod
    def unsampled(cls, data: Data, options: Options) -> Draws:
        """Make the one draw of empirical Bayes, or of fixed hyperparameters."""

    @classmethod
    @abstractmethod
    def restore(cls, data: Data, draws: Draws, approximation: str) -> Posterior:
        """Make the posterior that these draws stand for."""

    @classmethod
    def describe(cls, data: Data, constants: dict[str, Any], sampled: Collection[Any]) -> list[str]:
        """Phrases for its noise, from its `constants` and the names of the sampled variables."""
        return []

    @property
    def first_draws(self) -> int:
        """The draws in each chain before convergence is first checked."""
        return FEWEST_DRAWS

    @property
    def settings(self) -> dict[str, Any]:
        """What its draws need in order to be restored, fit for JSON."""
        return {}

    @abstractmethod
    def pymc_model(self, options: Options) -> Any:
        """Build the PyMC model."""

    @abstractmethod
    def target(self, options: Options) -> Target:
        """Prepare all that the chains share."""

    def explored(self, target: Any, points: Floats, options: Options) -> Self | None:
        """The reference with the further modes that its chains at these points have met, if any."""
        return None

    @abstractmethod
    def rank_error(self, draws: Draws) -> float:
        """The variance that a low-rank basis leaves out at these draws, over the noise's."""

    @abstractmethod
    def widened(self, draws: Draws) -> Self | None:
        """The reference with a basis that suits these draws, or None if it can be no wider."""
