"""The rival weights' log scores, from each model's least-squares fit."""

import numpy as np
from scipy.special import betainc, betaln, hyp2f1

from dprob_mcmc.support.arrays import Floats

METHODS = ("hyper_g", "g_prior", "bic", "aic", "exponential")


def g_prior(unexplained: Floats, slopes: Floats, rows: int, g: float) -> Floats:
    """The log Bayes factor against the intercept alone. `unexplained` is 1 - R^2."""
    return ((rows - 1 - slopes) * np.log1p(g) - (rows - 1) * np.log1p(g * unexplained)) / 2


def hyper_g(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """The same with g / (1 + g) ~ Beta(1, 1/2): log 2F1((n-1)/2, 1; (p+3)/2; R^2) - log(p + 1).

    The series overflows for a strong fit, where the incomplete beta function takes over.
    """
    explained, a, c = (1 - unexplained).clip(0), (rows - 1) / 2, (slopes + 3) / 2
    result = np.empty(len(explained))
    weak = a * explained <= c
    result[weak] = np.log(hyp2f1(a, 1, c[weak], explained[weak]))
    p, q, z = c[~weak] - 1, a - c[~weak] + 1, explained[~weak]
    result[~weak] = (
        np.log(p * betainc(p, q, z)) + betaln(p, q) - p * np.log(z) - q * np.log(unexplained[~weak])
    )
    return result - np.log(slopes + 1)


def bic(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    return -(rows * np.log(unexplained) + slopes * np.log(rows)) / 2


def aic(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    return -rows * np.log(unexplained) / 2 - slopes


def exponential(rss: Floats, rank: Floats, noise_variance: float) -> Floats:
    return -rss / (4 * noise_variance) - rank / 2
