"""What the tests of any kind of response are given, and what they give back."""

from dataclasses import dataclass

import numpy as np

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.support.arrays import Floats

BAYES_FACTOR = "the log Bayes factor of the model against smooth departures from it"
SPARE_SHARE = 0.1
"""The share of the test's level for a conflict with the prior, and again for an outlier."""
DEPENDENCE_LEVEL = 0.01
"""The level of the test of dependence, which nearly every data set gets beside the others."""


@dataclass(frozen=True)
class Trial:
    """The settings of one test of adequacy."""

    model: int
    is_best: bool
    count: int
    """The number of data sets, the observed one included."""
    seed: int
    simulation: str
    estimator: int
    cores: int | None
    show: bool
    aspects: tuple[str, ...]
    """The mean, and any others that are to be tested."""


@dataclass(frozen=True)
class Outcome:
    """What one test of adequacy has found."""

    values: Floats
    """The mean's statistic: the observed one, and then the simulated ones."""
    statistic: str
    p_values: dict[str, float]
    simulation: str
    conflict: float | None = None
    """The p-value of the candidate's prior, if it has one."""
    outlier: float | None = None
    """The p-value of the largest studentised residual, if the noise's shape is tested."""
    dependence: float | None = None
    """The p-value of the rows' being related in no other way, if there was any to try."""

    @property
    def of_the_parts(self) -> float:
        """The aspects' joint p-value, by Bonferroni's bound."""
        return min(len(self.p_values) * min(self.p_values.values()), 1.0)

    @property
    def _without_outlier(self) -> float:
        conflict = 1.0 if self.conflict is None else self.conflict / SPARE_SHARE
        related = (self.dependence or 1.0) / DEPENDENCE_LEVEL * LEVEL
        spare = min(conflict if conflict < LEVEL else 1.0, related if related <= LEVEL else 1.0)
        return min(spare, self.of_the_parts)

    @property
    def has_only_an_outlier(self) -> bool:
        """Whether an outlier is the only fault. Any other fault can make outliers too."""
        is_far = self.outlier is not None and self.outlier <= SPARE_SHARE * LEVEL
        return is_far and self._without_outlier > LEVEL

    @property
    def p_value(self) -> float:
        if self.outlier is not None and self.has_only_an_outlier:
            return self.outlier / SPARE_SHARE
        return self._without_outlier

    @property
    def by_fault(self) -> dict[str, float]:
        """The p-values of the aspects and of an outlier, each on the scale of the test's level."""
        if self.outlier is None:
            return self.p_values
        return self.p_values | {"outlier": min(self.outlier / SPARE_SHARE, 1.0)}


def lowest(values: Floats) -> float:
    """The p-value of the first statistic among them all, if a low one speaks against the model."""
    # With nothing left to test, as in a saturated model, all the statistics tie but for rounding.
    return float(np.mean(values <= values[0] + 1e-7))
