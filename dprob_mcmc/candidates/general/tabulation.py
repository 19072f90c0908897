"""One pass over a candidate's draws, which finds all that a result keeps of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from dprob_mcmc.candidates.general.batches import BATCHES, batch_of
from dprob_mcmc.candidates.general.left_out import left_out
from dprob_mcmc.candidates.general.member import Drawn, Member
from dprob_mcmc.candidates.general.scales import Scale
from dprob_mcmc.candidates.general.table import STANDARD_KNOTS, whole_knots
from dprob_mcmc.candidates.general.tabulated import Arrays
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Bools, Floats, Ints, spaced

REPLICATES = 399
_TABLE_DRAWS, _PLACING_DRAWS, _MOST_DRAWS, _MOST_CELLS = 256, 128, 2000, 10_000_000
_NEAR, _BODY, _LEAST_REACH, _STEEPEST = 6.0, 30.0, 3.5, 2.25
"""The first three are in a row's standard deviations."""
_MOST_DIRECTIONS, _CLEAR_DIRECTION = 100, 0.3
_FINE_STEPS = np.linspace(-7, 7, 281)
_LOG_ROUNDING = float(np.log(np.finfo(float).eps))


@dataclass(frozen=True)
class Setting:
    """The responses, as the reference has them."""

    response: Floats
    widths: Floats
    """Of the intervals that rounded ones stand for."""
    scale: Scale
    top: Floats | None
    """For events and counts, the largest that each row allows."""
    row_name: Callable[[int], str]


def _without_overflow(logs: Floats) -> Floats:
    """A density or a Jacobian overflows only so far out in a tail that there is no mass."""
    return np.where(logs < np.inf, logs, -np.inf)


@dataclass(frozen=True)
class _Converted:
    """A candidate, as seen from the reference's scale."""

    drawn: Drawn
    own: Scale
    reference: Scale

    def places(self, values: Floats) -> tuple[Floats, Floats]:
        """On the candidate's scale, with the log of the Jacobian."""
        if self.own is self.reference:
            return values, np.zeros(values.shape)
        y = self.reference.inverse(values)
        return self.own.forward(y), self.own.log_slope(y) - self.reference.log_slope(y)

    def log_density(self, places: tuple[Floats, Floats], draw: int) -> Floats:
        return _without_overflow(self.drawn.log_density(places[0], draw) + places[1])

    def simulate(self, draws: list[int], rng: np.random.Generator) -> Floats:
        found = np.array([self.drawn.simulate(draw, rng) for draw in draws], dtype=float)
        if self.own is self.reference:
            return found
        return self.reference.forward(self.own.inverse(found))


def _placing(simulated: Floats, setting: Setting) -> tuple[Floats, Floats]:
    """Each row's centre and scale. A row that mostly falls off the scale goes by its response."""
    if setting.top is not None:
        return np.median(simulated, axis=0), simulated.std(axis=0).clip(1.0)
    ordered, kept = np.sort(simulated, axis=0), np.isfinite(simulated).sum(axis=0)
    places = (np.outer([0.16, 0.5, 0.84], kept)).astype(int)
    low, centre, high = np.take_along_axis(ordered, places, axis=0)
    is_sound, scale = (kept > 10) & (high - low > 0) & (high - low < np.inf), (high - low) / 2
    return (
        np.where(is_sound, centre, setting.response),
        np.where(is_sound, scale, setting.response.std()),
    )


def _tame(values: Floats, residuals: Floats) -> None:
    """Past the furthest residual on a side, a log density may fall little faster than a parabola.

    Out there the reference has only its prior. A model of y, seen from log y, would otherwise be
    charged exp(2 log y) for that prior's tail, which has no mean.
    """
    peak = values.max(axis=1, keepdims=True)
    for sign in (-1, 1):
        distances = sign * STANDARD_KNOTS
        beyond = np.flatnonzero(distances >= np.clip((sign * residuals).max(), _LEAST_REACH, _BODY))
        edge = beyond[distances[beyond].argmin()]
        fall = (peak - values[:, [edge]]).clip(1.0, 1e8)
        bound = peak - fall * (distances[beyond] / distances[edge]) ** _STEEPEST
        values[:, beyond] = np.maximum(values[:, beyond], bound)
    is_finite = np.isfinite(values)  # what has underflowed nearer in takes the row's lowest value
    lowest = values.min(axis=1, keepdims=True, where=is_finite, initial=np.inf)
    np.copyto(values, lowest, where=~is_finite)


