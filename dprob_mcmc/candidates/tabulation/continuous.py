"""Tables of a continuous density, and the models that they describe."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.candidates.tabulation.building import Converted, Knots, Tabulator
from dprob_mcmc.candidates.tabulation.model import STANDARD_KNOTS, TabulatedModel
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats, spaced

_PLACING_DRAWS, _WIDEST = 128, 2.0
_NEAR, _BODY, _LEAST_REACH, _STEEPEST = 6.0, 30.0, 3.5, 2.25
"""Three distances in a row's standard deviations, and the highest power of a tail's fall."""
_FINE_STEPS = np.linspace(-7, 7, 281)


class TabulatedContinuous(TabulatedModel):
    """A tabulated model of a continuous response."""

    replicates = "scores"

    @property
    def working(self) -> Working:
        sd = np.sqrt(self.variances)
        return Working(self.fitted, np.median(sd) / sd, np.median(sd) / sd, self.noise_variance)

    @cached_property
    def has_own_noise(self) -> bool:
        """Whether the rows' log densities are not all one parabola, as normal noise would give."""
        steps = np.sqrt(self.noise_variance) * np.linspace(-2.5, 2.5, 7)
        bends = np.diff(self.log_density(self.fitted[:, None] + steps), 2)
        return not np.ptp(bends) < 1e-3 * np.abs(bends).mean()

    @property
    def normal_scores(self) -> Floats:
        return self.arrays.pivot[0]

    def standardised(self, response: Response) -> Floats:
        """Normal scores, since the noise may be skewed or have no variance."""
        return self.tails(response).scores

    def standard_density(self, values: Floats) -> Floats:
        sd = np.sqrt(self.variances)[:, None]
        densities = np.exp(self.log_density(self.fitted[:, None] + sd * values)) * sd
        return np.mean(densities * np.exp(self.leverage[:, None] / 2), axis=0)


class ContinuousTabulator(Tabulator):
    """Places the same pattern of knots around each row's median."""

    model = TabulatedContinuous
    remedy = "Give it noise that can take any value, or any past a fixed bound."

    def place(self, candidate: Converted, few: list[int]) -> tuple[Knots, Floats]:
        """Place knots. A row that mostly falls off the reference's scale goes by its response."""
        y = self.response.values
        simulated = candidate.simulate(spaced(candidate.draws.count, _PLACING_DRAWS))
        kept = np.isfinite(simulated).sum(axis=0)
        places = np.outer([0.16, 0.5, 0.84], kept).astype(int)
        low, centre, high = np.take_along_axis(np.sort(simulated, axis=0), places, axis=0)
        is_sound = (kept > 10) & (high - low > 0) & (high - low < np.inf)
        centre = np.where(is_sound, centre, y)
        spread = np.where(is_sound, (high - low) / 2, y.std())
        # A row far wider than all the responses needs its knots among them. A J-shaped beta is one.
        centre = np.where(spread > _WIDEST * y.std(), centre.clip(y.min(), y.max()), centre)
        spread = spread.clip(max=_WIDEST * y.std())
        values, distances = centre + np.outer(STANDARD_KNOTS, spread), np.abs(STANDARD_KNOTS)
        weights = (np.gradient(STANDARD_KNOTS) * (distances < _BODY))[:, None]
        last = np.full(len(y), len(values) - 1)
        return Knots(centre, spread, values, weights, last, distances < _NEAR), simulated[:1]

    def bound_tails(self, table: Floats, knots: Knots) -> None:
        """Past the furthest residual, let a log density fall little faster than a parabola.

        Out there the reference has only its prior. A model of y, seen from log y, would otherwise
        be charged exp(2 log y) for that prior's tail, which has no mean.
        """
        residuals = (self.response.values - knots.centre) / knots.spread
        peak = table.max(axis=1, keepdims=True)
        for sign in (-1, 1):
            distances = sign * STANDARD_KNOTS
            reach = np.clip((sign * residuals).max(), _LEAST_REACH, _BODY)
            beyond = np.flatnonzero(distances >= reach)
            edge = beyond[distances[beyond].argmin()]
            fall = (peak - table[:, [edge]]).clip(1.0, 1e8)
            bound = peak - fall * (distances[beyond] / distances[edge]) ** _STEEPEST
            table[:, beyond] = np.maximum(table[:, beyond], bound)
        is_finite = np.isfinite(table)  # what has underflowed nearer in takes the row's lowest
        lowest = table.min(axis=1, keepdims=True, where=is_finite, initial=np.inf)
        np.copyto(table, lowest, where=~is_finite)

    def at_pivot(self, candidate: Converted, pivot: int, knots: Knots) -> Floats:
        """The normal quantile of each response's distribution function, from the density."""
        centre, scale = knots.centre, knots.spread
        jitter = self.widths * candidate.rng.uniform(-0.5, 0.5, len(centre))
        observed = self.response.values + jitter
        places = candidate.places(centre + np.outer(np.sinh(_FINE_STEPS), scale))
        logs = candidate.log_density(places, pivot)
        logs = (logs + np.log(np.cosh(_FINE_STEPS))[:, None]).clip(-1e12)
        cells, rows = np.logaddexp(logs[1:], logs[:-1]), np.arange(len(centre))
        place = np.interp(np.arcsinh((observed - centre) / scale), _FINE_STEPS, range(len(logs)))
        place, tails = place.clip(1, len(cells) - 1.001), []
        for sign, within in ((1, place), (-1, len(cells) - place)):
            sums, below = np.logaddexp.accumulate(cells[::sign], axis=0), within.astype(int)
            ends = (sums[(below + step).clip(max=len(cells) - 1), rows] for step in (-1, 0))
            quantiles = [sign * ndtri_exp((end - sums[-1]).clip(max=-1e-12)) for end in ends]
            tails.append(quantiles[0] + (within - below) * (quantiles[1] - quantiles[0]))
        return np.where(tails[0] < 0, *tails)[None]
