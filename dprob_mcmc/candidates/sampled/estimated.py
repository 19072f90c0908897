"""A regression that another library has fitted by maximum likelihood, and draws around that fit.

A point estimate would pay nothing for its parameters. So the draws are from their posterior under
flat priors, starting from the library's own normal approximation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dprob_mcmc.candidates import posterior
from dprob_mcmc.candidates.requests import GLM
from dprob_mcmc.candidates.sampled.likelihoods import RowLikelihood
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Floats, Ints

_STEP, _SHORTFALL = 1e-3, 0.05
Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class EstimatedRegression:
    """A fit's likelihood. A point has the coefficients of `design`, then those of `zeros`, and
    last any dispersion that was estimated."""

    response: Floats
    design: pd.DataFrame
    likelihood: RowLikelihood
    inverse_link: Function
    estimates: Floats
    covariance: Floats
    dispersion: float = 1.0
    """Its value, if it was not estimated."""
    sizes: Floats | None = None
    """The rows' precisions, or for events their trials."""
    offset: Floats | None = None
    zeros: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The columns of the chance of an extra zero."""
    zero_chance: Function = np.positive
    native: GLM | None = None
    """The same family and link as a candidate of ours, with no formula yet, if there is one."""

    def take(self, rows: Ints) -> Self:
        """The same regression at some of its rows."""
        sizes, offset = (None if x is None else x[rows] for x in (self.sizes, self.offset))
        zeros = self.zeros.iloc[rows] if self.zeros.size else self.zeros
        taken = replace(self, response=self.response[rows], design=self.design.iloc[rows])
        return replace(taken, sizes=sizes, offset=offset, zeros=zeros)

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        return self.design.to_numpy(float).T, self.zeros.to_numpy(float).T

    @property
    def _coefficients(self) -> int:
        return self.design.shape[1] + self.zeros.shape[1]

    def _parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the dispersion and the sizes."""
        linear = points[..., : self.design.shape[1]] @ self._columns[0]
        mean = self.inverse_link(linear if self.offset is None else linear + self.offset)
        dispersion = points[..., self._coefficients :]
        if not dispersion.size:
            dispersion = np.array([self.dispersion])
        elif self.likelihood.is_logged:
            dispersion = np.exp(dispersion)
        return mean, dispersion, np.ones(len(self.design)) if self.sizes is None else self.sizes

    def _extra_zeros(self, points: Floats) -> Floats:
        linear = points[..., self.design.shape[1] : self._coefficients] @ self._columns[1]
        return self.zero_chance(linear).clip(1e-16, 1 - 1e-16)

    @np.errstate(all="ignore")
    def log_density(self, values: Floats, points: Floats) -> Floats:
        """By row. Either the values or the points may be several, along a first axis."""
        logs = self.likelihood.log_density(values, *self._parameters(points))
        if self.zeros.size:
            chance = self._extra_zeros(points)
            logs = logs + np.log1p(-chance)
            logs = np.where(values == 0, np.logaddexp(logs, np.log(chance)), logs)
        return np.where(np.isnan(logs), -np.inf, logs)

    def simulate(self, point: Floats, rng: np.random.Generator) -> Floats:
        values = self.likelihood.simulate(rng, *self._parameters(point))
        if self.zeros.size:
            values = values * (rng.random(len(values)) >= self._extra_zeros(point))
        return values

    def log_likelihood(self, points: Floats) -> Floats:
        return self.log_density(self.response, points).sum(axis=-1)

    @staticmethod
    def _root(covariance: Floats) -> Floats:
        """Columns whose products give a covariance. Aliased coefficients make them fewer."""
        sds = np.sqrt(covariance.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
        kept = values > 1e-13 * values.max()
        return sds[:, None] * vectors[:, kept] * np.sqrt(values[kept])

    def require_maximum(self) -> None:
        """Refuse coefficients from which a Newton step would still gain something."""
        size = self._coefficients
        root = self._root(self.covariance[:size, :size])
        steps = _STEP * np.pad(root.T, [(0, 0), (0, len(self.estimates) - size)])
        heights = [self.log_likelihood(self.estimates + step) for step in (*steps, *-steps)]
        slopes = np.subtract(*np.reshape(heights, (2, -1))) / (2 * _STEP)
        if (slopes[np.isfinite(slopes)] ** 2).sum() / 2 > _SHORTFALL:
            raise InputError(
                "Its coefficients are not at the maximum of its likelihood, so the fit did not "
                "converge, or has a penalty or a constraint. Fit it again with more iterations or "
                "another method, or check its simulated responses through Simulated."
            )

    def draws(self) -> posterior.ParameterDraws:
        """Draw points from the posterior."""
        root = self._root(self.covariance)

        def target(standard: Floats) -> Floats:
            # A wide normal stands in for the flat prior, in case the likelihood levels off.
            prior = -(standard**2).sum(axis=1) / (2 * 10.0**2)
            return self.log_likelihood(self.estimates + standard @ root.T) + prior

        size = root.shape[1]
        drawn = posterior.draw(target, np.zeros(size), np.eye(size), len(self.response))
        chosen = np.random.default_rng(0).permutation(drawn.draws)
        return replace(drawn, draws=self.estimates + chosen @ root.T)

    def named(self, points: Floats) -> dict[str, Floats]:
        """The parameters, by name and on their own scales."""
        names = [*map(str, self.design), *(f"zeros: {name}" for name in self.zeros)]
        named = dict(zip(names, points.T, strict=False))
        if points.shape[1] > self._coefficients:
            last = points[:, -1]
            named["dispersion"] = np.exp(last) if self.likelihood.is_logged else last
        return named


@dataclass(frozen=True)
class EstimatedDraws:
    """The `PosteriorDraws` of an estimated regression."""

    regression: EstimatedRegression
    points: Floats

    @property
    def count(self) -> int:
        return len(self.points)

    def log_density(self, values: Floats, draw: int) -> Floats:
        return self.regression.log_density(values, self.points[draw])

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        return self.regression.simulate(self.points[draw], rng)
