"""A linear model with Gaussian noise, in a list with other kinds or on another scale."""

from functools import cached_property

import numpy as np
import pandas as pd

from dprob_mcmc.candidates.base import STRATA, Candidate
from dprob_mcmc.candidates.linear.model import LinearModel
from dprob_mcmc.candidates.linear.sets import LinearSet
from dprob_mcmc.candidates.posterior import DRAWS
from dprob_mcmc.candidates.regression import AtRows
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.families.normal import ENTROPY, NormalNoise
from dprob_mcmc.families.student_t import StudentT
from dprob_mcmc.support.arrays import Floats


class LinearCandidate(Candidate):
    """A formula with Gaussian noise."""

    has_own_seam = True

    @cached_property
    def _set(self) -> LinearSet:
        plain = self.context.closed_forms
        return LinearSet(plain.geometry.with_response(self.y), plain.space)

    def fit(self) -> list[str]:
        self.require_noise(self.y)
        return []

    @property
    def closed_form(self) -> LinearModel:
        return self._set.at_rows(self.model)

    @property
    def rank(self) -> int:
        return self.closed_form.rank

    def posterior_draws(self) -> AtRows:
        model, rng = self.closed_form, np.random.default_rng(0)
        sds = np.sqrt(model.fit.rss / rng.chisquare(model.fit.degrees_of_freedom, (DRAWS, 1)))
        moves = sds * np.sqrt(model.fit.shrinkage) * rng.standard_normal((DRAWS, model.rank))
        return AtRows(lambda x: model.fitted + x @ model.span.T, NormalNoise(), moves, np.log(sds))

    def samples(self, rows: pd.DataFrame) -> Floats:
        fit, design = self.closed_form.fit, self.design_at(rows)
        scales = np.sqrt(fit.noise_variance * (1 + ((design @ fit.root) ** 2).sum(axis=1)))
        quantiles = StudentT(fit.degrees_of_freedom).quantile(STRATA)  # type: ignore[arg-type]
        return design @ fit.coefficients + np.outer(quantiles, scales)

    def estimates(self, level: float) -> Estimates:
        return self._set.estimates(self.model, self.context.columns.names, level)

    def maximum(self) -> tuple[float, int]:
        rows, rss = self._set.geometry.rows, self.closed_form.fit.least_squares_rss
        return -rows * (ENTROPY + float(np.log(rss / rows)) / 2), self.rank + 1
