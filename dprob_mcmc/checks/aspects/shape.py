"""The shape: whether the noise is normal, whatever the mean and the spread.

Each data set's residuals are divided by a scale that is fitted to them. The statistic is a Bayes
factor over groups of their moments, and is calibrated on normal noise of the observed scale.
"""

from typing import cast

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.signal import find_peaks
from scipy.special import logsumexp, ndtr
from scipy.stats import kurtosis, skew

from dprob_mcmc.checks.advice import STUDENT, Advice, Remedy
from dprob_mcmc.checks.aspects.base import Aspect
from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.evidence import STRENGTHS, over_strengths
from dprob_mcmc.checks.outcome import Trial, lowest
from dprob_mcmc.checks.replicates.signs import ContinuousReplicates, SmoothedResiduals
from dprob_mcmc.checks.replicates.tails import centred_ranks
from dprob_mcmc.reference.fields import Fields, fit_log_scale, likely_sizes
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, blocks

_CELLS_AT_ONCE = 2**21
_GROUPS = {(0,): 3.0, (1,): 3.0, (2,): 1.0, (3,): 1.0, (2, 3): 1.0, tuple(range(2, 10)): 1.0}
"""The groups of moments, by their positions, with their prior weights."""
_LOCAL_WEIGHT = 2.0
_LEAST_SIZE = 0.03
_LEAST_DIP = 0.15
"""Between two modes, as a share of the peak. A mixture of normals ripples by less on a flat top."""
_GAMMA = Remedy(
    'List the model as GLM(..., family="gamma", link="identity")',
    "gamma noise",
    changes={"family": "gamma", "link": "identity"},
)


_BETA = Remedy(
    'List the model as GLM(..., family="beta")',
    "beta noise",
    changes={"family": "beta", "link": None},
)


def _moments(standard: Floats, contrasts: Floats) -> Floats:
    """By moment and data set: the third and fourth, eight that outliers cannot sway, and then
    how two of those change along each contrast."""
    standard = (standard - standard.mean(axis=0)) / standard.std(axis=0)
    ranks, squares = 2 * ndtr(standard) - 1, standard**2
    bounded = np.moveaxis(legvander(ranks, 10), -1, 0)[3:]
    overall = [np.mean(squares * standard, axis=0), np.log(np.mean(squares**2, axis=0))]
    overall += [values.mean(axis=0) for values in bounded]
    return np.vstack([overall, *(contrasts.T @ values for values in bounded[:2])])


def _log_evidence(moments: Floats) -> Floats:
    """Log evidence for a shift in these moments, by all the data sets' mean and covariance."""
    centred = moments - moments.mean(axis=1, keepdims=True)
    precision = np.linalg.pinv(centred @ centred.T / centred.shape[1], hermitian=True)
    distances, signal = np.einsum("ij,ij->j", centred, precision @ centred), STRENGTHS[:, None]
    signal = signal / np.sqrt(len(moments))
    by_strength = (distances * signal / (1 + signal) - len(moments) * np.log1p(signal)) / 2
    return over_strengths(by_strength)


def _statistics(smoothed: SmoothedResiduals, trial: Trial) -> Floats:
    """Each data set's statistic, the observed one first. A low one speaks against normal noise."""
    data, is_free = smoothed.data, smoothed.gain > 0
    fields, squares = Fields(data), smoothed.observed**2
    sizes = likely_sizes(fields, squares).clip(_LEAST_SIZE)
    scale = np.exp(fields.basis @ fit_log_scale(fields, squares[:, None], sizes)[1:, 0])
    contrasts = centred_ranks(data.inputs[is_free])

    def moments_of(batch: slice) -> Floats:
        left = smoothed.replicates(lambda rng: scale * rng.standard_normal(len(scale)), batch)
        standard = left * np.exp(-fields.basis @ fit_log_scale(fields, left**2, sizes)[1:])
        return _moments(standard[is_free], contrasts)

    batches = blocks(trial.count, _CELLS_AT_ONCE // data.rows)
    moments = np.hstack(list(runner.tracked("Calibrating", moments_of, batches, 1, trial.show)))
    count = contrasts.shape[1]
    groups = _GROUPS | {(10 + i, 10 + count + i): _LOCAL_WEIGHT / count for i in range(count)}
    weights = np.array(list(groups.values()))[:, None]
    evidence = [_log_evidence(moments[list(group)]) for group in groups]
    return -logsumexp(evidence, axis=0, b=weights / weights.sum())


def _for_the_tails(values: Floats, scales: list[Remedy], than: str = "") -> Advice:
    """Advise from residuals that should be normal. `than` is for a model whose noise is not."""
    asymmetry, tails = skew(values), kurtosis(values)
    if abs(asymmetry) > 0.3 and tails < 1 + 3 * asymmetry**2:
        side, remedies = ("right", [_BETA, *scales, _GAMMA]) if asymmetry > 0 else ("left", [_BETA])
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
        [_BETA],
        "Look for a bound on the response, or a grouping left out.",
    )


class ShapeAspect(Aspect):
    """Noise that is skewed, heavy-tailed or has several modes."""

    name = "shape"
    fault = "the noise is not normal"
    own_noise_fault = "the noise does not have the shape that it says"

    def p_value(self, replicates: ContinuousReplicates) -> float:
        return lowest(_statistics(replicates.smoothed, replicates.trial))

    def advice(self, case: Case) -> Advice:
        places = {"": case.noise.densities.mean(axis=(0, 1))}
        if contrast := case.noise.contrast():
            name, low, high = contrast
            places |= {f" where {name} is low": low, f" where {name} is high": high}
        for where, density in places.items():
            if len(find_peaks(density, prominence=_LEAST_DIP * density.max())[0]) > 1:
                return Advice(
                    f"The noise has more than one mode{where}.",
                    [_BETA],
                    "Look for a grouping that the data leave out, or use a mixture of regressions.",
                )
        return _for_the_tails(case.result.by_row("standardised_residual"), case.scales)

    def own_noise_advice(self, case: Case) -> Advice:
        scores = cast(Floats, case.fitted.normal_scores)
        return _for_the_tails(scores, case.scales, " than the model's")
