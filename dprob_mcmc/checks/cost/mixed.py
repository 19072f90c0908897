"""The cost for a generalised linear mixed model."""

from typing import cast

import numpy as np

from dprob_mcmc.candidates.correlated.mixed_model import GeneralisedMixedModel
from dprob_mcmc.checks.aspects.kinds import ASPECTS
from dprob_mcmc.checks.cost.base import Excess, excess
from dprob_mcmc.checks.cost.counts import GeneralisedCost
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.reference.mixed.posterior import MixedPosterior
from dprob_mcmc.support.arrays import Floats, spaced

_DRAWS = 40


class MixedCost(GeneralisedCost):
    """Its dependence is what the reference's structure would add to its own likelihood."""

    def _dependence(self) -> float:
        model, structure = (
            cast(GeneralisedMixedModel, self.case.fitted),
            self.case.result.problem.data.structure,
        )
        own, gain = model.own, 0.0
        if own.structure.components != cast(Structure, structure).components:
            wider = model.under(cast(Structure, structure))
            gain = wider.mode.marginal.log_kernel - own.mode.marginal.log_kernel
        return max(gain, 0.0) + len(own.logs) / 2

    def measure(self) -> tuple[Floats, dict[str, Floats]]:
        """The dispersion and the zeros are measured given the effects, and overstate what is left
        once those are integrated out. So they share at most what the dependence leaves."""
        case, result = self.case, self.case.result
        reference, chosen = (
            cast(MixedPosterior, result.reference),
            spaced(len(result.points), _DRAWS),
        )
        if case.trace is None:
            total = -result.problem.candidates.log_dprob(
                np.array([case.model]), reference.statistics(chosen)
            )[:, 0, 0]
        else:
            total = case.trace[chosen] + case.trace.mean() - case.trace[chosen].mean()
        dependence = np.minimum(self._dependence(), total.clip(0))
        kind = cast(GeneralisedMixedModel, case.fitted).kind
        shortfalls = np.transpose([draw.shortfalls(kind) for draw in reference.draws(chosen)])
        room = (total - dependence - result.floors["mean"] / 2).clip(0)
        shortfalls *= np.minimum(room / shortfalls.sum(axis=0).clip(1e-300), 1.0)
        return total, dict(zip(result.aspects[1:], shortfalls, strict=False)) | {
            "dependence": dependence
        }

    def excesses(self) -> dict[str, Excess]:
        case, rows = self.case, self.case.result.rows
        floors = {name: ASPECTS[name].floor(case) for name in case.result.parts}
        floors["mean"] = max(floors["mean"], (floors["mean"] + case.fitted.rank) / 2)
        floors["total"] = sum(floors.values())
        return {
            name: excess(trace, floors[name] / rows, 2 * max(trace.mean(), 0.0) / rows)
            for name, trace in self.traces.items()
        }

    def mean_misfit(self) -> tuple[Excess, float, float, float]:
        """The gap is between the two means, each with its own effects."""
        part, wrong, parameters, _ = super().mean_misfit()
        counts = self.case.result.problem.data.counts
        slopes = self._slopes / counts.trials
        unsure = self.case.result.floors["mean"] * float(np.sum(slopes**2) / np.sum(self._slopes))
        return part, wrong, parameters, float(np.mean(self.gap**2)) + unsure / len(slopes)
