"""How far a candidate for events or counts is out, in the response's own terms."""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.checks.cost import Cost, Excess, coherent, excess
from dprob_mcmc.checks.decomposition import part_traces
from dprob_mcmc.checks.discrete.parts import EXTRAS
from dprob_mcmc.checks.discrete.replicates import candidate
from dprob_mcmc.results.record import Result


@dataclass(frozen=True)
class DiscreteCost(Cost):
    """Its `unit` is the typical error that goes with a divergence of 1."""

    mean: Excess
    largest_error: float
    variance_ratio: float
    """Of the data around the reference's mean, over what the candidate allows there."""
    zeros: tuple[int, float]
    """Observed, and expected by the candidate."""
    plain_ratio: float
    """Of the data around the candidate's own mean, over a Poisson's or a binomial's."""

    @property
    def varies_less(self) -> bool:
        """The first ratio alone can be low because the reference has fitted some noise, or by
        chance if the candidate has an overdispersion."""
        return max(self.variance_ratio, self.plain_ratio) < 1

    def mean_error(self, divergence: float) -> float:
        return self.unit * float(np.sqrt(divergence))


def cost(result: Result, model: int) -> DiscreteCost:
    own, check, rows = (
        candidate(result.problem, model),
        result.groups["reference_check"],
        result.rows,
    )
    fitted, linear, variance = (
        check[name].to_numpy() for name in ("fitted", "linear", "linear_variance")
    )
    family, counts, traces = own.family, own.counts, part_traces(result, model)
    at_reference = family.from_common(linear)
    allowed = family.variance(at_reference, counts.trials)
    slopes = family.plain.variance(family.plain.from_common(linear), counts.trials)
    # The reference's own uncertainty costs more where the candidate allows too little noise.
    freedom = result.floors["mean"]
    unsure = float((variance * slopes**2 / allowed.clip(1e-300)).sum())
    inflation = max(unsure / max(freedom, 1e-9), 1.0)
    floors = {"mean": max(unsure, (unsure + own.rank) / 2) + len(family.extras)}
    floors |= {part: float(EXTRAS[part] not in family.extras) for part in result.parts[1:]}
    floors["total"], wrong = sum(floors.values()), max(float(traces["mean"].mean()), 1e-12)
    # The draws leave out the uncertainty of the process, and without MCMC that of the extras too.
    unsampled = (
        {"mean": wrong, "total": wrong} if result.is_mcmc else {p: t[0] for p, t in traces.items()}
    )
    parts = {
        part: excess(
            trace, floors[part] / rows, 2 * inflation * max(unsampled.get(part, 0), 0) / rows
        )
        for part, trace in traces.items()
    }
    gap = fitted - own.fitted
    squares = np.mean(gap**2 + variance * (slopes / counts.trials) ** 2)
    residuals = (counts.values - counts.trials * fitted) ** 2 / (allowed + 0.1)
    plain_ratio = ((counts.values - counts.trials * own.fitted) ** 2).sum() / slopes.sum()
    expected = np.exp(family.log_kernel(0 * own.eta, own.eta, counts.trials)).sum()
    return DiscreteCost(
        unit=float(np.sqrt(squares / max(wrong - own.rank / (2 * rows), wrong / 2))),
        parts=coherent(parts),
        mean=parts["mean"],
        largest_error=float(np.abs(gap).max()),
        variance_ratio=float(
            residuals.sum() / (allowed / (allowed + 0.1)).sum() * rows / max(rows - freedom, 1)
        ),
        zeros=(int((counts.values == 0).sum()), float(expected)),
        plain_ratio=float(plain_ratio),
    )
