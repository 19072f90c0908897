"""One pass over a candidate's draws, which finds all that a result keeps of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dprob_mcmc.candidates.base import Candidate, PosteriorDraws
from dprob_mcmc.candidates.scales import Scale
from dprob_mcmc.candidates.tabulation.model import BATCHES, TabulatedModel, Tabulation, batch_of
from dprob_mcmc.candidates.tabulation.pareto import left_out
from dprob_mcmc.errors import InputError
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Bools, Floats, Ints, spaced

_TABLE_DRAWS, _MOST_DRAWS, _MOST_CELLS = 256, 2000, 10_000_000
_MOST_DIRECTIONS, _CLEAR_DIRECTION = 100, 0.3


def _without_overflow(logs: Floats) -> Floats:
    """Give no mass where a density or a Jacobian overflows, which is only far out in a tail."""
    return np.where(logs < np.inf, logs, -np.inf)


@dataclass(frozen=True)
class Converted:
    """A candidate as seen from the reference's scale, with the random stream of its tabulation."""

    draws: PosteriorDraws
    scale: Scale
    reference: Scale
    rng: np.random.Generator

    def places(self, values: Floats) -> tuple[Floats, Floats]:
        """Move values to the candidate's scale, and give the log of the Jacobian too."""
        if self.scale is self.reference:
            return values, np.zeros(values.shape)
        y = self.reference.inverse(values)
        return self.scale.forward(y), self.scale.log_slope(y) - self.reference.log_slope(y)

    def log_density(self, places: tuple[Floats, Floats], draw: int) -> Floats:
        return _without_overflow(self.draws.log_density(places[0], draw) + places[1])

    def simulate(self, chosen: list[int]) -> Floats:
        values = np.array([self.draws.simulate(draw, self.rng) for draw in chosen], dtype=float)
        if self.scale is self.reference:
            return values
        return self.reference.forward(self.scale.inverse(values))


