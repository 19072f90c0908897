"""All the candidates of one analysis, as the layers above see them. A model is a whole number."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.candidates.linear.fits import Fit, LinearModel
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.spaces import Blocks, Space
from dprob_mcmc.candidates.tabulation.model import TabulatedModel
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.formulas.coding import Product, require_width
from dprob_mcmc.formulas.design import Design, column_name, multiply
from dprob_mcmc.formulas.values import Rules
from dprob_mcmc.seams.rows import RowsAt
from dprob_mcmc.support.arrays import Bools, Floats, Ints

NO_MEAN = 'interval="mean" is for formulas, curves and references on the response\'s own scale.'


def join(designs: Sequence[Design], rules: Rules) -> tuple[list[Product], list[Ints]]:
    """Every distinct column, the intercept first, and the positions of each design's among them."""

    def key(product: Product) -> Hashable:
        return frozenset(product) if rules.merges_spellings else product

    distinct: dict[Hashable, Product] = {key(()): ()}
    for product in (product for design in designs for product in design.products):
        distinct.setdefault(key(product), product)
    require_width(len(distinct))
    positions = {name: position for position, name in enumerate(distinct)}
    places = [np.array([positions[key(p)] for p in d.products], dtype=np.int64) for d in designs]
    return list(distinct.values()), places


@dataclass(frozen=True)
class Columns:
    """The distinct columns of some designs, which can be computed at any rows."""

    designs: list[Design]
    products: list[Product]
    """What each column is a product of, in the order of the geometry's columns."""

    @property
    def names(self) -> list[str]:
        return [column_name(product) for product in self.products]

    def variables(self, columns: Ints) -> list[str]:
        """The data's columns that these are computed from."""
        parts = (piece.part for column in columns for piece in self.products[column])
        return list(dict.fromkeys(name for part in parts for name in part.variables))

    def at(self, rows: pd.DataFrame, columns: Iterable[int]) -> Floats:
        parts = {part: values for design in self.designs for part, values in design.parts.items()}
        return multiply([self.products[column] for column in columns], parts, rows)

    def standardised(self, geometry: Geometry, rows: pd.DataFrame, columns: Ints) -> Floats:
        """The intercept and these columns at new rows. The others are zero."""
        design, columns = np.tile(geometry.centres, (len(rows), 1)), np.union1d(0, columns)
        design[:, columns] = self.at(rows, columns)
        return geometry.standardise(design)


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
class Sums:
    """Weighted sums of the mean response at new rows. Each row is a fitted one with a predictor
    changed, and keeps the effects of that row's group."""

    rows: NewRows
    origins: Ints
    """The fitted row that each was made from."""
    weights: sparse.csr_array
    """By sum and row."""


class Averages(NamedTuple):
    """The estimates of some `Sums`, as Student's t distributions."""

    centres: Floats
    sds: Floats
    freedom: Floats | float = np.inf

    def interval(self, level: float) -> Floats:
        """The ends of the central intervals, by end and sum."""
        reach = stdtrit(np.minimum(self.freedom, 1e9), (1 + level) / 2) * self.sds
        return np.array([self.centres - reach, self.centres + reach])

    def named(self, names: list[str], level: float) -> "Estimates":
        """The same as a table of parameters."""
        return Estimates(names, np.transpose([self.centres, self.sds, *self.interval(level)]))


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

    def joined(self, others: "Estimates") -> "Estimates":
        """These parameters, and then the others."""
        return Estimates(self.names + others.names, np.vstack([self.table, others.table]))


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

    def averages(self, model: int, sums: Sums) -> Averages | None:
        """Estimate sums of one model's mean, unless that is known only at the fitted rows."""
        return None

    def families_at(self, model: int, rows: NewRows) -> list[tuple[Discrete, Floats]]:
        """A formula's discrete family and linear predictor at new rows: its estimates, or some
        draws. One with group effects or a model of another library gives none."""
        return []

    def first_logs(self, structure: Structure, span: Floats) -> Floats:
        """For related rows: estimate the reference's structure under these orthonormal columns."""
        raise NotImplementedError

    def noise_estimates(self, model: int, level: float) -> Estimates:
        """Summarise what one model has besides its coefficients: related rows, or cuts."""
        return Estimates([], np.empty((0, 4)))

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
