"""A generalised linear model of events or counts, in a list with other kinds."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dprob_mcmc.candidates.base import STRATA, Candidate
from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.candidates.glm.sets import plain_predictor
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.support.arrays import Floats


class GeneralisedCandidate(Candidate):
    """A formula with a discrete family. It is never tabulated."""

    has_own_seam = True

    @cached_property
    def _fitted(self) -> GeneralisedModel:
        return cast(GeneralisedModel, self.context.closed_forms.at_rows(self.model))

    def samples(self, rows: pd.DataFrame) -> Floats:
        family, design = self._fitted.kind, self.design_at(rows)
        (estimates,), (covariance,) = self._fitted.fits.coefficients()
        shift, sd = plain_predictor(family, design, estimates, covariance)
        eta = design @ estimates[: design.shape[1]] + self.context.offset_at(rows) + shift
        return family.plain.mean(eta + np.outer(ndtri(STRATA), sd))

    def estimates(self, level: float) -> Estimates:
        return self.context.closed_forms.estimates(self.model, self.context.columns.names, level)

    def maximum(self) -> tuple[float, int]:
        fits = self._fitted.fits
        return float(fits.log_kernel[0]), int(fits.parameters[0])
