"""How coarsely each response was recorded."""

import numpy as np

from dprob_mcmc.support.arrays import Floats


def resolutions(response: Floats) -> Floats:
    """The width of the interval that each value stands for: zero unless the value is repeated.

    It is found value by value, so that it also serves for the logarithm of rounded numbers.
    """
    keys = np.round((response - response.min()) / np.ptp(response), 11)  # 0.1 + 0.2 is 0.3
    values, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
    # The gaps one further out count too, or two equal outliers would stand for a vast interval.
    widths = np.min([2 * gaps[:-3], gaps[1:-2], gaps[2:-1], 2 * gaps[3:]], axis=0)
    return np.where(counts > 1, widths, 0.0)[places] * np.ptp(response)
