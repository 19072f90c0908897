"""An outlier: one row that lies too far from what the others predict."""

from dprob_mcmc.checks.advice import STUDENT, Advice
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.replicates.base import Replicates


class OutlierAspect(Aspect):
    """One far row. It is tested with the shape, whose own test can swallow one among few rows."""

    name = "outlier"
    fault = "one row lies too far out for its noise"

    def p_value(self, replicates: Replicates) -> float | None:
        row = replicates.furthest_row() if "shape" in replicates.trial.aspects else None
        return row.p_value if row else None

    def advice(self, case: Case) -> Advice:
        otherwise = "If they are right, allow heavier tails."
        return Advice("Check that row's values first.", [STUDENT, *case.scales], otherwise)
