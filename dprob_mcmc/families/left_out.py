"""The density of one row given the others, under any linear smoother with normal noise."""

import numpy as np
from scipy.special import betaln

from dprob_mcmc.support.arrays import Floats


def left_out_log_density(residual: Floats, diagonal: Floats, rss: float, freedom: int) -> Floats:
    """log p(y_i | the other rows), from e, the diagonal of I - H, and y'e. It is a Student t.

    A row that alone determines a coefficient has no such density, and gets NaN.
    """
    diagonal = np.where(diagonal > 1e-10, diagonal, np.nan)
    others = (rss - residual**2 / diagonal).clip(1e-16 * rss)
    constant = -betaln(0.5, (freedom - 1) / 2)
    return constant + 0.5 * np.log(diagonal / others) - freedom / 2 * np.log(rss / others)
