"""`residuals`: how each row stands towards a candidate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from dprob_mcmc.candidates.scales import PLAIN
from dprob_mcmc.candidates.tails import Tails
from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.case import Case
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints, one_blas_thread, spaced
from dprob_mcmc.support.compat import InferenceData

LARGE_INFLUENCE = 1.0
_DRAWS, _CELLS = 64, 400_000


@dataclass(frozen=True)
class RowChecks:
    """One candidate's residuals and their kin, by row."""

    case: Case

    @cached_property
    @one_blas_thread()
    def tails(self) -> Tails:
        return self.case.fitted.tails(self.case.result.problem.data.response)

    @cached_property
    def residuals(self) -> Floats:
        """The quantile residuals. Their seed is fixed, and unlike any that simulates data."""
        return self.tails.residuals(np.random.default_rng([*b"quantile residuals"]))

    @cached_property
    def p_outlier(self) -> Floats:
        """Twice the chance of a response at least so far out, times the rows."""
        low, high = self.tails.ends
        return (2 * len(low) * ndtr(np.minimum(-low, high))).clip(max=1)

    @cached_property
    def standardised(self) -> Floats:
        return self.case.fitted.standardised(self.case.result.problem.data.response)

    @cached_property
    def influence(self) -> Floats:
        """Cook's distance."""
        leverage = self.case.fitted.leverage
        rest = np.where(leverage < 1 - 1e-6, 1 - leverage, np.nan)
        return self.standardised**2 * leverage / (rest**2 * max(self.case.fitted.rank, 1))

    @cached_property
    def outliers(self) -> Ints:
        """The places of the outliers at the 5% level, the furthest first. One that pulls the fit
        far can make sound rows look like outliers, so those are then left out."""
        is_far = self.p_outlier <= LEVEL
        is_pulling = is_far & (self.influence > LARGE_INFLUENCE)
        places = np.flatnonzero(is_pulling if is_pulling.any() else is_far)
        return places[np.argsort(-np.abs(self.tails.scores[places]))]

    @cached_property
    def fitted(self) -> Floats:
        """The means on the response's own scale. From any other, the density is carried back."""
        problem, fitted = self.case.result.problem, self.case.fitted
        if (scale := problem.scaling.reference) is PLAIN:
            return fitted.fitted / problem.data.root + problem.data.response.origin
        nodes = fitted.fitted[:, None] + np.outer(np.sqrt(fitted.variances), np.linspace(-6, 6, 61))
        with np.errstate(all="ignore"):
            return np.nansum(scale.inverse(nodes) * softmax(fitted.log_density(nodes), axis=1), 1)

    @one_blas_thread()
    def divergences(self) -> Floats:
        """Each row's term of the divergence, at a few draws. What those leave of the whole, and any
        part that is due to related rows, is shared out evenly."""
        case, result, terms = self.case, self.case.result, []
        draws = spaced(len(result.points), int(np.clip(_CELLS // result.rows, 2, _DRAWS)))
        for rows in result.reference.rows(draws):
            nodes, weights = rows.distributions.quadrature()
            terms.append(-rows.entropy - (weights * case.fitted.log_density(nodes)).sum(axis=1))
        shares = np.mean(terms, axis=0) / result.rows
        whole = shares.sum() if case.trace is None else case.trace.mean() / result.rows
        return shares + (whole - shares.sum()) / result.rows


def residuals(idata: InferenceData, model: str | None = None) -> pd.DataFrame:
    """Tabulate how each row stands towards a candidate, by default the best one.

    The index is the data's own, without any rows that were dropped.

    Returns
    -------
    fitted
        The mean response, or for events the chance in one trial.
    residual
        The quantile residual: the normal score of the response, in the distribution that the
        other rows predict for it. If the candidate is right these are standard normal, in every
        family. For events and counts each is drawn within its jump, with a fixed seed.
    p_outlier
        The chance of a residual so large in any of the rows, by Bonferroni's bound.
    influence
        Cook's distance: how far the row moves the fit. One above 1 is large.
    kl
        The row's share of the divergence. The column sums to the candidate's `kl`.

    A row that alone fixes a coefficient has no residual, since no other row predicts it.
    """
    result = Result.of(idata)
    checks = RowChecks(Case(result, result.model(model)))
    columns = {
        "fitted": checks.fitted,
        "residual": checks.residuals,
        "p_outlier": checks.p_outlier,
        "influence": checks.influence,
        "kl": checks.divergences(),
    }
    return pd.DataFrame(columns, result.problem.frame.index)
