"""What every aspect provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from dprob_mcmc.checks.advice import Advice
from dprob_mcmc.checks.case import Case
from dprob_mcmc.support.arrays import Floats


class Aspect(ABC):
    """One way in which a candidate can be wrong."""

    name: ClassVar[str]
    fault: ClassVar[str]
    """The clause that says so in a verdict."""
    own_noise_fault: ClassVar[str | None] = None
    """That clause for a candidate whose noise is its own, if that needs other words."""

    @abstractmethod
    def p_value(self, replicates: Any) -> float | None:
        """Test it against some `Replicates`. None says that there was nothing to test."""

    @abstractmethod
    def advice(self, case: Case) -> Advice:
        """Propose remedies for a normal model, or for a GLM of events or counts."""

    def own_noise_advice(self, case: Case) -> Advice:
        """Propose remedies for a candidate whose noise is its own."""
        return self.advice(case)

    def share(self, total: Floats, measured: Mapping[str, Floats]) -> Floats:
        """Its part of the divergence by draw, from those that the reference has measured."""
        return measured[self.name]

    def floor(self, case: Case) -> float:
        """About what that part would be, times the rows, if the candidate were true."""
        return case.result.floors[self.name]

    def consequence(self, case: Case) -> str | None:
        """A clause on what the fault does to a model of events or counts."""
        return None
