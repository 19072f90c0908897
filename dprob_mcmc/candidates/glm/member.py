"""A generalised linear model of events or counts, in a list with other kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dprob_mcmc.candidates.general.member import STRATA, Drawn, Estimates, Member
from dprob_mcmc.candidates.glm.pool import GeneralisedCandidates
from dprob_mcmc.support.arrays import Floats


@dataclass(frozen=True)
class GeneralisedMember(Member):
    pool: GeneralisedCandidates
    model: int
    design_at: Callable[[Any], Floats]
    offset_at: Callable[[Any], Floats]
    names: list[str]

    def drawn(self) -> Drawn:
        raise TypeError("It has a seam of its own, and is never tabulated.")

    def samples(self, rows: Any) -> Floats:
        own, design = self.pool.at_rows(self.model), self.design_at(rows)
        ((estimates,), (covariance,)), size = own.fits.coefficients(), design.shape[1]
        shift, slopes = own.kind.shift(estimates[size:])
        whole = np.hstack([design, np.tile(slopes, (len(design), 1))])
        sd = np.sqrt(((whole @ covariance) * whole).sum(axis=1).clip(0))
        eta = design @ estimates[:size] + self.offset_at(rows) + shift
        return own.kind.plain.mean(eta + np.outer(ndtri(STRATA), sd))

    def estimates(self, level: float) -> Estimates:
        return self.pool.estimates(self.model, self.names, level)

    def maximum(self) -> tuple[float, int]:
        fits = self.pool.at_rows(self.model).fits
        return float(fits.log_kernel[0]), int(fits.parameters[0])
