"""The rival weights' log scores, from each model's least-squares fit."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaln, hyp2f1, logsumexp

from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.support.arrays import Floats, blocks

NEED_NO_INTERCEPT = ("bic", "aic", "exponential")
METHODS = ("hyper_g", "g_prior", *NEED_NO_INTERCEPT, "jzs", "hyper_g_n", "eb_local", "eb_global")


def g_prior(unexplained: Floats, slopes: Floats, rows: int, g: Floats | float) -> Floats:
    """The log Bayes factor against the intercept alone. `unexplained` is 1 - R^2."""
    return ((rows - 1 - slopes) * np.log1p(g) - (rows - 1) * np.log1p(g * unexplained)) / 2


def hyper_g(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """`g_prior` with g / (1 + g) ~ Beta(1, 1/2): log 2F1((n-1)/2, 1; (p+3)/2; R^2) - log(p + 1).

    The series overflows for a strong fit, where the incomplete beta function takes over.
    """
    explained, a, c = (1 - unexplained).clip(0), (rows - 1) / 2, (slopes + 3) / 2
    result = np.empty(len(explained))
    weak = a * explained <= c
    result[weak] = np.log(hyp2f1(a, 1, c[weak], explained[weak]))
    p, q, z = c[~weak] - 1, a - c[~weak] + 1, explained[~weak]
    log_beta = np.log(p * betainc(p, q, z)) + betaln(p, q)
    result[~weak] = log_beta - p * np.log(z) - q * np.log(unexplained[~weak])
    return result - np.log(slopes + 1)


def _mixed(
    unexplained: Floats, slopes: Floats, rows: int, log_prior: Callable[[Floats], Floats]
) -> Floats:
    """Mix `g_prior` over log g by trapezoids. The integrand's sd is over sqrt(2 / slopes)."""
    top = np.log(rows / unexplained.min()) + 40 / (slopes.clip(1).min() + 1)
    logs = np.arange(-16, top, step := min(0.4, 1.3 / np.sqrt(slopes.max() + 1)))
    weights, result = log_prior(logs) + np.log(step), np.empty(len(slopes))
    logs, weights = logs[weights > -rows - 50], weights[weights > -rows - 50]
    for part in blocks(len(slopes), 2**16 // len(logs)):
        terms = g_prior(unexplained[part, None], slopes[part, None], rows, np.exp(logs)) + weights
        result[part] = logsumexp(terms, axis=1)
    return np.where(slopes > 0, result, 0.0)


def jzs(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """Zellner and Siow's log Bayes factor: g is inverse gamma, of shape 1/2 and scale n/2."""
    constant = np.log(rows / (2 * np.pi))
    return _mixed(unexplained, slopes, rows, lambda t: (constant - t - rows * np.exp(-t)) / 2)


def hyper_g_n(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """The log Bayes factor when g / n has the density of g in `hyper_g`."""
    shift = np.log(2 * rows)
    return _mixed(unexplained, slopes, rows, lambda t: t - shift - 1.5 * np.log1p(np.exp(t) / rows))


def eb_local(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """The log Bayes factor at the g that suits each model best: its F statistic less 1."""
    ratio = (1 - unexplained) / unexplained * (rows - 1 - slopes) / slopes.clip(1)
    return g_prior(unexplained, slopes, rows, (ratio - 1).clip(0))


def bic(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """-BIC / 2, against the intercept alone."""
    return -(rows * np.log(unexplained) + slopes * np.log(rows)) / 2


def aic(unexplained: Floats, slopes: Floats, rows: int) -> Floats:
    """-AIC / 2, against the intercept alone."""
    return -rows * np.log(unexplained) / 2 - slopes


def exponential(rss: Floats, rank: Floats, noise_variance: float) -> Floats:
    """The log weights of exponential weighting, at a known noise variance."""
    return -rss / (4 * noise_variance) - rank / 2


def log_scores(
    method: str, g: float | None, variance: float, geometry: Geometry, rss: Floats, rank: Floats
) -> Floats:
    """Score least-squares fits by the named method. `variance` is that of the noise."""
    fit = rss / geometry.total_ss, rank - 1, geometry.rows
    if method == "exponential":
        return exponential(rss, rank, variance)
    if method == "g_prior":
        return g_prior(*fit, g or geometry.rows)
    scores = {score.__name__: score for score in (hyper_g, bic, aic, jzs, hyper_g_n, eb_local)}
    return scores[method](*fit)
