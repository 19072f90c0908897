"""A formula with group effects, in a list of several kinds or scales.

Such a list is compared row by row, given each model's own effects, as sampled models are. The draws
are from Laplace's approximation: first the parameters, and then the coefficients and effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.stats import qmc

from dprob_mcmc.candidates.base import SAMPLES, STRATA, Candidate
from dprob_mcmc.candidates.glm.continuous import LINKS
from dprob_mcmc.candidates.glm.model import GeneralisedModel
from dprob_mcmc.candidates.linear.fits import Shrinkage, fit_columns
from dprob_mcmc.candidates.sets import Estimates
from dprob_mcmc.dependence.generalised import GeneralisedMixedFit
from dprob_mcmc.dependence.laplace import MixedRegression
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import FAMILIES
from dprob_mcmc.families.linked import LinkedNoise
from dprob_mcmc.support.arrays import Floats

_POINTS, _DRAWS_PER_POINT = 64, 16


@dataclass(frozen=True)
class GivenEffects:
    """The `PosteriorDraws` of a family, at draws of its parameters and of each row's predictor."""

    families: list[Any]
    etas: Floats
    trials: Floats

    @property
    def count(self) -> int:
        return len(self.etas)

    def log_density(self, values: Floats, draw: int) -> Floats:
        return self.families[draw].log_density(values, self.etas[draw], self.trials)

    def simulate(self, draw: int, rng: np.random.Generator) -> Floats:
        return self.families[draw].simulate(self.etas[draw], self.trials, rng)


