"""The method's formulas, with n x n matrices. Slow, and independent of the package."""

import numpy as np
from scipy.special import digamma


def unit(x):
    return (x - x.min(axis=0)) / np.ptp(x, axis=0)


def kernel(left, right, bandwidth, scale, is_factor=False):
    differences = left[:, None] - right[None]
    squares = np.where(is_factor, differences != 0, differences**2)
    return scale**2 * np.exp(-(squares / (2 * np.asarray(bandwidth) ** 2)).sum(axis=-1))


def trend(x, mean, is_factor=False):
    """The columns of the reference's mean."""
    columns = [np.ones((len(x), int(mean != "zero")))]
    if mean == "linear":
        for values, factor in zip(x.T, np.broadcast_to(is_factor, x.shape[1]), strict=True):
            columns.append(values[:, None] == np.unique(values)[1:] if factor else values[:, None])
    return np.hstack(columns)


def _columns(k, flat):
    return flat if np.ndim(flat) else np.ones((len(k), int(flat)))


def reference_hat(k, flat):
    """`flat` is the trend's columns, or says whether there is an intercept."""
    inverse, t = np.linalg.inv(k + np.eye(len(k))), _columns(k, flat)
    b = inverse @ t
    return np.eye(len(k)) - inverse + b @ np.linalg.solve(t.T @ b, b.T)


def log_likelihood(k, y, flat):
    c, t = k + np.eye(len(y)), _columns(k, flat)
    rss = y @ y - y @ reference_hat(k, flat) @ y
    log_det = np.linalg.slogdet(c)[1] + np.linalg.slogdet(t.T @ np.linalg.solve(c, t))[1]
    return -0.5 * (log_det + (len(y) - t.shape[1]) * np.log(rss))


def candidate_hat(design, g=None, constant=True):
    projection = design @ np.linalg.pinv(design, rcond=1e-11)
    if g is None:
        return projection
    flat = constant * np.full_like(projection, 1 / len(design))
    return flat + g / (g + 1) * (projection - flat)


def n_kl(hat, candidate, y, spent=0):
    """n times both estimators. The candidate's noise variance has n - spent degrees of freedom."""
    n, identity = len(y), np.eye(len(y))
    r0, rj = y @ (identity - hat) @ y, y @ (identity - candidate) @ y
    d, inverse = (candidate - hat) @ y, np.linalg.inv(identity + candidate)
    shared = np.log(rj / r0) - 1 + digamma(n / 2) - digamma((n - spent) / 2)
    rj *= n / (n - spent)
    ratio = r0 / ((n - 2) * rj)
    first = n / 2 * (d @ d / rj + (n + np.trace(hat)) * ratio + shared) + np.trace(candidate) / 2
    second = n / 2 * (d @ inverse @ d / rj + np.trace(inverse @ (identity + hat)) * ratio + shared)
    second += (
        np.linalg.slogdet(identity + candidate)[1] - np.linalg.slogdet(identity + hat)[1]
    ) / 2
    return np.array([first, second])


def projection(x):
    """On one predictor, less its mean."""
    return candidate_hat(x - x.mean(axis=0))


def quadrature(x, y, design, bandwidth_prior, scale_prior, held, power=1.0):
    """The posterior mean of both n KL for one predictor, on a grid of log hyperparameters.

    The reference holds the predictor's line, with the variance `held`. They are learnt with half.
    """
    log_weights, values, candidate = [], [], candidate_hat(design)
    line = held * projection(x)
    for bandwidth in np.geomspace(0.01, 60, 45):
        for scale in np.geomspace(0.02, 150, 45):
            k = kernel(x, x, bandwidth, scale)
            pairs = ((bandwidth, bandwidth_prior), (scale, scale_prior))
            prior = sum(power * ((a - 1) * np.log(v) - b * v) + np.log(v) for v, (a, b) in pairs)
            log_weights.append(log_likelihood(k + line / 2, y, True) + prior)
            values.append(n_kl(reference_hat(k + line, True), candidate, y, design.shape[1]))
    return np.average(values, axis=0, weights=np.exp(np.array(log_weights) - max(log_weights)))
