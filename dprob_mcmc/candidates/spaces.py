"""Sets of models, and their priors: all subsets of some terms, or a list. A model is a number."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp

from dprob_mcmc.candidates.linear import fits
from dprob_mcmc.candidates.linear.divergence import log_dprob, log_dprob_of_projections
from dprob_mcmc.candidates.linear.enumeration import walk
from dprob_mcmc.candidates.linear.fits import Fit, Shrinkage
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_TERMS_PER_BLOCK = 14
Blocks = Iterator[tuple[Ints, Floats]]
"""A stream of blocks of models, each with its scores."""


@dataclass(frozen=True)
class ModelPrior:
    """A log prior that is, up to a constant, the terms' log odds plus a number for the size."""

    log_odds: Floats
    """The log odds of each term that may enter and leave."""
    by_size: Floats

    @property
    def is_uniform(self) -> bool:
        return not (self.log_odds.any() or np.ptp(self.by_size))

    def log_density(self, chosen: Bools) -> Floats:
        return chosen @ self.log_odds + self.by_size[chosen.sum(axis=1)]

    def _by_count(self, log_odds: Floats) -> Floats:
        """The log of the sum of the odds' products, over the subsets of each size."""
        sums = np.append(0.0, np.full(len(self.log_odds), -np.inf))
        for term in log_odds:
            sums[1:] = np.logaddexp(sums[1:], sums[:-1] + term)
        return sums

    def inclusion(self, most: int) -> Floats:
        """Each term's prior probability, if any subset of at most so many terms is allowed."""
        total = logsumexp((self._by_count(self.log_odds) + self.by_size)[: most + 1])
        chances = {}
        for place, odds in enumerate(self.log_odds):
            if odds not in chances:
                others = self._by_count(np.delete(self.log_odds, place))[:-1] + self.by_size[1:]
                chances[odds] = np.exp(odds + logsumexp(others[:most]) - total) if most else 0.0
        return np.array([chances[odds] for odds in self.log_odds])


