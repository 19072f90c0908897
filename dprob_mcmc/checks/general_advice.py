"""What to try for a candidate whose noise is its own, from its normal scores."""

import numpy as np

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks.advice import for_an_outlier, for_the_prior, for_the_tails
from dprob_mcmc.checks.discrete.advice import TOO_FEW_ZEROS, too_little
from dprob_mcmc.checks.mean_advice import for_the_mean, other_scales
from dprob_mcmc.checks.noise import bins
from dprob_mcmc.checks.remedies import Advice, Remedy
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.wording import figure

_WIDER = 1.05


def _for_the_spread(result: Result, scores: np.ndarray, scales: list[Remedy]) -> Advice:
    found = []
    for name in result.problem.predictors:
        codes = bins(result.problem.frame[name])[0]
        counts = np.bincount(codes)
        variances = (np.bincount(codes, scores**2) / counts).clip(1e-12)
        # The likelihood ratio, less what so many bins would gain by chance.
        gain = len(scores) * np.log(np.mean(scores**2)) - counts @ np.log(variances) - len(counts)
        found.append((gain / np.sqrt(len(counts)), name, np.sqrt(variances)))
    _, name, sds = max(found, key=lambda entry: entry[0])
    return Advice(
        f"Along {name}, the noise runs from {figure(sds.min())} to {figure(sds.max())} times the "
        "size that the model gives it.",
        scales,
        f"Let its variance follow {name} more closely, in PyMC or Bambi.",
    )


def _is_overdispersed(own: Tabulated) -> bool:
    """Whether it has more variance than a Poisson or a binomial already."""
    assert own.counts is not None
    mean, variance = own.arrays.pivot_moments
    plain = mean * (1 - own.is_bounded * mean / own.counts.trials)
    return bool(variance.sum() > _WIDER * plain.sum())


def _for_the_dispersion(result: Result, own: Tabulated) -> Advice:
    is_less = variance_ratio(result, own) < 1
    if _is_overdispersed(own):
        finding = f"The counts vary {'less' if is_less else 'more'} than the model allows."
        return Advice(
            finding, otherwise="Widen the prior on its dispersion, or give it predictors."
        )
    if is_less:
        return too_little(own.is_bounded)
    return Advice(otherwise="Give it overdispersion, by its family or an effect for each row.")


def _for_the_zeros(result: Result, own: Tabulated) -> Advice:
    if (result.problem.sample.response == 0).mean() <= (own.arrays.simulated == 0).mean():
        return TOO_FEW_ZEROS
    return Advice(
        "There are too many zeros.",
        otherwise="Let it have more: by extra zeros if it has none, or else by a wider prior or "
        "predictors for their chance.",
    )


def variance_ratio(result: Result, own: Tabulated) -> float:
    """Of the counts around the reference's mean, over what the model allows."""
    assert own.counts is not None
    fitted, allowed = result.groups["reference_check"]["fitted"].to_numpy(), own.arrays.variance
    squares = (own.counts.values - own.counts.trials * fitted) ** 2 / (allowed + 0.1)
    freedom = max(result.rows - result.floors["mean"], 1) / result.rows
    return float(squares.sum() / (allowed / (allowed + 0.1)).sum() / freedom)


def advice(result: Result, model: int, own: Tabulated, faults: list[str]) -> dict[str, Advice]:
    scores, scales = own.arrays.pivot[0], other_scales(result.problem, model)
    remedies = {
        "mean": lambda: for_the_mean(result, model),
        "spread": lambda: _for_the_spread(result, scores, scales),
        "shape": lambda: for_the_tails(scores, scales, " than the model's"),
        "dispersion": lambda: _for_the_dispersion(result, own),
        "zeros": lambda: _for_the_zeros(result, own),
        "outlier": lambda: for_an_outlier(scales),
        "prior": lambda: for_the_prior(own),
    }
    return {part: remedies[part]() for part in faults}
