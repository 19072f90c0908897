"""A linear model with Gaussian noise, in a list with other kinds or on another scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprob_mcmc.candidates.general.member import STRATA, Estimates, Member
from dprob_mcmc.candidates.general.posterior import DRAWS
from dprob_mcmc.candidates.general.regression import AtRows
from dprob_mcmc.candidates.linear.model import LinearModel
from dprob_mcmc.candidates.linear.pool import LinearCandidates
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class LinearMember(Member):
    pool: LinearCandidates
    """With this model's own response."""
    model: int
    design_at: Callable[[Any], Floats]
    names: list[str]
    """Of all the geometry's columns."""

    @property
    def closed_form(self) -> LinearModel:
        return self.pool.at_rows(self.model)

    @property
    def rank(self) -> int:
        return self.closed_form.rank

    def drawn(self) -> AtRows:
        own, rng = self.closed_form, np.random.default_rng(0)
        sds = np.sqrt(own.fit.rss / rng.chisquare(own.fit.degrees_of_freedom, (DRAWS, 1)))
        moves = sds * np.sqrt(own.fit.shrinkage) * rng.standard_normal((DRAWS, own.rank))
        return AtRows(lambda x: own.fitted + x @ own.span.T, NormalNoise(), moves, np.log(sds))

    def samples(self, rows: Any) -> Floats:
        fit, design = self.closed_form.fit, self.design_at(rows)
        scales = np.sqrt(fit.noise_variance * (1 + ((design @ fit.root) ** 2).sum(axis=1)))
        quantiles = StudentT(fit.degrees_of_freedom).quantile(STRATA)  # type: ignore[arg-type]
        return design @ fit.coefficients + np.outer(quantiles, scales)

    def estimates(self, level: float) -> Estimates:
        return self.pool.estimates(self.model, self.names, level)

    def maximum(self) -> tuple[float, int]:
        rows, rss = self.pool.geometry.rows, self.closed_form.fit.least_squares_rss
        return -rows * (ENTROPY + float(np.log(rss / rows)) / 2), self.rank + 1
