"""What to try for each part of a normal linear candidate that is wrong."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import kurtosis, linregress, skew

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.candidates.protocol import Candidate
from dprob_mcmc.checks.coverage import wrong_coverage
from dprob_mcmc.checks.mean_advice import for_the_mean, other_scales
from dprob_mcmc.checks.noise import FITTED, Noise
from dprob_mcmc.checks.remedies import Advice, Remedy
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure

_PLAIN_RATIO = 1.3
STUDENT = Remedy(
    'List the model as GLM(..., family="student_t")',
    "Student t noise",
    changes={"family": "student_t", "link": None},
)
GAMMA = Remedy(
    'List the model as GLM(..., family="gamma", link="identity")',
    "gamma noise",
    changes={"family": "gamma", "link": "identity"},
)
_WEIGHTS = Remedy(
    "Weight each row by one over its variance, with weights=", "weights", adds_weights=True
)


def _power(noise: Noise) -> float | None:
    """The power of the mean that the noise's size grows as, if it does."""
    is_positive = noise.fitted > 0
    if is_positive.mean() < 0.9 or np.ptp(noise.fitted[is_positive]) == 0:
        return None
    log_sd = np.log(noise.variances).mean(axis=0)[is_positive] / 2
    line = linregress(np.log(noise.fitted[is_positive]), log_sd)
    return float(line.slope) if line.rvalue**2 >= 0.6 and line.slope > 0.25 else None


def _for_the_spread(noise: Noise, scales: list[Remedy]) -> Advice:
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
    if (power := _power(noise)) and power < 0.7:
        scales = scales[::-1]
    otherwise = "Model the variance too, in PyMC or Bambi."
    return Advice(found, [*scales, _WEIGHTS], otherwise)


def for_the_tails(values: np.ndarray, scales: list[Remedy], than: str = "") -> Advice:
    """From residuals that should be standard normal. `than` is for a model whose own are not."""
    asymmetry, tails = skew(values), kurtosis(values)
    if abs(asymmetry) > 0.3 and tails < 1 + 3 * asymmetry**2:
        side, remedies = ("right", [*scales, GAMMA]) if asymmetry > 0 else ("left", [])
        return Advice(
            f"The noise is {'more ' * bool(than)}skewed to the {side}{than}.",
            [*remedies, STUDENT] if tails > 1 else remedies,
            "Check the outlying rows, or give it skewed noise in PyMC or Bambi.",
        )
    if tails > 0:
        finding = f"The noise has {'heavier' if than else 'heavy'} tails{than}."
        return Advice(finding, [STUDENT], "Check the outlying rows, or allow heavier tails.")
    return Advice(
        f"The noise has {'lighter' if than else 'light'} tails{than}.",
        otherwise="Look for a bound on the response, or a grouping left out.",
    )


def _for_the_shape(noise: Noise, scales: list[Remedy]) -> Advice:
    places = {"": noise.densities.mean(axis=(0, 1))}
    if contrast := noise.contrast():
        name, low, high = contrast
        places |= {f" where {name} is low": low, f" where {name} is high": high}
    for where, density in places.items():
        if len(find_peaks(density, prominence=0.1 * density.max())[0]) > 1:
            return Advice(
                f"The noise has more than one mode{where}.",
                otherwise="Look for a grouping that the data leave out, or use a mixture of "
                "regressions.",
            )
    residuals = noise.result.groups["reference_check"]["standardised_residual"].to_numpy()
    return for_the_tails(residuals, scales)


def for_the_prior(own: Candidate) -> Advice:
    if not isinstance(own, Tabulated) or own.counted_rank:
        return Advice(otherwise="Widen the prior on the coefficients.")
    if wrong_coverage(own):
        return Advice(otherwise="Let it learn the noise's size, under a wide prior.")
    return Advice(otherwise="Widen its priors, and leave no intercept or noise level fixed.")


def for_an_outlier(scales: list[Remedy]) -> Advice:
    finding = "Check that row's values first."
    return Advice(finding, [STUDENT, *scales], "If they are right, allow heavier tails.")


def advice(result: Result, model: int, faults: list[str]) -> dict[str, Advice]:
    noise, scales = cache(lambda: Noise.of(result)), other_scales(result.problem, model)
    remedies: dict[str, Callable[[], Advice]] = {
        "mean": lambda: for_the_mean(result, model, scale_first="spread" in faults),
        "spread": lambda: _for_the_spread(noise(), scales),
        "shape": lambda: _for_the_shape(noise(), scales),
        "outlier": lambda: for_an_outlier(scales),
        "prior": lambda: for_the_prior(result.problem.candidates.at_rows(model)),
    }
    return {part: remedies[part]() for part in faults}
