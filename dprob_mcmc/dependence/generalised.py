"""A generalised linear mixed model, with its parameters at their posterior mode."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize

from dprob_mcmc.dependence.covariance import Covariance
from dprob_mcmc.dependence.laplace import MixedMode, MixedRegression
from dprob_mcmc.dependence.least_squares import PRIOR_WEIGHT, axes_of
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.support.arrays import Floats

_FIRST_AUXILIARY, _AUXILIARY_BOUNDS, _STEP = -1.0, (-12.0, 5.0), 0.02


@dataclass(frozen=True)
class GeneralisedMixedFit:
    """One model of events or counts. Its likelihood is Laplace's, as in lme4's glmer."""

    template: MixedRegression
    """The regression, at any parameters."""
    structure: Structure
    point: Floats
    """The family's auxiliary parameters, and then the structure's logs."""
    near: Floats
    """A linear predictor to start from."""
    is_restricted: bool = False
    """Whether the coefficients are integrated out of what is maximised, as in REML."""

    @classmethod
    def starting(cls, template: MixedRegression, structure: Structure, near: Floats) -> Self:
        """The model at the parameters that a search starts from."""
        auxiliary = np.full(len(template.family.auxiliary), _FIRST_AUXILIARY)
        return cls(template, structure, np.append(auxiliary, structure.centre), near)

    @property
    def _count(self) -> int:
        return len(self.template.family.auxiliary)

    @property
    def logs(self) -> Floats:
        return self.point[self._count :]

    def _covariance(self, logs: Floats) -> Covariance:
        return self.structure.covariance(logs, np.ones(self.structure.rows))

    @cached_property
    def regression(self) -> MixedRegression:
        family = self.template.family.with_auxiliary(self.point[: self._count])
        return replace(self.template, family=family, covariance=self._covariance(self.logs))

    @cached_property
    def mode(self) -> MixedMode:
        return self.regression.mode(self.near)

    def at(self, point: Floats) -> Self:
        return replace(self, point=point, near=self.mode.eta)

    @property
    def _log_posterior(self) -> tuple[float, Floats]:
        gradient = self.mode.gradient(
            self.logs, self._covariance, of_profile=not self.is_restricted
        )[0]
        gradient[self._count :] += PRIOR_WEIGHT * self.structure.prior_slopes(self.logs)
        value = self.mode.evidence if self.is_restricted else self.mode.profile
        return value + PRIOR_WEIGHT * self.structure.log_prior(self.logs), gradient

    def refitted(self) -> Self:
        """The model at the mode that is nearest to its `point`."""
        if not len(self.point):
            return self
        first, slopes = self._log_posterior
        unit = max(float(np.linalg.norm(slopes)), 1.0)  # so that the first step is a short one
        latest = self

        def depth(point: Floats) -> tuple[float, Floats]:
            nonlocal latest
            try:
                value, gradient = (tried := latest.at(point))._log_posterior
            except np.linalg.LinAlgError:
                return 1e12, np.zeros(len(point))
            latest = tried
            return (first - value) / unit, -gradient / unit

        bounds = [_AUXILIARY_BOUNDS] * self._count + self.structure.bounds
        options = {"gtol": 2e-3 / unit, "ftol": 1e-12, "maxiter": 100}
        best = minimize(depth, self.point, jac=True, bounds=bounds, options=options)
        return latest.at(best.x)

    def _axes(self, first: int) -> Floats:
        steps = _STEP * np.eye(len(self.point))[first:]
        changes = [
            self.at(self.point - h)._log_posterior[1] - self.at(self.point + h)._log_posterior[1]
            for h in steps
        ]
        curvature = np.reshape(changes, steps.shape)[:, first:] / (2 * _STEP)
        return axes_of((curvature + curvature.T) / 2, self.structure)

    @cached_property
    def uncertainty(self) -> Floats:
        """Steps of one posterior standard deviation in the structure's logs, one to a row."""
        return self._axes(self._count)

    @property
    def whole_uncertainty(self) -> Floats:
        """The same for the whole point."""
        return self._axes(0)

    def with_logs(self, logs: Floats) -> Self:
        return self.at(np.append(self.point[: self._count], logs))
