"""The Monte Carlo error that a candidate's own draws leave, from a table for each batch of them."""

from dataclasses import replace

import numpy as np

from dprob_mcmc.candidates.tabulation.table import DensityTable
from dprob_mcmc.support.arrays import Floats, Ints

BATCHES = 16


def batch_of(draws: Ints, few: list[int], is_chained: bool) -> Ints:
    """Each draw goes with the last of the `few` before it. A chain is cut into stretches, which
    hold its autocorrelation. Other draws are dealt out in turn, since they may be sorted."""
    place = np.searchsorted(few, draws, side="right") - 1
    return place * BATCHES // len(few) if is_chained else place % BATCHES


def batch_sums(table: DensityTable, batches: Floats, nodes: Floats, weights: Floats) -> list[float]:
    """The table's weighted sum, with each batch's values in place of its own."""
    return [replace(table, values=own).weighted_sum(nodes, weights) for own in batches]
