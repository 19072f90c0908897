"""How much the hyperpriors matter, by reweighting the draws that are already there."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from dprob_mcmc.errors import InputError, require_between, warn
from dprob_mcmc.results.record import Result
from dprob_mcmc.results.tables import summary
from dprob_mcmc.support import compat


def prior_sensitivity(
    idata: compat.InferenceData, powers: Sequence[float] = (0.8, 1.25), *, estimator: int = 1
) -> pd.DataFrame:
    """The log D-probabilities and weights with the hyperpriors' density raised to each power.

    A power below 1 weakens the priors, and one above 1 strengthens them. The table is indexed by
    power and model, with the best models first.

    Columns
    -------
    log_dprob, weight
        Their values under the scaled priors, by Pareto-smoothed importance sampling.
    log_dprob_shift, weight_shift
        Their change from the fit's own values.
    pareto_k
        The reweighting's diagnostic. Above 0.7 (less, with few draws) it is unreliable, and warns.
    """
    result = Result.of(idata)
    if not result.is_mcmc:
        raise InputError('Prior sensitivity needs draws of the hyperparameters: use method="mcmc".')
    if "log_prior" not in result.groups:
        raise InputError(
            "The trace has no log_prior group. Call pm.stats.compute_log_prior on it, and then "
            "evaluate it."
        )
    if not np.ndim(powers) or not len(powers):
        raise InputError(f"powers must be a list of positive numbers, not {powers!r}.")
    table = summary(result, estimator)
    log_prior = result.groups["log_prior"]["hyperparameters"].to_numpy()
    if log_prior.size < 100:
        raise InputError(
            f"Prior sensitivity needs at least 100 draws, and there are {log_prior.size}."
        )
    if not np.isfinite(log_prior).all():
        raise InputError("The trace's log prior is not finite at every draw.")
    traces = result.groups["dprob"]["log_dprob"].sel(estimator=estimator, model=list(table.index))
    traces_by_draw = traces.to_numpy().reshape(log_prior.size, -1)
    efficiency = float(compat.diagnose("ess", log_prior[..., None], "mean")[0]) / log_prior.size
    efficiency = min(efficiency, 1.0) if efficiency > 0 else 1.0  # a stuck chain has no ESS
    threshold = min(1 - 1 / np.log10(log_prior.size), 0.7)
    log_weight = result.scores(estimator)["log_weight"].sel(model=list(table.index)).to_numpy()
    parts = []
    for power in powers:
        require_between("Each power", power)
        weights, shape = np.full(log_prior.size, 1 / log_prior.size), np.nan
        if power != 1 and np.ptp(log_prior) > 0:
            weights, shape = compat.smooth_weights((power - 1) * log_prior.ravel(), efficiency)
            if not shape <= threshold:
                state = "cannot be estimated" if np.isnan(shape) else f"is {shape:.2f}"
                warn(
                    f"Pareto k {state} at the power {power:g}, and should be below "
                    f"{threshold:.2f}, so that reweighting is unreliable. Use a power nearer 1, or "
                    "refit with other priors."
                )
        scaled = weights @ traces_by_draw
        # In a large space, the kept models are taken to keep their joint share.
        weight = softmax(scaled - table["log_dprob"] + log_weight) * table["weight"].sum()
        columns = {
            "log_dprob": scaled,
            "log_dprob_shift": scaled - table["log_dprob"],
            "weight": weight,
            "weight_shift": weight - table["weight"],
            "pareto_k": shape,
        }
        parts.append(pd.DataFrame(columns, index=table.index))
    return pd.concat(parts, keys=list(powers), names=["power"])
