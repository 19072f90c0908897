"""One candidate of a result, with what is known of it. Every aspect and cost starts from this."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtr, chdtrc, ndtri

from dprob_mcmc.candidates.fitted import FittedModel
from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.advice import Remedy, other_scales
from dprob_mcmc.checks.noise import NoiseSummary
from dprob_mcmc.checks.outcome import DEPENDENCE_LEVEL
from dprob_mcmc.results.record import Result
from dprob_mcmc.scoring.averaging import INTERVAL
from dprob_mcmc.support.arrays import Floats

_LEARNT = 0.9
"""The share of a candidate's cell means that the data, and not a prior, must fix."""
REACH = float(ndtri((1 + INTERVAL) / 2))
"""Half the width of a normal's central interval."""
_SIGNIFICANCE = 0.005
"""The level of the test on each side."""


@dataclass(frozen=True)
class Case:
    """One candidate, and the stored test if it is of this one."""

    result: Result
    model: int

    @cached_property
    def fitted(self) -> FittedModel:
        """The candidate at the rows."""
        return self.result.problem.candidates.at_rows(self.model)

    @property
    def words(self) -> dict[str, str]:
        """The response's phrases."""
        return self.result.problem.data.response.words

    @cached_property
    def trace(self) -> Floats | None:
        """The candidate's n KL by draw, or None if the result has not kept it."""
        kept = self.result.scores(1)
        labels = kept["model"].to_numpy()[kept["number"].to_numpy() == self.model]
        traces = self.result.groups["dprob"]["log_dprob"].sel(estimator=1)
        return -traces.sel(model=labels[0]).to_numpy().ravel() if len(labels) else None

    @cached_property
    def p_values(self) -> dict[str, float]:
        """The stored test's p-values, by aspect and in total. An untested candidate has none."""
        group = self.result.groups.get("calibration")
        if group is None or self.result.model(group.attrs["model"]) != self.model:
            return {}
        return json.loads(group.attrs["p_values"]) | {"total": float(group.attrs["p_value"])}

    @property
    def faults(self) -> list[str]:
        """The aspects for which the test rejects it."""
        if self.p_values.get("total", 1) > LEVEL:
            return []
        if "outlier" in self.p_values:  # the others together have passed
            return ["outlier"]
        others = (name for name in self.p_values if name not in ("total", "dependence"))
        is_related = self.p_values.get("dependence", 1) <= DEPENDENCE_LEVEL
        return ["dependence"] * is_related + [
            name for name in others if self.p_values[name] <= LEVEL
        ]

    @cached_property
    def noise(self) -> NoiseSummary:
        """The reference's noise."""
        return NoiseSummary.of(self.result)

    @cached_property
    def scales(self) -> list[Remedy]:
        """The other scales on which it might model the response."""
        return other_scales(self.result.problem, self.model)

    @cached_property
    def has_every_cell(self) -> bool:
        """Whether it learns a mean of its own for each different row of the predictors.

        No mean of those predictors can then be better. An offset that varies in a cell might be.
        """
        data, fitted = self.result.problem.data, self.fitted
        cells = np.unique(data.unit, axis=0, return_inverse=True)[1].ravel()
        count = cells.max() + 1
        if (
            {"mean", "prior"} & set(self.faults)
            or fitted.span.shape[1] < count
            or fitted.leverage.sum() < _LEARNT * count
            or len(np.unique(np.c_[cells, data.response.offset], axis=0)) > count
        ):
            return False
        indicators = np.equal.outer(cells, range(count)) * fitted.working.term_weight[:, None]
        held = ((fitted.span.T @ indicators) ** 2).sum(axis=0)
        return bool((held >= 0.95 * (indicators**2).sum(axis=0)).all())


@dataclass(frozen=True)
class Coverage:
    """How well a candidate's prediction intervals cover the responses."""

    share: float
    """The share of the responses that lie inside their 90% intervals."""
    ratio: float
    """The errors' size over the size that the candidate gives them."""


def wrong_coverage(candidate: FittedModel) -> Coverage | None:
    """The coverage, if the normal scores at one draw are clearly not of standard size.

    A candidate that fits its own variance has that right on average. One whose prior fixes its
    noise, or holds it hard, need not.
    """
    if (scores := candidate.normal_scores) is None:
        return None
    share = float(np.mean(np.abs(scores) < REACH))
    squares = float(scores @ scores)
    tail = chdtrc if share < INTERVAL else chdtr
    if tail(len(scores), squares) > _SIGNIFICANCE:
        return None
    return Coverage(share, float(np.sqrt(squares / len(scores))))
