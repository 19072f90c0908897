"""R-hat, effective sample size and divergences, with what to do when they are poor."""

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


def has_converged(figures: dict[str, Any]) -> bool:
    """Whether more draws are needless. One chain has no R-hat, and is judged by its ESS."""
    return (figures["r_hat"] or 1) <= LARGEST_R_HAT and (figures["ess_bulk"] or 0) >= SMALLEST_ESS


def shortfall(figures: dict[str, Any]) -> float:
    """About how many times longer the chains must be. R-hat less 1 falls as their length grows."""
    by_r_hat = ((figures["r_hat"] or 1) - 1) / (LARGEST_R_HAT - 1)
    return float(max(by_r_hat, SMALLEST_ESS / (figures["ess_bulk"] or 1)))


def remedies(figures: dict[str, Any], is_capped: bool = False) -> list[str]:
    """Advice for each figure from `measure` that is poor. `is_capped` says that the chains went on
    by themselves for as long as they may."""
    advice = []
    if figures["r_hat"] is None:
        advice.append("R-hat needs at least two chains of four draws: raise chains or draws")
    if is_capped and not has_converged(figures):
        advice.append(
            "the chains reached their longest without agreeing, as happens when the reference can "
            "explain the data in several ways: use fewer predictors, or give a larger draws"
        )
    elif not has_converged(figures):
        if (figures["r_hat"] or 1) > LARGEST_R_HAT:
            advice.append(f"R-hat is above {LARGEST_R_HAT}: raise tune and draws")
        if (figures["ess_bulk"] or 0) < SMALLEST_ESS:
            advice.append(f"ESS is below {SMALLEST_ESS}: raise draws")
    if figures["divergences"]:
        advice.append("divergences can bias the draws: raise target_accept towards 1")
    return advice


def _shown(figure: float | None, form: str) -> str:
    return "unknown" if figure is None else format(figure, form)


def in_words(figures: dict[str, Any]) -> str:
    """The R-hat and the ESS, as they are printed."""
    return f"R-hat {_shown(figures['r_hat'], '.3f')}, bulk ESS {_shown(figures['ess_bulk'], '.0f')}"


def sentence(settings: dict[str, Any]) -> str:
    """Say whether the chains of a result with these settings have converged, and no more."""
    figures = settings["diagnostics"]
    advice = remedies(figures, settings.get("step", {}).get("is_capped", False))
    passed = "The chains converged."
    if settings.get("sampling_warnings"):
        passed = "These pass, but see the warnings."
    verdict = f"Not reliable yet; {'; '.join(advice)}." if advice else passed
    count = _shown(figures["divergences"], "d")
    return f"Sampling: {in_words(figures)}, {count} divergence{'s' * (count != '1')}. {verdict}"
