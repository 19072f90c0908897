"""What to try, for each part of a candidate that is wrong."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import kurtosis, linregress, skew

from dprob_mcmc.checks.gap import misfit
from dprob_mcmc.checks.noise import FITTED, Noise
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure

_PLAIN_RATIO = 1.3


def for_the_mean(result: Result, label: str, other: str = "a transformed response") -> str:
    leading = misfit(result, label).iloc[0]
    if leading["share"] < 0.05:
        return f"No one term accounts for the gap. Try a smoother, or {other}."
    return f"Add {leading['add']}, which would close {leading['share']:.0%} of the gap."


def _transformation(noise: Noise) -> str | None:
    """If the noise's size follows a power of the mean, the function that would even it out."""
    problem, is_positive = noise.result.problem, noise.fitted > 0
    name = problem.response_name
    if problem.specification.weights:
        return None
    if problem.sample.response.min() < 0 or is_positive.mean() < 0.9 or "(" in name:
        return None
    log_sd = np.log(noise.variances).mean(axis=0)[is_positive] / 2
    line = linregress(np.log(noise.fitted[is_positive]), log_sd)
    if line.rvalue**2 < 0.6 or not 0.25 < line.slope < 1.5:
        return None
    return (
        f"log({name})"
        if line.slope > 0.7 and problem.sample.response.min() > 0
        else f"sqrt({name})"
    )


def _for_the_spread(noise: Noise) -> str:
    tables = noise.spreads()
    name, whose, column = next(iter(tables)), "noise's", "sd"
    if tables[name]["sd"].max() < _PLAIN_RATIO * tables[name]["sd"].min():
        # The test can see a change that the reference's prior has shrunk away.
        name = max(tables, key=lambda key: np.log(tables[key]["residuals"].clip(1e-300)).std())
        whose, column = "residuals'", "residuals"
    along, sds = "the fitted value" if name is FITTED else name, tables[name][column]
    found = (
        f"The {whose} standard deviation runs from {figure(sds.min())} to {figure(sds.max())} "
        f"with {along}."
    )
    if transformed := _transformation(noise):
        return f"{found} It grows with the mean, so model {transformed}."
    return (
        f"{found} Weight each row by one over its variance, with weights=, or model the variance "
        "too."
    )


def _for_the_shape(noise: Noise) -> str:
    residuals = noise.result.groups["reference_check"]["standardised_residual"].to_numpy()
    places = {"": noise.densities.mean(axis=(0, 1))}
    if contrast := noise.contrast():
        name, low, high = contrast
        places |= {f" where {name} is low": low, f" where {name} is high": high}
    for where, density in places.items():
        if len(find_peaks(density, prominence=0.1 * density.max())[0]) > 1:
            return (
                f"The noise has more than one mode{where}. Look for a grouping that the data "
                "leave out, or use a mixture of regressions."
            )
    asymmetry, tails = skew(residuals), kurtosis(residuals)
    if abs(asymmetry) > 0.3 and tails < 1 + 3 * asymmetry**2:
        side = "right" if asymmetry > 0 else "left"
        return f"The noise is skewed to the {side}. Transform the response, or use skewed noise."
    if tails > 0:
        return "The noise has heavy tails. Check the outlying rows, or use Student t noise."
    return "The noise has light tails. Look for a bound on the response, or a grouping left out."


def advice(result: Result, label: str, parts: Iterable[str]) -> dict[str, str]:
    noise = cache(lambda: Noise.of(result))
    remedies: dict[str, Callable[[], str]] = {
        "mean": lambda: for_the_mean(result, label),
        "spread": lambda: _for_the_spread(noise()),
        "shape": lambda: _for_the_shape(noise()),
        "prior": lambda: "Widen the prior on the coefficients.",
    }
    return {part: remedies[part]() for part in parts}