def moments(knots: Floats, logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and variance, by the trapezoid rule. The arrays are knots x rows."""
    masses = weights * np.exp(logs - logs.max(axis=0))
    masses /= masses.sum(axis=0)
    mean = (masses * knots).sum(axis=0)
    return mean, (masses * (knots - mean) ** 2).sum(axis=0)


def whole_weights(knots: Floats, last: Ints) -> Floats:
    """How many counts each knot stands for. The arrays are knots x rows."""
    steps, places = np.pad(np.diff(knots, axis=0), [(1, 1), (0, 0)]), np.arange(len(knots))[:, None]
    return ((steps[1:] + steps[:-1]) + (places == 0) + (places == last)) / 2


def _unrounded(logs: Floats, knots: Floats, top: Floats) -> Floats:
    """A chance that has rounded to 0 or 1 is taken to be just short of it."""
    for end, place in ((0, 0), (top, -1)):
        is_certain = np.isfinite(top) & (logs[place] > -1e-12)
        logs = np.where(is_certain & np.isinf(logs), _LOG_ROUNDING * np.abs(knots - end), logs)
    return logs


def _span(means: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The leverages, and the directions in which the data rather than the prior fix the mean."""
    moves = (means - means.mean(axis=0)) / np.sqrt(variance * len(means))
    squares, vectors = np.linalg.eigh(moves @ moves.T)
    most = min(_MOST_DIRECTIONS, len(variance) // 2)
    kept = np.flatnonzero(squares > _CLEAR_DIRECTION)[::-1][:most]
    return (moves**2).sum(axis=0), moves.T @ vectors[:, kept] / np.sqrt(squares[kept])


def _scores(own: _Converted, draw: int, centre: Floats, scale: Floats, observed: Floats) -> Floats:
    """The normal quantile of each response's distribution function, from the density."""
    logs = own.log_density(own.places(centre + np.outer(np.sinh(_FINE_STEPS), scale)), draw)
    logs = (logs + np.log(np.cosh(_FINE_STEPS))[:, None]).clip(-1e12)
    cells, rows = np.logaddexp(logs[1:], logs[:-1]), np.arange(len(centre))
    place = np.interp(np.arcsinh((observed - centre) / scale), _FINE_STEPS, range(len(logs)))
    place, tails = place.clip(1, len(cells) - 1.001), []
    for sign, within in ((1, place), (-1, len(cells) - place)):
        sums, below = np.logaddexp.accumulate(cells[::sign], axis=0), within.astype(int)
        ends = (sums[(below + step).clip(max=len(cells) - 1), rows] for step in (-1, 0))
        quantiles = [sign * ndtri_exp((end - sums[-1]).clip(max=-1e-12)) for end in ends]
        tails.append(quantiles[0] + (within - below) * (quantiles[1] - quantiles[0]))
    return np.where(tails[0] < 0, *tails)


def _refuse_zero(is_zero: Bools, knots: Floats, setting: Setting) -> None:
    """The arrays are rows x knots."""
    if len(found := np.argwhere(is_zero)):
        row, value = int(found[0, 0]), setting.scale.inverse(knots[tuple(found[0])])
        remedy = (
            "Give it noise that can take any value, or any past a fixed bound."
            if setting.top is None
            else 'It must allow every count. If there is a largest, give family="binomial" and '
            "trials=."
        )
        raise InputError(
            f"Its density is zero at a response of {value:.4g} in {setting.row_name(row)}, where "
            f"the reference has mass, so its divergence is infinite. {remedy}"
        )


@np.errstate(all="ignore")
def tabulate(member: Member, scale: Scale, setting: Setting) -> tuple[Arrays, Floats | None]:
    """The table averages a few draws, and is moved by what all of them say at the responses.

    With it come the values that each batch of the draws would give, unless it has a closed form.
    """
    own, rng = _Converted(member.drawn(), scale, setting.scale), np.random.default_rng(0)
    response, top, count = setting.response, setting.top, own.drawn.count
    few, at_data = spaced(count, min(_TABLE_DRAWS, count - 1)), own.places(response[None])
    pivot = min(set(range(count)) - set(few), key=lambda draw: abs(draw - count * 0.6))
    many = np.union1d(few, spaced(count, min(_MOST_DRAWS, _MOST_CELLS // len(response))))
    logs = np.vstack([own.log_density(at_data, draw) for draw in many])
    _refuse_zero(np.isinf(logs.min(axis=0))[:, None], response[:, None], setting)

    simulated = own.simulate(few if top is not None else spaced(count, _PLACING_DRAWS), rng)
    centre, spread = _placing(simulated, setting)
    if top is None:
        knots = centre + np.outer(STANDARD_KNOTS, spread)
        last = np.full(len(response), len(knots) - 1)
        weights = (np.gradient(STANDARD_KNOTS) * (np.abs(STANDARD_KNOTS) < _BODY))[:, None]
    else:
        knots, last = whole_knots(centre, spread, top)
        knots = np.array(knots.T, order="C")
        weights = whole_weights(knots, last)

    places, batches, found = own.places(knots), np.zeros((BATCHES, *knots.T.shape)), []
    batch, is_few = batch_of(many, few, member.is_chained), np.isin(many, few)
    sizes = np.bincount(batch[is_few])
    for draw in (pivot, *few):
        one = own.log_density(places, draw)
        one = one if top is None else _unrounded(one, knots, top)
        if draw != pivot:
            batches[batch[np.searchsorted(many, draw)]] += one.T
        found.append(moments(knots, one, weights))
    means, variances = np.transpose(found[1:], (1, 0, 2))
    values = batches.sum(axis=0).T / len(few) + logs.mean(axis=0) - logs[is_few].mean(axis=0)
    for i, size in enumerate(sizes):
        shift = logs[batch == i].mean(axis=0) - logs[(batch == i) & is_few].mean(axis=0)
        batches[i] = batches[i] / size + shift[:, None]
    variance = variances.mean(axis=0).clip(1e-12 * spread**2)
    if exact := member.closed_form:
        values = _without_overflow(exact.log_density(places[0].T).T + places[1])
        given_others = exact.left_out_log_density(at_data[0][0]) + at_data[1][0]
        pareto_k = np.full(len(response), np.nan)
    else:
        given_others, pareto_k = left_out(logs)

    values, knots = np.array(values.T, order="C"), np.array(knots.T, order="C")
    is_near = True if top is not None else np.abs(STANDARD_KNOTS) < _NEAR
    if not (exact or member.rank):  # one of ours can only have underflowed
        _refuse_zero(np.isinf(values) & is_near, knots, setting)
    if top is None:
        unrounded = response + setting.widths * rng.uniform(-0.5, 0.5, len(response))
        for table in [values] if exact else [values, *batches]:
            _tame(table, (response - centre) / spread)
        at_pivot, simulated = _scores(own, pivot, centre, spread, unrounded)[None], simulated[:1]
    else:
        at_pivot = own.simulate([pivot] * REPLICATES, rng)
    pivot_moments = np.array(found[0]).clip([[-np.inf], [1e-12 * variance.min()]])
    leverage, span = _span(means, variance)
    mean = means.mean(axis=0)
    arrays = Arrays(
        knots,
        values,
        last,
        mean,
        variance,
        leverage,
        span,
        given_others,
        pareto_k,
        at_pivot,
        pivot_moments,
        simulated,
    )
    return arrays, None if exact else batches
