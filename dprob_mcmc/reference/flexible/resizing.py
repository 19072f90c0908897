"""Metropolis steps in the size of the noise, with the process integrated out.

Where the process can follow single rows, small noise keeps it close to them, and that in turn keeps
the noise small. Steps that are taken given the process then creep. These keep each row's component,
and cost one factorisation each.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dprob_mcmc.reference.fields import SIZES
from dprob_mcmc.reference.flexible.components import COUNT, Components
from dprob_mcmc.reference.flexible.field_moves import Field, FieldBasis, moved, nearby, take
from dprob_mcmc.reference.process import Weighted
from dprob_mcmc.support.arrays import Floats

_LOG_STEP = 0.3


class Resizing:
    """An exact process's likelihood at one point, which follows the steps that are accepted."""

    def __init__(self, weighted: Weighted, response: Floats, point: Floats, rng: Generator) -> None:
        self.weighted, self._response, self._point, self._rng = weighted, response, point, rng
        self._value = weighted.log_likelihood(point)

    def _accepts(self, of_centres: Floats | float, of_sds: Floats | float, ratio: float) -> bool:
        """Try multiplying the rows' centres and sds by these. `ratio` is the prior's log ratio."""
        centres = (self._response - self.weighted.response) * of_centres
        variance = self.weighted.variance * of_sds**2
        tried = replace(self.weighted, response=self._response - centres, variance=variance)
        try:
            value = tried.log_likelihood(self._point)
        except np.linalg.LinAlgError:
            return False
        if is_taken := -self._rng.standard_exponential() < value - self._value + ratio:
            self.weighted, self._value = tried, value
        return is_taken

    def mixture(self, parts: Components, typical: float) -> float:
        """Stretch the variances, with or without the locations. The new `typical` is returned."""
        of_sds = float(np.exp(_LOG_STEP * self._rng.standard_normal()))
        of_centres = of_sds if self._rng.random() < 0.5 else 1.0
        ratio = 2 * np.log(of_sds) - (of_sds**2 - 1) * typical
        ratio += COUNT * np.log(of_centres) - (of_centres**2 - 1) * (parts.location**2).sum() / 2
        if not self._accepts(of_centres, of_sds, ratio):
            return typical
        parts.location[:] *= of_centres
        parts.variance[:] *= of_sds**2
        return typical * of_sds**2

    def _group(
        self, spread: Field, basis: FieldBasis, group: int, size: int, new: Floats, ratio: float
    ) -> None:
        values = moved(spread, basis, group, size, new)
        factors = np.exp(values - spread.values)
        if not (size or spread.sizes[group]) or self._accepts(factors, factors, ratio):
            take(spread, basis, group, size, new, values)

    def spread(self, spread: Field, basis: FieldBasis) -> None:
        """Propose a change to any one group, and then the next size up or down for one in use."""
        group = int(self._rng.integers(len(spread.sizes)))
        self._group(spread, basis, group, *nearby(spread, basis, group, self._rng))
        if not len(in_use := np.flatnonzero(spread.sizes)):
            return
        group = int(self._rng.choice(in_use))
        size = int(spread.sizes[group] + self._rng.choice([-1, 1]))
        if 0 < size < len(SIZES):
            standard = spread.standard[basis.edges[group] : basis.edges[group + 1]].copy()
            ratio = spread.log_chances[size] - spread.log_chances[spread.sizes[group]]
            self._group(spread, basis, group, size, standard, ratio)
