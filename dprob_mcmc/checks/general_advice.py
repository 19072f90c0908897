"""What to try for a candidate whose noise is its own, from its normal scores."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import kurtosis, skew

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks.advice import for_the_mean
from dprob_mcmc.checks.noise import bins
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure


def _for_the_spread(result: Result, scores: np.ndarray) -> str:
    found = []
    for name in result.problem.predictors:
        codes = bins(result.problem.frame[name])[0]
        counts = np.bincount(codes)
        variances = (np.bincount(codes, scores**2) / counts).clip(1e-12)
        # The likelihood ratio, less what so many bins would gain by chance.
        gain = len(scores) * np.log(np.mean(scores**2)) - counts @ np.log(variances) - len(counts)
        found.append((gain / np.sqrt(len(counts)), name, np.sqrt(variances)))
    _, name, sds = max(found, key=lambda entry: entry[0])
    return (
        f"Along {name}, the noise runs from {figure(sds.min())} to {figure(sds.max())} times the "
        f"size that the model gives it. Let its variance depend on {name}, or try another scale."
    )


def _for_the_shape(scores: np.ndarray) -> str:
    asymmetry, tails = skew(scores), kurtosis(scores)
    if abs(asymmetry) > 0.25 and tails < 1 + 3 * asymmetry**2:
        side = "right" if asymmetry > 0 else "left"
        return (
            f"The noise leans further to the {side} than the model's. Try another family or scale."
        )
    if tails > 0:
        return (
            "The noise has heavier tails than the model's. Check the outlying rows, or try "
            "Student t noise."
        )
    return (
        "The noise has lighter tails than the model's, or several modes. Look for a grouping left "
        "out."
    )


def _for_the_zeros(result: Result, own: Tabulated) -> str:
    if (result.problem.sample.response == 0).mean() > (own.arrays.simulated == 0).mean():
        return "There are too many zeros. Try a zero-inflated or a hurdle family."
    return "There are too few zeros. See whether rows with none went unrecorded."


def variance_ratio(result: Result, own: Tabulated) -> float:
    """Of the counts around the reference's mean, over what the model allows."""
    assert own.counts is not None
    fitted, allowed = result.groups["reference_check"]["fitted"].to_numpy(), own.arrays.variance
    squares = (own.counts.values - own.counts.trials * fitted) ** 2 / (allowed + 0.1)
    freedom = max(result.rows - result.floors["mean"], 1) / result.rows
    return float(squares.sum() / (allowed / (allowed + 0.1)).sum() / freedom)


def advice(result: Result, label: str, own: Tabulated, parts: Iterable[str]) -> dict[str, str]:
    remedies = {
        "mean": lambda: for_the_mean(result, label, "another curve"),
        "spread": lambda: _for_the_spread(result, own.arrays.pivot[0]),
        "shape": lambda: _for_the_shape(own.arrays.pivot[0]),
        "dispersion": lambda: (
            "Try a negative binomial or a beta-binomial family, or an effect for each row."
            if variance_ratio(result, own) > 1
            else "The counts vary less than the model allows, so its intervals are too wide."
        ),
        "zeros": lambda: _for_the_zeros(result, own),
        "prior": lambda: "Widen its priors, and leave no intercept or noise level fixed.",
    }
    return {part: remedies[part]() for part in parts}