@dataclass(frozen=True)
class Subsets:
    """Subsets of some terms. Bit t of a model's number says whether it has the term `free[t]`."""

    terms: list[str]
    term_columns: list[list[int]]
    free: list[int]
    needed: Bools
    """For each free term, the free terms that it cannot go without."""
    prior: Shrinkage
    model_prior: ModelPrior
    largest: int
    """The most free terms in a model."""
    has_room: bool
    """Whether the rows are enough for all the terms together."""

    @cached_property
    def needs(self) -> Ints:
        return self.numbers(self.needed)

    def numbers(self, chosen: Bools) -> Ints:
        """Number the models that have these free terms."""
        return chosen @ (1 << np.arange(len(self.free)))

    def chosen(self, models: Ints) -> Bools:
        return (models[:, None] >> np.arange(len(self.free)) & 1).astype(bool)

    def permits(self, chosen: Bools) -> Bools:
        is_small = chosen.sum(axis=1) <= self.largest
        terms, margins = self._pairs
        return is_small & (chosen[:, terms] <= chosen[:, margins]).all(axis=1)

    @cached_property
    def _pairs(self) -> tuple[Ints, ...]:
        return np.nonzero(self.needed)

    def log_prior(self, models: Ints) -> Floats:
        if self.model_prior.is_uniform:
            return np.zeros(len(models))
        return self.model_prior.log_density(self.chosen(models))

    @property
    def widest(self) -> list[int]:
        """The model with every term. If it has no room, the narrowest stands in for the checks."""
        return self.numbers(np.full((1, len(self.free)), self.has_room)).tolist()

    @property
    def blocks(self) -> int:
        return 2 ** max(len(self.free) - _TERMS_PER_BLOCK, 0)

    @property
    def most(self) -> int:
        """The number of models, were there no interactions."""
        return sum(math.comb(len(self.free), size) for size in range(self.largest + 1))

    def models(self) -> Iterator[Ints]:
        """Yield all the models, in blocks."""
        for prefix in filter(self.allows, range(self.blocks)):
            models = np.arange(prefix, 2 ** len(self.free), self.blocks)
            models = models[np.bitwise_count(models) <= self.largest]
            for bit, need in enumerate(self.needs):
                models = models[(models >> bit & 1 == 0) | (need & ~models == 0)]
            if len(models):
                yield models

    def column_table(self, models: Ints) -> Ints:
        """Each model's `columns`, filled up with -1."""
        every = np.concatenate([[0], *self.term_columns]).astype(int)
        sizes = [len(columns) for columns in self.term_columns]
        used = np.repeat(self.membership(models), sizes, axis=1)
        used = np.hstack([np.ones((len(models), 1), dtype=bool), used])
        return np.take_along_axis(np.where(used, every, -1), np.argsort(~used, 1, stable=True), 1)

    @cached_property
    def _owners(self) -> Ints:
        """Each column's place among the free terms. The others come after them."""
        owners = np.full(1 + sum(map(len, self.term_columns)), len(self.free))
        for place, term in enumerate(self.free):
            owners[self.term_columns[term]] = place
        return owners

    def used(self, chosen: Bools) -> Bools:
        """Whether each model has each column."""
        return np.hstack([chosen, np.ones((len(chosen), 1), dtype=bool)]).take(self._owners, axis=1)

    def allows(self, model: int) -> bool:
        return bool(self.permits(self.chosen(np.array([model])))[0])

    def membership(self, models: Ints) -> Bools:
        has_term = np.ones((len(models), len(self.terms)), dtype=bool)
        has_term[:, self.free] = self.chosen(models)
        return has_term

    def weight_by_term(self, models: Ints, weights: Floats) -> Floats:
        """weights @ membership(models), a byte of the models' numbers at a time."""
        totals = np.full(len(self.terms), weights.sum())
        for start in range(0, len(self.free), 8):
            terms = self.free[start : start + 8]
            by_byte = np.bincount(models >> start & 255, weights, minlength=256)
            totals[terms] = by_byte @ (np.arange(256)[:, None] >> np.arange(len(terms)) & 1)
        return totals

    def _positions(self, model: int) -> Ints:
        return np.flatnonzero(self.membership(np.array([model]))[0])

    def label(self, model: int) -> str:
        return " + ".join(self.terms[term] for term in self._positions(model)) or "1"

    def columns(self, model: int) -> Ints:
        return np.array([0, *(c for t in self._positions(model) for c in self.term_columns[t])])

    def fit(self, geometry: Geometry, model: int) -> Fit:
        return fits.fit_columns(geometry, self.columns(model), self.prior)

    def _walk(self, geometry: Geometry, residual: Floats, spread: Floats | None) -> Blocks:
        groups = [list(self.columns(0)), *(self.term_columns[term] for term in self.free)]
        edges = np.cumsum([0, *map(len, groups)])
        # Dropping the first coordinate centres everything, and leaves the intercept all zeros.
        vectors = np.vstack([geometry.columns.T[np.concatenate(groups)], geometry.response])[:, 1:]
        work = np.zeros((len(self.free) + 2, len(vectors), 2 * vectors.shape[1]))
        work[0] = np.hstack([vectors, 0 * vectors if spread is None else vectors @ spread[1:, 1:]])
        decided = max(len(self.free) - _TERMS_PER_BLOCK, 0)
        most = 2 ** (len(self.free) - decided)
        visit = partial(walk, work, edges, self.needs, residual[1:].copy(), geometry.tolerance)
        for prefix in filter(self.allows, range(self.blocks)):
            models, sums = np.empty(most, dtype=np.int64), np.empty((4, most))
            count = visit(prefix, decided, self.largest, models, sums)
            yield models[:count], sums[:, :count]

    def scores(self, geometry: Geometry, statistics: Statistics) -> Blocks:
        """Blocks of models, with their log D-probabilities by estimator."""
        spread = None if statistics.spread is None else statistics.spread[0]
        for models, sums in self._walk(geometry, statistics.residual[0], spread):
            yield models, log_dprob_of_projections(geometry, statistics, self.prior, sums)

    def least_squares(self, geometry: Geometry) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Blocks of models, with their residual sums of squares and ranks."""
        for models, sums in self._walk(geometry, np.zeros(len(geometry.response)), None):
            yield models, geometry.outside_rss + sums[0], sums[3] + 1


@dataclass(frozen=True)
class Listed:
    """A named list of models. A model's number is its position in the list."""

    terms: list[str]
    labels: list[str]
    members: Bools
    model_columns: list[Ints]
    covariances: list[Floats | None]
    prior: Shrinkage
    model_prior: ModelPrior
    blocks: int = 1

    def log_prior(self, models: Ints) -> Floats:
        return self.model_prior.log_density(self.members[models])

    @property
    def widest(self) -> list[int]:
        """The models that no other is known to contain."""
        return list(range(len(self.labels)))

    @property
    def most(self) -> int:
        return len(self.labels)

    def models(self) -> Iterator[Ints]:
        yield np.arange(self.most)

    def column_table(self, models: Ints) -> Ints:
        table = np.full((len(models), max(map(len, self.model_columns))), -1)
        for row, model in zip(table, models, strict=True):
            row[: len(self.model_columns[model])] = self.model_columns[model]
        return table

    def membership(self, models: Ints) -> Bools:
        return self.members[models]

    def weight_by_term(self, models: Ints, weights: Floats) -> Floats:
        return weights @ self.members[models]

    def label(self, model: int) -> str:
        return self.labels[model]

    def columns(self, model: int) -> Ints:
        return self.model_columns[model]

    def fit(self, geometry: Geometry, model: int) -> Fit:
        covariance = self.covariances[model]
        if covariance is None:
            return fits.fit_columns(geometry, self.columns(model), self.prior)
        return fits.fit_with_covariance(geometry, self.columns(model), covariance)

    def scores(self, geometry: Geometry, statistics: Statistics) -> Blocks:
        fitted = [self.fit(geometry, model) for model in self.widest]
        yield np.arange(self.most), log_dprob(fitted, statistics, geometry.rows)[0]

    def least_squares(self, geometry: Geometry) -> Iterator[tuple[Ints, Floats, Floats]]:
        yield np.arange(self.most), *fits.rss_and_ranks(geometry, self.model_columns)


