"""The rising factorial a (a + 1) ... (a + y - 1), in forms that keep their digits when a is vast.

That is where an overdispersed family becomes its plain one.
"""

import numpy as np
from scipy.special import digamma, gammaln, zeta

from dprob_mcmc.support.arrays import Floats

_LARGE = 1e3
"""Past this, Stirling's series is exact to rounding."""


def log_excess(a: Floats, y: Floats) -> Floats:
    """The logarithm of the rising factorial, less y log a."""
    whole = np.asarray(y).astype(int) if np.shape(a)[-1:] == (1,) and np.max(y) < 500 else None
    if whole is not None and whole.ndim <= 2 and (whole == y).all():  # a table is far quicker
        table = np.log1p(np.arange(-1, whole.max()).clip(0) / a).cumsum(axis=-1)
        if table.ndim == 1 or whole.ndim <= 1:
            return table[..., whole]
        return np.take_along_axis(table, whole, axis=-1)
    series = (a + y - 0.5) * np.log1p(y / a) - y - y / (12 * a * (a + y))
    return np.where(a > _LARGE, series, gammaln(a + y) - gammaln(a) - y * np.log(a))


def log_slopes(a: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The first two derivatives of the log rising factorial by log a."""
    share, is_large = a / (a + y), a > _LARGE
    series = a * np.log1p(y / a) + (1 - share) / 2 + (1 - share**2) / (12 * a)
    first = np.where(is_large, series, a * (digamma(a + y) - digamma(a)))
    series = y * share + (1 - share**2) / 2 + (1 - share**3) / (6 * a)
    return first, first - np.where(is_large, series, a**2 * (zeta(2, a) - zeta(2, a + y)))
