"""The table of verdicts, by the kind of response and whether the candidate's noise is its own."""

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.display.discrete_verdict import DiscreteVerdict
from dprob_mcmc.display.general_verdict import GeneralDiscreteVerdict, GeneralVerdict
from dprob_mcmc.display.standing import Standing
from dprob_mcmc.display.verdict import Verdict
from dprob_mcmc.results.record import Result

_VERDICTS = {
    ("continuous", False): Verdict,
    ("discrete", False): DiscreteVerdict,
    ("continuous", True): GeneralVerdict,
    ("discrete", True): GeneralDiscreteVerdict,
}


def verdict_on(result: Result, estimator: int, label: str | None = None) -> Verdict:
    """By default on the model that was tested, or else the best."""
    standing, tested = Standing(result, estimator), result.groups.get("calibration")
    if label is None:
        label = standing.best if tested is None else str(tested.attrs["model"])
    own = result.problem.candidates.at_rows(result.problem.model(label))
    is_general = isinstance(own, Tabulated) and not own.is_normal
    return _VERDICTS[result.kind.response, is_general].of(standing, label)
