"""The verdicts on a candidate whose noise is its own."""

from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks.cost import coherent, excess
from dprob_mcmc.checks.decomposition import part_traces
from dprob_mcmc.checks.discrete.cost import DiscreteCost
from dprob_mcmc.checks.general_advice import advice, variance_ratio
from dprob_mcmc.checks.remedies import Advice
from dprob_mcmc.display.discrete_verdict import DiscreteVerdict
from dprob_mcmc.display.verdict import Verdict
from dprob_mcmc.results.record import Result


def _own(result: Result, model: int) -> Tabulated:
    return cast(Tabulated, result.problem.candidates.at_rows(model))


@dataclass(frozen=True)
class GeneralVerdict(Verdict):
    FAULTS: ClassVar[dict[str, str]] = Verdict.FAULTS | {
        "spread": "the noise's size does not change as it says",
        "shape": "the noise does not have the shape that it says",
    }

    def proposals(self) -> dict[str, Advice]:
        return advice(self.result, self.model, _own(self.result, self.model), self.faults)


@dataclass(frozen=True)
class GeneralDiscreteVerdict(DiscreteVerdict):
    @staticmethod
    def measure(result: Result, model: int) -> DiscreteCost:
        """Its divergence has no parts, so the error in its mean is measured directly."""
        own, check, rows = _own(result, model), result.groups["reference_check"], result.rows
        assert own.counts is not None
        root, gap = own.working.root_weight, check["fitted"].to_numpy() - own.fitted
        unsure = float(check["linear_variance"].to_numpy() @ root**2)
        floor = max(unsure, (unsure + own.leverage.sum()) / 2) / rows
        scaled = (own.counts.trials * gap) ** 2 / own.arrays.variance
        wrong = float(scaled.sum() + unsure + own.leverage.sum()) / (2 * rows)
        traces, unsampled = part_traces(result, model), 2 * wrong / rows
        spare = (len(result.parts) - 1) / rows
        parts = {part: excess(trace, floor + spare, unsampled) for part, trace in traces.items()}
        squares = np.mean(gap**2) * (1 + unsure / max(scaled.sum(), 1e-12))
        return DiscreteCost(
            unit=float(np.sqrt(squares / max(wrong - own.leverage.sum() / (2 * rows), wrong / 2))),
            parts=coherent(parts),
            mean=parts.get("mean") or excess(np.array([wrong]), floor, unsampled),
            largest_error=float(np.abs(gap).max()),
            variance_ratio=variance_ratio(result, own),
            plain_ratio=variance_ratio(result, own),
            zeros=(
                int((own.counts.values == 0).sum()),
                float((own.arrays.simulated == 0).sum(axis=1).mean()),
            ),
        )

    def proposals(self) -> dict[str, Advice]:
        return advice(self.result, self.model, _own(self.result, self.model), self.faults)

    def estimates(self) -> None:
        return None
