"""All the candidates of one analysis, as the layers above see them. A model is a whole number."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.candidates.linear.fits import Fit, LinearModel
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.spaces import Blocks, Space
from dprob_mcmc.candidates.tabulation.model import TabulatedModel
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.seams.rows import RowsAt
from dprob_mcmc.support.arrays import Bools, Floats, Ints

NO_MEAN = 'interval="mean" is for linear models and references on the response\'s own scale.'


@dataclass(frozen=True)
class NewRows:
    """The rows to predict."""

    frame: pd.DataFrame
    design: Floats
    """Their standardised columns."""
    offset: Floats
    noise: Floats
    """The share of the noise variance that each interval takes in. Counts ignore it."""


Predictor = Callable[[NewRows], Floats]
"""A function that gives new rows' means and the two ends of their intervals."""


@dataclass(frozen=True)
class Estimates:
    """One model's parameters, summarised."""

    names: list[str]
    table: Floats
    """By parameter: its mean, its standard deviation, and the ends of its interval."""

    @classmethod
    def of(cls, draws: dict[str, Floats], level: float) -> Self:
        """Summarise the draws of each parameter."""
        ends = [(1 - level) / 2, (1 + level) / 2]
        rows = [[x.mean(), x.std(), *np.quantile(x, ends)] for x in draws.values()]
        return cls(list(draws), np.reshape(rows, (-1, 4)))


@dataclass(frozen=True)
class Scorer:
    """What a search among subsets needs: the models' scores, and what they cost."""

    score: Callable[[Bools], Floats]
    """From each model's free terms to its log score."""
    work: Callable[[float], float]
    """Roughly the multiplications that a model of so many terms takes."""


@dataclass(frozen=True)
class Coefficients:
    """Coefficients in the data's units, by column and model, and the interval of their average."""

    centres: Floats
    variances: Floats
    lower: Floats
    upper: Floats
    freedom: Floats | None = None
    """Each model's degrees of freedom, if its posterior is Student's t."""

    def log_density(self, models: Bools, standard: Floats) -> Floats:
        """The log density of these models' coefficients, measured in their standard deviations."""
        if self.freedom is None:
            return Normal().log_density(standard)
        ratio = np.sqrt(self.freedom[models] / (self.freedom[models] - 2))
        return StudentT(self.freedom[models]).log_density(standard * ratio) + np.log(ratio)


@dataclass(frozen=True)
class CandidateSet(ABC):
    """Candidates that are scored together. `statistics` are those of the seam that they use."""

    geometry: Geometry
    space: Space
    listed: Sequence[Any] = field(default=(), kw_only=True)
    """Each model as a `Candidate`, if they are of mixed kinds or scales."""
    tabulated: Mapping[int, TabulatedModel] = field(default_factory=dict, kw_only=True)
    """The models that have no closed form on the reference's scale."""
    rivals: ClassVar[tuple[str, ...]]
    """The methods of `rival_scores`, with the usual one first."""

    @property
    def closed_forms(self) -> "CandidateSet":
        """The set that scores the models that have no table."""
        return self

    def in_use(self, models: Ints, shares: Floats) -> tuple[Ints, Floats]:
        """The models that an average must take in, with their shares."""
        return models, shares

    def as_linear(self, model: int, y: Floats) -> tuple[LinearModel, Floats] | None:
        """A Gaussian linear model in closed form, with `y` on its own scale. Any other has none."""
        return None

    def fit(self, model: int) -> Fit:
        """Fit a model as a linear one, which tells any kind its rank and its aliased columns."""
        return self.space.fit(self.geometry, int(model))

    def estimable(self, model: int) -> Ints:
        """A model's columns, less those that are aliased."""
        return np.setdiff1d(self.space.columns(model), self.fit(model).aliased)

    def log_prior(self, models: Ints) -> Floats:
        """The log prior, up to a constant. A log weight is this plus the log D-probability."""
        return self.space.log_prior(models)

    def log_weights(self, statistics: Any) -> Blocks:
        for models, scores in self.scores(statistics):
            yield models, scores + self.log_prior(models)

    def charge(self, method: str) -> float:
        """What BIC, or else AIC, takes from the log likelihood for each parameter."""
        return np.log(self.geometry.rows) / 2 if method == "bic" else 1.0

    def scorer(self, statistics: Any, estimator: int) -> Scorer:
        """Score subsets at one set of statistics. A kind with no subsets needs neither scorer."""
        raise NotImplementedError

    def rival_scorer(self, method: str, g: float | None, noise_variance: float) -> Scorer:
        raise NotImplementedError

    def complete(self, statistics: Any, rows: RowsAt, cores: int | None, show: bool) -> Any:
        """Add to the statistics what must come through the general seam, from the draws' rows."""
        return statistics

    def estimates(self, model: int, names: list[str], level: float) -> Estimates:
        """Summarise one model's coefficients. `names` are those of all the columns."""
        single = self.coefficients(np.array([model]), np.ones(1), level)
        table = [single.centres[:, 0], np.sqrt(single.variances[:, 0]), single.lower, single.upper]
        columns = self.estimable(model)
        return Estimates([names[column] for column in columns], np.transpose(table)[columns])

    @property
    @abstractmethod
    def needs(self) -> Any:
        """What the reference must be told, to give the statistics."""

    @abstractmethod
    def at_rows(self, model: int) -> FittedModel:
        """One model, fitted at the rows of the data."""

    @abstractmethod
    def log_dprob(self, models: Ints, statistics: Any) -> Floats:
        """The log D-probabilities, by draw, estimator and model."""

    @abstractmethod
    def scores(self, statistics: Any) -> Blocks:
        """Score the whole space in blocks, by estimator and model, at one set of statistics."""

    @abstractmethod
    def rival_scores(self, method: str, g: float | None, noise_variance: float) -> Blocks:
        """Score the whole space in blocks, by a classical method such as BIC."""

    @abstractmethod
    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        """Prepare to predict from the average of these models."""

    @abstractmethod
    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        """The coefficients of these models, and the interval of their average."""