class GroupedCandidate(Candidate):
    """A formula with group effects, for events or counts.

    Its state has draws of the `coefficients`, the `effects` and the `points` of its parameters.
    """

    @property
    def structure(self) -> Structure:
        return self.context.structures[self.model]

    @property
    def _plain(self) -> GeneralisedModel:
        return cast(GeneralisedModel, self.context.closed_forms.at_rows(self.model))

    @property
    def family(self) -> Any:
        """Its family, before it is fitted."""
        return self._plain.kind

    @property
    def unit(self) -> float:
        """What 1 in its linear predictor stands for on the link's scale."""
        return 1.0

    def _start(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Orthonormal columns, their prior precision and their loadings, and a linear predictor."""
        fits = self._plain.fits
        return (
            *self._plain.design,
            fits.loadings[0][fits.batch.directions[0].any(axis=1)].T,
            self._plain.eta,
        )

    def fit(self) -> list[str]:
        (columns, precision, loadings, near), response = self._start(), self.context.response
        covariance = self.structure.covariance(self.structure.centre, np.ones(len(near)))
        given = self.y, response.trials, response.offset, columns, precision, covariance
        peak = GeneralisedMixedFit.starting(
            MixedRegression(self.family, *given), self.structure, near
        ).refitted()
        best, rng = replace(peak, is_restricted=True).refitted(), np.random.default_rng(0)
        normals = qmc.MultivariateNormalQMC(np.zeros(len(best.point)), seed=0).random(_POINTS)
        points, draws = best.point + normals @ best.whole_uncertainty, []
        for mode in (best.at(point).mode for point in points):
            centre = mode.position.plus(mode.knock(mode.curvature.variances)[1])
            draws += [centre.plus(mode.curvature.draw(rng)) for _ in range(_DRAWS_PER_POINT)]
        order = rng.permutation(len(draws))
        base = self.family.log_base(self.y, response.trials).sum()
        self.state.update(
            coefficients=np.array([loadings @ draw.coefficients for draw in draws])[order],
            effects=np.array([draw.effects for draw in draws])[order],
            points=points.repeat(_DRAWS_PER_POINT, axis=0)[order],
            peak=np.array(
                [base + peak.mode.marginal.log_kernel, columns.shape[1] + len(peak.point)]
            ),
        )
        return []

    @property
    def _logs(self) -> Floats:
        return self.state["points"][:, len(self.family.auxiliary) :]

    @cached_property
    def _families(self) -> list[Any]:
        family = self.family
        return [
            family.with_auxiliary(point[: len(family.auxiliary)]) for point in self.state["points"]
        ]

    def _etas(self, rows: pd.DataFrame, with_unplaced: bool) -> Floats:
        """The linear predictor by draw and row. An unknown group gets effects from their prior."""
        distinct, places = np.unique(self._logs, axis=0, return_inverse=True)
        relations = [self.structure.relate(rows, logs) for logs in distinct]
        sds = np.sqrt([r.unknown + with_unplaced * r.unplaced for r in relations])[places.ravel()]
        effects = relations[0].loadings.matrix(self.structure.layout.size) @ self.state["effects"].T
        normals = qmc.MultivariateNormalQMC([0.0], seed=0).random(len(sds))
        fixed = self.state["coefficients"] @ self.design_at(rows).T + self.context.offset_at(rows)
        return fixed + effects.T + sds * normals

    def posterior_draws(self) -> GivenEffects:
        etas = self._etas(self.context.frame, False)
        return GivenEffects(self._families, etas, self.context.response.trials)

    def samples(self, rows: pd.DataFrame) -> Floats:
        pairs = zip(self._families, self._etas(rows, False), strict=True)
        return np.array([family.mean(eta) for family, eta in pairs])

    def _of_family(self) -> dict[str, Floats]:
        if names := self.context.response.cut_names:
            units = self.context.closed_forms.geometry.to_user_units
            cuts = np.vstack([family.cuts for family in self._families]).T
            return dict(zip(names, cuts - self.state["coefficients"] @ units[0], strict=True))
        return dict(zip(self.family.auxiliary, np.exp(self.state["points"].T), strict=False))

    def estimates(self, level: float) -> Estimates:
        plain, names = self.context.closed_forms, self.context.columns.names
        values = self.unit * plain.geometry.to_user_units @ self.state["coefficients"].T
        draws = pd.DataFrame([self.structure.estimates(logs, self.unit) for logs in self._logs])
        named = {names[column]: values[column] for column in plain.estimable(self.model)}
        return Estimates.of(
            named | {str(k): v.to_numpy() for k, v in draws.items()} | self._of_family(), level
        )

    def maximum(self) -> tuple[float, int]:
        return float(self.state["peak"][0]), int(self.state["peak"][1])

    def describe(self, formula: str | None) -> str:
        return " + ".join([str(formula), *self.settings["effects"]])


class ContinuousGroupedCandidate(GroupedCandidate):
    """The same for a continuous response. Its linear predictor is in units of its residuals."""

    @cached_property
    def _least_squares(self) -> tuple[Floats, Floats, Floats]:
        """Orthonormal columns, their loadings, and their fit on the link's scale."""
        plain, linked = self.context.closed_forms, LINKS[self.settings["link"]][0](self.y)
        self.require_noise(linked)
        fit = fit_columns(plain.geometry, plain.space.columns(self.model), Shrinkage())
        columns = plain.geometry.basis @ fit.directions
        return columns, fit.root, columns @ (columns.T @ linked)

    @cached_property
    def unit(self) -> float:
        return float(np.std(LINKS[self.settings["link"]][0](self.y) - self._least_squares[2]))

    @cached_property
    def family(self) -> LinkedNoise:
        noise, inverse = FAMILIES[self.settings["family"]].load()(), LINKS[self.settings["link"]][1]
        if not ((mean := inverse(self._least_squares[2])) > noise.lowest).all():
            raise InputError("Its terms do not give every row a positive mean. Use the log link.")
        first = noise.first_auxiliary(self.y, mean)
        # A fit starts its auxiliary parameters at -1.
        return LinkedNoise(noise, inverse, self.unit, first + 1, -np.ones(len(first)))

    def _start(self) -> tuple[Floats, Floats, Floats, Floats]:
        columns, loadings, fitted = self._least_squares
        return columns, np.zeros((columns.shape[1],) * 2), loadings, fitted / self.unit

    def samples(self, rows: pd.DataFrame) -> Floats:
        order = np.random.default_rng(0).permutation(SAMPLES) % len(self._logs)
        means = self.family.mean(self._etas(rows, True))
        return self.family.noise.quantile(STRATA[:, None], means[order], self._auxiliary[order])

    @property
    def _auxiliary(self) -> Floats:
        return self.family.origin + self.state["points"][:, : len(self.family.origin)]

    def _of_family(self) -> dict[str, Floats]:
        return self.family.noise.named(self._auxiliary)

    def describe(self, formula: str | None) -> str:
        family, link = self.settings["family"], self.settings["link"]
        return f"{super().describe(formula)}, {family} noise, {link} link"