Space = Subsets | Listed


@dataclass(frozen=True)
class Searched(Subsets):
    """The subsets that a stochastic search visits, numbered in the order that it meets them."""

    _numbers: dict[bytes, int] = field(default_factory=dict)
    _models: dict[int, bytes] = field(default_factory=dict)
    """Each model's free terms, as bytes: thousands of small arrays are slow to send to a worker."""

    def remember(self, models: Ints, chosen: Bools) -> None:
        """Restore the numbers that a result has stored."""
        for place in np.argsort(models, kind="stable"):
            model, key = int(models[place]), chosen[place].astype(bool).tobytes()
            self._numbers[key], self._models[model] = model, key

    def numbers(self, chosen: Bools) -> Ints:
        models = []
        for row in chosen:
            if (key := row.tobytes()) not in self._numbers:
                self._numbers[key] = next(reversed(self._models), -1) + 1
                self._models[self._numbers[key]] = key
            models.append(self._numbers[key])
        return np.array(models, dtype=np.int64)

    def chosen(self, models: Ints) -> Bools:
        joined = bytearray().join(self._models[model] for model in models.tolist())
        return np.frombuffer(joined, dtype=bool).reshape(len(models), len(self.free))

    def weight_by_term(self, models: Ints, weights: Floats) -> Floats:
        return weights @ self.membership(models)