def moments(knots: Floats, logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and variance, by the trapezoid rule. The arrays are knots x rows."""
    # Far knots have no mass either way, and would be slow to underflow.
    masses = weights * np.exp(np.maximum(logs - logs.max(axis=0), -300.0))
    total = masses.sum(axis=0)
    mean = np.einsum("kr,kr->r", masses, knots) / total
    return mean, np.einsum("kr,kr->r", masses, (knots - mean) ** 2) / total


def _span(means: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The leverages, and the directions in which the data rather than the prior fix the mean."""
    moves = (means - means.mean(axis=0)) / np.sqrt(variance * len(means))
    squares, vectors = np.linalg.eigh(moves @ moves.T)
    most = min(_MOST_DIRECTIONS, len(variance) // 2)
    kept = np.flatnonzero(squares > _CLEAR_DIRECTION)[::-1][:most]
    return (moves**2).sum(axis=0), moves.T @ vectors[:, kept] / np.sqrt(squares[kept])


@dataclass(frozen=True)
class Knots:
    """Where each row's density is evaluated, around its centre and its spread."""

    centre: Floats
    spread: Floats
    values: Floats
    weights: Floats
    """The weights of a sum or an integral. They and the values are knots x rows."""
    last: Ints
    is_near: Any = True
    """By knot, whether the reference is sure to have mass there."""


@dataclass(frozen=True)
class Tabulator(ABC):
    """Tabulates candidates for one response. A subclass places the knots."""

    response: Response
    widths: Floats
    """The widths of the intervals that rounded responses stand for."""
    scale: Scale
    """The reference's scale."""
    row_name: Callable[[int], str]
    model: ClassVar[type[TabulatedModel]]
    remedy: ClassVar[str]
    """The advice for a candidate whose density is zero somewhere."""

    @abstractmethod
    def place(self, candidate: Converted, few: list[int]) -> tuple[Knots, Floats]:
        """Choose the knots from simulated responses, and return those that are to be kept too."""

    @abstractmethod
    def at_pivot(self, candidate: Converted, pivot: int, knots: Knots) -> Floats:
        """What the tests need of one draw, as `Tabulation.pivot` has it."""

    def mended(self, logs: Floats, knots: Knots) -> Floats:
        """One draw's log densities at the knots, without what rounding has done to them."""
        return logs

    def bound_tails(self, table: Floats, knots: Knots) -> None:  # noqa: B027
        """Limit how fast a table falls where the reference has only its prior."""

    def _refuse_zero(self, is_zero: Bools, values: Floats) -> None:
        """Refuse a density that is zero anywhere. The arrays are rows x knots."""
        if len(places := np.argwhere(is_zero)):
            value = self.scale.inverse(values[tuple(places[0])])
            raise InputError(
                f"Its density is zero at a response of {value:.4g} in "
                f"{self.row_name(int(places[0, 0]))}, where the reference has mass, so its "
                f"divergence is infinite. {self.remedy}"
            )

    @np.errstate(all="ignore")
    def tabulate(self, candidate: Candidate, scale: Scale) -> tuple[Tabulation, Floats | None]:
        """Average a few draws' densities, and move that by what all of them say at the responses.

        Unless it has a closed form, the values that each batch of the draws would give come too.
        """
        draws, y = candidate.posterior_draws(), self.response.values
        converted = Converted(draws, scale, self.scale, np.random.default_rng(0))
        count, at_data = draws.count, converted.places(y[None])
        few = spaced(count, min(_TABLE_DRAWS, count - 1))
        pivot = min(set(range(count)) - set(few), key=lambda draw: abs(draw - count * 0.6))
        if candidate.is_held_out:
            few, pivot = spaced(count - 1, _TABLE_DRAWS), count - 1
        many = np.union1d(few, spaced(count, min(_MOST_DRAWS, _MOST_CELLS // len(y))))
        logs = np.vstack([converted.log_density(at_data, draw) for draw in many])
        self._refuse_zero(np.isinf(logs.min(axis=0))[:, None], y[:, None])

        knots, simulated = self.place(converted, few)
        places = converted.places(knots.values)
        batches, by_draw = np.zeros((BATCHES, *knots.values.T.shape)), []
        batch, is_few = batch_of(many, few, candidate.is_chained), np.isin(many, few)
        for draw in (pivot, *few):
            one = self.mended(converted.log_density(places, draw), knots)
            if draw != pivot:
                batches[batch[np.searchsorted(many, draw)]] += one.T
            by_draw.append(moments(knots.values, one, knots.weights))
        means, variances = np.transpose(by_draw[1:], (1, 0, 2))
        values = batches.sum(axis=0).T / len(few) + logs.mean(axis=0) - logs[is_few].mean(axis=0)
        for i, size in enumerate(np.bincount(batch[is_few])):
            shift = logs[batch == i].mean(axis=0) - logs[(batch == i) & is_few].mean(axis=0)
            batches[i] = batches[i] / size + shift[:, None]
        variance = variances.mean(axis=0).clip(1e-12 * knots.spread**2)
        if exact := candidate.closed_form:
            values = _without_overflow(exact.log_density(places[0].T).T + places[1])
            given_others = exact.left_out_log_density(at_data[0][0]) + at_data[1][0]
            pareto_k = np.full(len(y), np.nan)
        elif candidate.is_held_out:
            given_others = converted.log_density(at_data, pivot)[0]
            pareto_k = np.full(len(y), np.nan)
        else:
            given_others, pareto_k = left_out(logs)

        values = np.array(values.T, order="C")
        if not (exact or candidate.rank):  # one of ours can only have underflowed
            self._refuse_zero(np.isinf(values) & knots.is_near, knots.values.T)
        for table in [values] if exact else [values, *batches]:
            self.bound_tails(table, knots)
        leverage, span = _span(means, variance)
        arrays = Tabulation(
            knots=np.array(knots.values.T, order="C"),
            values=values,
            last=knots.last,
            mean=by_draw[0][0] if candidate.is_held_out else means.mean(axis=0),
            variance=variance,
            leverage=leverage,
            span=span,
            left_out=given_others,
            pareto_k=pareto_k,
            pivot=self.at_pivot(converted, pivot, knots),
            pivot_moments=np.array(by_draw[0]).clip([[-np.inf], [1e-12 * variance.min()]]),
            simulated=simulated,
        )
        return arrays, None if exact else batches
