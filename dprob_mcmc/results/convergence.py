"""R-hat, effective sample size and divergences, with what to do when they are poor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dprob_mcmc.support import compat
from dprob_mcmc.support.arrays import Floats

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400


def measure(traces: Floats, diverging: Any) -> dict[str, Any]:
    """The worst figures over the columns of `traces`. None stands for one that cannot be had."""
    traces = traces[:, :, np.ptp(traces, axis=(0, 1)) > 0]
    r_hat, ess = compat.diagnose("rhat", traces, "rank"), compat.diagnose("ess", traces, "bulk")
    return {
        "r_hat": float(r_hat.max()) if len(r_hat) and not np.isnan(r_hat).any() else None,
        "ess_bulk": float(ess.min()) if len(ess) and not np.isnan(ess).any() else None,
        "divergences": None if diverging is None else int(np.sum(diverging)),
    }


def remedies(figures: dict[str, Any]) -> list[str]:
    """Advice for each figure from `measure` that is poor."""
    advice = []
    if figures["r_hat"] is None:
        advice.append("R-hat needs at least two chains of four draws: raise chains or draws")
    elif figures["r_hat"] > LARGEST_R_HAT:
        advice.append(f"R-hat is above {LARGEST_R_HAT}: raise tune and draws")
    if (figures["ess_bulk"] or 0) < SMALLEST_ESS:
        advice.append(f"ESS is below {SMALLEST_ESS}: raise draws")
    if figures["divergences"]:
        advice.append("divergences can bias the draws: raise target_accept towards 1")
    return advice


def sentence(figures: dict[str, Any], warnings: Sequence[str] = ()) -> str:
    """Say whether the chains have converged, and no more. `warnings` are the sampler's own."""
    r_hat, ess, divergences = (
        "unknown" if figures[name] is None else format(figures[name], form)
        for name, form in (("r_hat", ".3f"), ("ess_bulk", ".0f"), ("divergences", "d"))
    )
    advice = remedies(figures)
    passed = "These pass, but see the warnings." if warnings else "The chains converged."
    verdict = f"Not reliable yet; {'; '.join(advice)}." if advice else passed
    divergences += " divergence" if divergences == "1" else " divergences"
    return f"Sampling: R-hat {r_hat}, bulk ESS {ess}, {divergences}. {verdict}"
