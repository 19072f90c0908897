"""Generalised linear mixed models, scored as a set."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import cho_solve

from dprob_mcmc.candidates.correlated.candidates import HEAVY
from dprob_mcmc.candidates.correlated.mixed_model import GeneralisedMixedModel
from dprob_mcmc.candidates.correlated.uncertainty import (
    Satterthwaite,
    around,
    interval,
    slopes,
    structure_estimates,
)
from dprob_mcmc.candidates.glm.candidates import GeneralisedSet, by_delta_method
from dprob_mcmc.candidates.sets import Averages, Coefficients, Estimates, NewRows, Predictor, Sums
from dprob_mcmc.dependence.generalised import GeneralisedMixedFit
from dprob_mcmc.dependence.laplace import MixedRegression
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.families.cumulative import Cumulative
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.families.mixture import condense
from dprob_mcmc.families.uncertain import Means, Uncertainties
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.seams.scores import LikelihoodScores
from dprob_mcmc.support.arrays import Floats, Ints

_Moments = Callable[[GeneralisedMixedFit, Floats], tuple[Floats, Floats]]
"""From a fit, and the map from its coordinates to the standardised columns' coefficients, to the
means and the variances of some quantities."""


def _starting(
    family: Discrete, counts: DiscreteResponse, design: tuple[Floats, Floats], structure: Structure
) -> GeneralisedMixedFit:
    """A model of these columns and their prior's precision, before it is fitted."""
    covariance = structure.covariance(structure.centre, np.ones(structure.rows))
    template = MixedRegression(
        family, counts.values, counts.trials, counts.offset, *design, covariance
    )
    return GeneralisedMixedFit.starting(
        template, structure, family.plain.from_common(counts.rough())
    )


