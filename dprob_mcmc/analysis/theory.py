"""The divergence that the estimators aim at, for a known mean function."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from dprob_mcmc.errors import InputError, require_between, require_count
from dprob_mcmc.support.arrays import Floats

_LOG2_POINTS = 18


def _sample(inputs: ArrayLike) -> Floats:
    try:
        points = np.asarray(inputs, dtype=float)
        return points.reshape(len(points), -1)
    except (TypeError, ValueError):
        raise InputError(
            "inputs must be a whole number, or an array of numbers with a column for each input."
        ) from None


def true_divergence(
    mean_function: Callable[..., ArrayLike],
    uses: Sequence[int],
    *,
    inputs: int | ArrayLike = 1,
    noise_sd: float = 1.0,
) -> float:
    """The smallest KL divergence from the true regression to a linear model (the paper's delta).

        delta = log(1 + v / noise_sd^2) / 2

    where v is the variance of the true mean that the model's predictors leave unexplained.

    Parameters
    ----------
    mean_function
        Takes one array for each input, and returns the true mean.
    uses
        The positions of the inputs that the model has, beside its intercept.
    inputs
        A number of independent uniform inputs on (0, 1), which are integrated over by quasi-Monte
        Carlo. Or a sample from any other distribution, with one column for each input.

    Examples
    --------
    >>> round(true_divergence(lambda x: 10 * x**5, uses=[0]), 4)
    0.5594
    """
    require_between("noise_sd", noise_sd)
    points: Floats
    if isinstance(inputs, int | np.integer):
        require_count("inputs", inputs)
        points = qmc.Sobol(int(inputs), scramble=False).random_base2(_LOG2_POINTS) + 0.5 ** (
            _LOG2_POINTS + 1
        )
    else:
        points = _sample(inputs)
    if any(position not in range(points.shape[1]) for position in uses):
        raise InputError(f"uses must list positions from 0 to {points.shape[1] - 1}, not {uses!r}.")
    mean = np.broadcast_to(np.asarray(mean_function(*points.T), dtype=float), len(points))
    if not (np.isfinite(mean).all() and np.isfinite(points).all()):
        raise InputError("The inputs and the mean function must be finite.")
    design, centred = (points - points.mean(axis=0))[:, list(uses)], mean - mean.mean()
    residual = centred - design @ np.linalg.lstsq(design, centred)[0]
    return float(np.log1p(np.mean(residual**2) / noise_sd**2) / 2)
