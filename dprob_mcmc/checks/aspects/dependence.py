"""Dependence: whether the rows are related in a way that the candidate leaves out.

Its test is in `checks/relations`.
"""

from dprob_mcmc.checks.advice import Advice
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.replicates.base import Replicates


class DependenceAspect(Aspect):
    """Rows that are related by group, time or place."""

    name = "dependence"
    fault = "it leaves out how the rows are related"

    def p_value(self, replicates: Replicates) -> float | None:
        return replicates.relations.p_value if replicates.relations else None

    def advice(self, case: Case) -> Advice:
        return Advice(otherwise="Declare how the rows are related, and test again.")
