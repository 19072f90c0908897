"""The table of verdicts, by the kind of response."""

from dprob_mcmc.display.discrete_verdict import DiscreteVerdict
from dprob_mcmc.display.verdict import Verdict
from dprob_mcmc.results.record import Result

_VERDICTS = {"continuous": Verdict, "discrete": DiscreteVerdict}


def verdict_on(result: Result, estimator: int, label: str | None = None) -> Verdict:
    return _VERDICTS[result.kind.response].of(result, estimator, label)
