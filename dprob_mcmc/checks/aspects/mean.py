"""The mean: whether the regression itself is right. Its statistic is in `checks/evidence.py`."""

from collections.abc import Mapping
from itertools import chain, islice

from dprob_mcmc.checks.advice import Advice, other_links
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.gap import Gap
from dprob_mcmc.checks.missing_terms import missing_terms
from dprob_mcmc.checks.outcome import lowest
from dprob_mcmc.checks.replicates.base import Replicates
from dprob_mcmc.support.arrays import Floats

_PLAIN_GAP = 2.0
"""The least sum of squares, in noise variances, at which a gap pays for one coefficient."""


def _advice(case: Case, *, scale_first: bool) -> Advice:
    gap = Gap.of(case.result, case.model)
    added = missing_terms(gap, case.model)
    links = other_links(case.result.problem, case.model)
    where = (
        'plot_misfit shows where the mean is off, and predict with using="reference" follows it.'
        if gap.size > _PLAIN_GAP * gap.candidate.working.dispersion
        else "The reference hardly differs from the model, so it misses the pattern too."
    )
    return Advice(
        remedies=chain(islice(added, 0 if scale_first else 1), case.scales, added, links),
        otherwise=f"No simple change that was tried mends it. {where}",
    )


class MeanAspect(Aspect):
    """A pattern in the mean that the candidate misses."""

    name = "mean"
    fault = "it misses a pattern in the mean"

    def p_value(self, replicates: Replicates) -> float:
        return lowest(replicates.mean_statistics[0])

    def share(self, total: Floats, measured: Mapping[str, Floats]) -> Floats:
        return total - sum(measured.values())

    def advice(self, case: Case) -> Advice:
        """If the spread is wrong too, a new scale comes first, since it may mend both."""
        return _advice(case, scale_first="spread" in case.faults)

    def own_noise_advice(self, case: Case) -> Advice:
        return _advice(case, scale_first=False)
