"""What every reference provides. Nothing above this layer asks which one it has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from dprob_mcmc.reference.inputs import Sample
from dprob_mcmc.sampling.hyperparameters import Hyperparameters
from dprob_mcmc.sampling.priors import Gamma
from dprob_mcmc.sampling.settings import Sampling
from dprob_mcmc.seams.moments import Moments
from dprob_mcmc.seams.rows import Rows
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Floats

OwnPriors = dict[str, Callable[..., Any]]
"""By variable, the user's functions that create it."""
MOST_DENSITIES = 10_000_000
"""Past this many rows times draws, the leave-one-out densities are not kept by draw."""


@dataclass(frozen=True)
class Request:
    """How to learn the reference. The fields are `fit`'s arguments, checked."""

    predictors: list[str]
    bandwidth_prior: Gamma | None
    scale_prior: Gamma | None
    starts: int
    approximation: str
    method: str = "mcmc"
    fixed: Hyperparameters | None = None
    sampling: Sampling = field(default_factory=Sampling)
    seed: int = 0
    cores: int | None = 1
    show: bool = False


@dataclass(frozen=True)
class Draws:
    """The arrays are by chain and draw."""

    values: Hyperparameters
    settings: dict[str, Any]
    """Fit for JSON."""
    latent: dict[str, Floats] = field(default_factory=dict)
    """Whatever else the reference samples."""
    sample_stats: dict[str, Any] = field(default_factory=dict)
    log_prior: Floats | None = None
    warnings: list[str] = field(default_factory=list)
    rank_error: float = 0.0
    """Of the reference that was sampled."""


@dataclass(frozen=True)
class Scored:
    """What one pass over the draws finds."""

    statistics: Statistics | Moments
    log_densities: Floats
    """log p(y_i | the other rows) by draw: all of them, or a few if all would be too many."""
    fitted: Floats
    residuals: Floats
    """Standardised."""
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
    """If the reference's own scale is not the response's: `linear` and `linear_variance`, the
    posterior of the mean on that scale."""
    warnings: list[str] = field(default_factory=list)


class Predictive(Protocol):
    @property
    def mean(self) -> Floats: ...

    def interval(self, level: float) -> Floats:
        """The central interval's two ends, by end and row."""


class Posterior(Protocol):
    """A reference with its draws."""

    def score(self, needs: Any, /, cores: int | None, show: bool) -> Scored:
        """`needs` is the candidates': for linear ones, orthonormal columns that span them."""

    def rows(self, draws: list[int]) -> Iterator[Rows]:
        """For these draws, counted through the chains."""

    def predictive(self, places: Floats, offset: Floats, noise: Floats) -> Predictive:
        """At new rows, given as `Sample.places` is: of a count's mean, or of a continuous response
        with these multiples of the noise variance."""

    def projection(self, columns: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and covariance of columns' times the rows' means, on its own scale."""


class Kind(Protocol):
    """A module that `kinds.KINDS` names."""

    LATENT: tuple[str, ...]
    """The names in `Draws.latent`."""

    def model(self, sample: Sample, request: Request, own: OwnPriors) -> tuple[Any, dict[str, Any]]:
        """The PyMC model, and the settings that its draws will need."""

    def shape(self, sample: Sample) -> Sample:
        """With the default warps, and a sparse basis if it needs one."""

    def learn(self, sample: Sample, request: Request) -> Draws: ...

    def restore(self, sample: Sample, draws: Draws, approximation: str) -> Posterior: ...
