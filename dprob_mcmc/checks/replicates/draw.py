"""Replicates of a candidate with no closed form, at one draw from its posterior.

If a model is right, its data at one draw from its posterior are like any others simulated at that
draw (Johnson, 2007). So their normal scores are independent and standard normal, whatever the model
is, and the tests of a linear model apply to them. The directions in which the parameters move the
mean are taken out first, which leaves little to the choice of the draw.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtr, chdtrc

from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.candidates.tabulation.model import TabulatedModel
from dprob_mcmc.checks.departures import most_curves
from dprob_mcmc.checks.evidence import is_spanned
from dprob_mcmc.checks.replicates.base import CountReplicates, Replicates
from dprob_mcmc.checks.replicates.signs import ContinuousReplicates
from dprob_mcmc.checks.replicates.tails import tail_share, trends_along
from dprob_mcmc.checks.simulation import LeastSquares, Outlier, outside
from dprob_mcmc.errors import InputError
from dprob_mcmc.reference.data import Data
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats

_NEARLY, _FOLDS_REACH = 0.05, 2.0


def _conflict(model: TabulatedModel, scores: Floats, with_size: bool) -> float:
    """Test for a level, a slope or a noise's size that the prior holds wrong, which no other test
    can see. It is made conservative, so as not to be blamed for another aspect's fault."""
    level = model.working.root_weight
    basis = orth(np.column_stack([model.span, level / np.linalg.norm(level)]), 1e-6)
    sizes = (basis**2).T @ np.maximum(scores**2, 1.0)
    p_values = [chdtrc(basis.shape[1], ((basis.T @ scores) ** 2 / sizes).sum())]
    if with_size:
        p_values += [tail(len(scores), scores @ scores) for tail in (chdtr, chdtrc)]
    return float(min(8 * min(p_values), 1.0))


class _AtOneDraw(Replicates):
    """Replicates at the `pivot`, the one posterior draw at which a candidate is tested."""

    simulation = "draw"

    @cached_property
    def pivot(self) -> TabulatedModel:
        """The model at that draw, whose mean, unlike shrunken fitted values, is free of residuals.

        A span from draws is a little off. It is turned to hold any level or line that nearly lies
        in it, or the error would pass for a way in which the mean can be wrong.
        """
        data, fitted = self.problem.data, cast(TabulatedModel, self.fitted)
        mean, variance = fitted.arrays.pivot_moments
        model = fitted.changed(mean=mean, variance=variance)
        span, root, numbers = model.span, model.working.root_weight, data.unit[:, ~data.is_factor]
        lines = root, *(root * (x - np.average(x, weights=root**2)) for x in numbers.T)
        if near := [x / np.linalg.norm(x) for x in lines if is_spanned(span, x, _NEARLY)]:
            exact = orth(np.column_stack(near), 1e-8)
            others, sizes, _ = np.linalg.svd(outside(exact, span), full_matrices=False)
            span = np.hstack([exact, others[:, sizes > 0.5]])
        return model.changed(span=self.widened(span))

    @cached_property
    def working(self) -> Working:
        """What the span leaves of out-of-fold predictions may be just the difference between the
        folds. That runs against the residuals, and is no axis to seek a pattern along."""
        working, span = self.pivot.working, self.pivot.span
        if not self.fitted.is_held_out:
            return working
        rest = outside(span, working.root_weight * working.values)
        if rest @ rest > _FOLDS_REACH * span.shape[1] * working.dispersion:
            return working
        return replace(working, values=working.values - rest / working.root_weight)


class NormalScores(_AtOneDraw, ContinuousReplicates):
    """The normal scores of a continuous response, with random signs."""

    @property
    def data(self) -> Data:
        return self.problem.data.with_y(self.pivot.arrays.pivot[0])

    @cached_property
    def source(self) -> LeastSquares:
        span = self.pivot.span
        return LeastSquares(span, self.pivot.fitted, outside(span, self.data.y))

    def conflict(self) -> float | None:
        if self.fitted.is_span_exact:  # it is one of ours, and has flat priors
            return None
        return _conflict(self.pivot, self.data.y, with_size=True)

    def furthest_row(self) -> Outlier | None:
        span = self.fitted.span
        return LeastSquares(span, self.fitted.fitted, outside(span, self.data.y)).furthest()


class StoredDraws(_AtOneDraw, CountReplicates):
    """Events or counts that were simulated at the draw, when the model was tabulated."""

    @cached_property
    def values(self) -> Floats:
        """All the replicates, by row and data set. All alike give the rows' moments."""
        stored = self.pivot.arrays.pivot
        if self.trial.count > len(stored) + 1:
            raise InputError(
                f"A sampled model of events or counts has at most {len(stored)} replicates."
            )
        order = runner.generator(self.trial.seed, 0).permutation(len(stored))
        return np.vstack([self.problem.data.y, stored[order]]).T

    @cached_property
    def sds(self) -> Floats:
        """Each row's standard deviation, as a column."""
        return np.sqrt(self.values.var(axis=1, keepdims=True) + 0.01)

    @cached_property
    def standard(self) -> Floats:
        """All the replicates, standardised."""
        return (self.values - self.values.mean(axis=1, keepdims=True)) / self.sds

    def model_residuals(self, batch: slice) -> Floats:
        return outside(self.pivot.span, self.standard[:, batch])

    @cached_property
    def source(self) -> LeastSquares:
        observed = self.model_residuals(slice(0, 1))[:, 0]
        return LeastSquares(self.pivot.span, self.working.values, observed)

    @cached_property
    def fair_span(self) -> Floats:
        """The mean's directions, with those of the likeliest departure if it is wrong."""
        if not self.has_wrong_mean:
            return self.pivot.span
        shapes = self.likeliest_shapes(most_curves(self.problem.data.rows))
        weighted = shapes * self.working.root_weight[:, None]
        return np.linalg.qr(np.hstack([self.pivot.span, weighted]))[0]

    def conflict(self) -> float | None:
        if self.fitted.is_span_exact:  # it is one of ours, and has wide priors
            return None
        return _conflict(self.pivot, self.standard[:, 0], with_size=False)

    def by_level(self) -> tuple[Floats, Floats, Floats]:
        counts, span = self.problem.data.counts, self.fair_span / self.working.root_weight[:, None]
        levels = np.arange(counts.largest.max() + 1) * counts.trials[:, None]
        return np.exp(self.pivot.log_density(levels)), span, self.values.T[: self.trial.count]

    def p_value(self, aspect: Any) -> float:
        excess = aspect.at_one_draw(self)
        level = excess.sum(axis=0)
        statistics = np.vstack([level, 0 * level, trends_along(self.contrasts, excess)])
        return max(tail_share(statistics), 1 / self.trial.count)
