"""What time and space share: an effect at each site, correlated as exp(-distance / range)."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd

from dprob_mcmc.dependence.component import Component, Extension, Profile
from dprob_mcmc.dependence.layout import Layout, Loadings
from dprob_mcmc.families.log_normal import LogNormal
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_RATIO_PRIOR, _SD_PRIOR = LogNormal(np.log(2.0), 1.5), LogNormal(np.log(0.5), 1.5)
"""Of its standard deviation: over that of the independent noise, or else on the link's scale."""
LEAST_VARIANCE = 1e-10
"""The share of an effect's variance that its neighbours leave, however near they are."""


class CorrelatedField(Component):
    """A normal process over some sites. Each site follows a few near ones that come before it."""

    is_noise = True
    word: ClassVar[str]
    """What its parameters' names begin with."""

    def __init__(
        self, sites: Ints, step_places: Ints, gap: float, extent: float, has_noise: bool
    ) -> None:
        """Take each row's site, the usual distance between neighbours, and the largest one."""
        self.gap, self._has_noise = gap, has_noise
        self.layout = Layout(Loadings(sites[:, None], np.ones((len(sites), 1))), step_places)
        span = float(np.log(max(extent / gap, 1.0)))
        size = {f"{self.word}_ratio": _RATIO_PRIOR} if has_noise else {f"{self.word}_sd": _SD_PRIOR}
        reach = LogNormal(float(np.log(gap)) + span / 4, max(1.25, span / 3))
        self.priors = size | {f"{self.word}_range": reach}

    @abstractmethod
    def _from_earlier(self, reach: float) -> tuple[Floats, Floats]:
        """By site, the weights of the sites that it follows, and the variance that they leave."""

    @abstractmethod
    def _from_fitted(self, rows: pd.DataFrame, reach: float) -> tuple[Loadings, Floats, Bools]:
        """The same for new rows, and whether each says where it is."""

    @abstractmethod
    def _pairs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Sets of pairs of sites that are about equally far apart, with their distances."""

    def profile(self, residuals: Floats) -> Profile:
        """The correlation of the sites' mean residuals, at each distance."""
        means = self.layout.from_rows @ residuals / self.layout.from_rows.sum(axis=1)[:, None]
        pairs = [pair for pair in self._pairs() if len(pair[2])]
        products = [np.mean(means[left] * means[right], axis=0) for left, right, _ in pairs]
        along = np.array([np.median(distances) for *_, distances in pairs])
        what = f"distance along {' and '.join(self.columns)}", "correlation of the residuals"
        return Profile(along, products / np.mean(means**2, axis=0), *what)

    def steps(self, logs: Floats) -> Floats:
        weights, variance = self._from_earlier(float(np.exp(logs[1])))
        sds = np.exp(logs[0]) * np.sqrt(variance.clip(LEAST_VARIANCE))
        return np.hstack([np.ones((len(sds), 1)), -weights]) / sds[:, None]

    def extend(self, rows: pd.DataFrame, logs: Floats) -> Extension:
        loadings, variance, is_placed = self._from_fitted(rows, float(np.exp(logs[1])))
        return Extension(loadings, np.exp(2 * logs[0]) * variance.clip(0), is_placed)

    def _of_neighbours(self, logs: Floats) -> float:
        """The correlation at the usual gap. Independent noise dilutes it."""
        share = 1 / (1 + np.exp(-2 * logs[0])) if self._has_noise else 1.0
        return float(share * np.exp(-self.gap / np.exp(logs[1])))

    def estimates(self, logs: Floats, unit: float) -> dict[str, float]:
        label = f"along {self.columns[0]}" if len(self.columns) == 1 else "over space"
        return {
            f"sd({label})": unit * float(np.exp(logs[0])),
            f"range({label})": float(np.exp(logs[1])),
            f"cor({label}, {self.gap:.3g} apart)": self._of_neighbours(logs),
        }

    def correlations(self, logs: Floats) -> dict[str, float]:
        return {f"{self.word}_correlation": self._of_neighbours(logs)}
