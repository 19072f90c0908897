"""The cost for a linear model of related rows."""

from typing import cast

import numpy as np

from dprob_mcmc.candidates.correlated.model import CorrelatedModel
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.cost.widths import IntervalCost
from dprob_mcmc.dependence.covariance import Covariance, Yardstick
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.reference.correlated.posterior import CorrelatedPosterior
from dprob_mcmc.support.arrays import Floats, spaced

_DRAWS = 100


def dependence_part(case: Case, scored: Covariance, parameters: int, draws: list[int]) -> Floats:
    """At some draws, n KL from the reference's covariance of the rows to a candidate's own.

    Each of the candidate's `parameters` adds half a nat, for its posterior spread.
    """
    structure, latent = (
        cast(Structure, case.result.problem.data.structure),
        case.result.groups["latent"],
    )
    points = np.log([latent[name].to_numpy().ravel()[draws] for name in structure.priors]).T
    yardstick = Yardstick.of(scored, structure.layout)
    parts = [yardstick.divergence(structure.covariance(logs, scored.root)) for logs in points]
    return np.array(parts) + parameters / 2


class CorrelatedCost(IntervalCost):
    """Its intervals are those for a row, given the rows before it."""

    def measure(self) -> tuple[Floats, dict[str, Floats]]:
        case, result, fitted = self.case, self.case.result, cast(CorrelatedModel, self.case.fitted)
        draws, candidates = spaced(len(result.points), _DRAWS), result.problem.candidates
        if case.trace is None:
            statistics = cast(CorrelatedPosterior, result.reference).statistics(
                candidates.needs, draws
            )
            total = -candidates.log_dprob(np.array([case.model]), statistics)[:, 0, 0]
        else:
            total = case.trace[draws] + case.trace.mean() - case.trace[draws].mean()
        part = dependence_part(case, fitted.scored_covariance, len(fitted.scored_logs), draws)
        return total, self.stored_parts(draws) | {"dependence": part}