@dataclass(frozen=True)
class GeneralisedMixedSet(GeneralisedSet):
    """Models of related events or counts, which meet the reference at `seams/scores.py`.

    A listed model has its own parameters. Subsets are scored at those of the widest.
    """

    structures: list[Structure]
    """One for each listed model, or one for all the subsets."""
    folds: Ints
    _peaks: dict[int, tuple[float, int, Floats]] = field(default_factory=dict)
    _models: dict[int, GeneralisedMixedModel] = field(default_factory=dict)

    @cached_property
    def closed_forms(self) -> GeneralisedSet:
        """The same models of independent rows, which also say whether the data separate."""
        return GeneralisedSet(self.geometry, self.space, self.counts, self.families)

    @cached_property
    def _widest(self) -> list[GeneralisedMixedFit]:
        plains = map(self.closed_forms.at_rows, self.space.widest)
        return [
            _starting(plain.kind, self.counts, plain.design, structure).refitted()
            for plain, structure in zip(plains, self.structures, strict=True)
        ]

    def first_logs(self, structure: Structure, span: Floats) -> Floats:
        weak = np.eye(span.shape[1]) / (100 * len(span))  # in case they separate
        return (
            _starting(self.counts.plain_family, self.counts, (span, weak), structure)
            .refitted()
            .logs
        )

    def _model(self, model: int) -> GeneralisedMixedModel:
        plain, widest = self.closed_forms.at_rows(model), self._widest[model % len(self.structures)]
        return GeneralisedMixedModel(
            plain.fitter, plain.kind, plain.columns, plain.rank, widest, self.folds
        )

    def at_rows(self, model: int) -> GeneralisedMixedModel:
        if model not in self._models:
            self._models[model] = self._model(model)
        return self._models[model]

    def _peak(self, model: int) -> tuple[float, int, Floats]:
        """A model's largest log kernel, its count of parameters, and Q' times its mean."""
        if model not in self._peaks:
            fit = self._model(model).scored
            marginal, columns = fit.mode.marginal, fit.template.columns
            coordinates = self.geometry.basis.T @ (columns @ marginal.position.coefficients)
            self._peaks[model] = marginal.log_kernel, columns.shape[1] + len(fit.point), coordinates
        return self._peaks[model]

    def log_dprob(self, models: Ints, statistics: LikelihoodScores) -> Floats:  # type: ignore[override]
        """The posterior spread of each of a model's parameters costs half a nat."""
        result = np.empty((len(statistics.base), 1, len(models)))
        for place, model in enumerate(models.tolist()):
            peak, parameters, coordinates = self._peak(model)
            family = self._widest[model % len(self.structures)].regression.family
            mean = family.to_common(self.counts.offset + self.geometry.basis @ coordinates)
            result[:, 0, place] = peak - parameters / 2 - statistics.base - statistics.slopes @ mean
        return result

    def _criterion(self, method: str, models: Ints) -> Floats:
        peaks = map(self._peak, models.tolist())
        return np.array([peak - self.charge(method) * parameters for peak, parameters, _ in peaks])

    def _summaries(
        self, models: Ints, shares: Floats
    ) -> Iterator[tuple[GeneralisedMixedFit, Callable[[_Moments], Satterthwaite]]]:
        """Each model's fit, and what finds any quantities' moments and freedom under it."""
        for number, share in zip(models.tolist(), shares, strict=True):
            model = self.at_rows(number) if share >= HEAVY else self._model(number)
            fit = model.own if share >= HEAVY else model.scored
            logs = around(fit.logs, fit.uncertainty)[1:] if share >= HEAVY else np.empty((0, 0))
            nodes = [fit, *map(fit.with_logs, logs)]
            if share >= HEAVY and self.counts.cut_names:  # the slopes stretch with the cuts
                nodes = [fit, *map(fit.at, around(fit.point, fit.whole_uncertainty)[1:])]
            loadings = model.fits.loadings[0][model.fits.batch.directions[0].any(axis=1)].T

            def summarise(
                moments: _Moments,
                nodes: list[GeneralisedMixedFit] = nodes,
                loadings: Floats = loadings,
            ) -> Satterthwaite:
                centres, variances = np.swapaxes([moments(node, loadings) for node in nodes], 0, 1)[
                    ..., None
                ]
                # Unlike a linear model's, these estimates move with the parameters.
                variances += (slopes(centres) ** 2).sum(axis=0)
                return Satterthwaite.of(list(zip(centres, variances, strict=True)))

            yield fit, summarise

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        """Predict at the estimates, as lme4 does, and average over the effects that are unknown."""
        kept, condensed = condense(shares)
        summaries = list(self._summaries(models[kept], condensed))

        def at(rows: NewRows) -> Floats:
            def moments(fit: GeneralisedMixedFit, loadings: Floats) -> tuple[Floats, Floats]:
                relation, curvature = fit.structure.relate(rows.frame, fit.logs), fit.mode.curvature
                position, columns = fit.mode.marginal.position, rows.design @ loadings
                effects = relation.loadings.matrix(len(position.effects)) @ position.effects
                variance = (
                    curvature.from_coefficients(columns, relation.loadings) + relation.unknown
                )
                variance += curvature.covariance.effect_variances_at(relation.loadings)
                eta = rows.offset + columns @ position.coefficients + effects
                family = fit.regression.family
                return family.as_plain(eta), variance * family.plain_pace(eta) ** 2

            pieces = []
            for share, (fit, summarise) in zip(condensed, summaries, strict=True):
                summary, family = summarise(moments), fit.regression.family
                plain, sds = summary.centres[:, 0], summary.sds(level)[:, 0]
                pace = family.plain_pace(family.from_common(family.plain.to_common(plain)))
                unknown = pace**2 * fit.structure.relate(rows.frame, fit.logs).unknown
                pieces.append(Uncertainties(family.plain, share, plain, sds, unknown))
            return np.vstack([Means(pieces).mean, Means(pieces).interval(level)])

        return at

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        self.require_one_link(models)

        def moments(fit: GeneralisedMixedFit, loadings: Floats) -> tuple[Floats, Floats]:
            units = self.geometry.to_user_units @ loadings
            variances = (units * cho_solve((fit.mode.curvature.factor, True), units.T).T).sum(
                axis=1
            )
            return units @ fit.mode.marginal.position.coefficients, variances.clip(0)

        parts = [summarise(moments) for _, summarise in self._summaries(models, shares)]
        summary = Satterthwaite.joined(parts, np.arange(len(models)))
        return Coefficients(summary.centres, summary.variances, *interval(summary, shares, level))

    def averages(self, model: int, sums: Sums) -> Averages:
        fitted = self.at_rows(model)
        mode = fitted.own.mode
        loadings = fitted.fits.loadings[0][fitted.fits.batch.directions[0].any(axis=1)].T
        columns, estimates = sums.rows.design @ loadings, mode.marginal.position.coefficients
        effects = mode.marginal.position.moved - fitted.design[0] @ estimates
        known = sums.rows.offset + effects[sums.origins]
        root = np.asarray(np.linalg.inv(np.tril(mode.curvature.factor)), float).T
        return by_delta_method(
            sums, lambda point: fitted.family.mean(known + columns @ point), estimates, root
        )

    def noise_estimates(self, model: int, level: float) -> Estimates:
        fit = self.at_rows(model).own
        own = structure_estimates(fit.structure, fit.logs, fit.uncertainty, level)
        return self._cuts(model, level).joined(own) if self.counts.cut_names else own

    def families_at(self, model: int, rows: NewRows) -> list[tuple[Discrete, Floats]]:
        return []

    def _cuts(self, model: int, level: float) -> Estimates:
        """The cuts of ordered levels. They move with the intercept, and with all the parameters."""
        fitted = self.at_rows(model)
        fit, loadings = (
            fitted.own,
            fitted.fits.loadings[0][fitted.fits.batch.directions[0].any(axis=1)],
        )
        intercept = self.geometry.to_user_units[0] @ loadings.T

        def cuts(point: Floats) -> Floats:
            regression = (moved := fit.at(point)).regression
            at_zero = intercept @ moved.mode.marginal.position.coefficients
            return cast(Cumulative, regression.family).cuts.ravel() - at_zero

        values = np.array(list(map(cuts, around(fit.point, fit.whole_uncertainty))))
        variance = intercept @ cho_solve((fit.mode.curvature.factor, True), intercept)
        found = Averages(values[0], np.sqrt(variance + (slopes(values) ** 2).sum(axis=0)))
        return found.named(self.counts.cut_names, level)
