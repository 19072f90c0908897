"""Linear models of related rows, scored as a set."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dprob_mcmc.candidates.correlated.model import CorrelatedModel
from dprob_mcmc.candidates.correlated.uncertainty import (
    Satterthwaite,
    around,
    interval,
    structure_estimates,
)
from dprob_mcmc.candidates.correlated.whitening import Whitening
from dprob_mcmc.candidates.linear import classical
from dprob_mcmc.candidates.linear.candidates import LinearSet
from dprob_mcmc.candidates.linear.fits import Fit, LinearModel
from dprob_mcmc.candidates.sets import (
    Averages,
    CandidateSet,
    Coefficients,
    Estimates,
    NewRows,
    Predictor,
    Scorer,
    Sums,
)
from dprob_mcmc.candidates.spaces import Blocks
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.dependence.structure import Structure
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.mixture import condense
from dprob_mcmc.seams.statistics import Statistics
from dprob_mcmc.seams.views import Views, ViewStatistics
from dprob_mcmc.support.arrays import Floats, Ints

HEAVY = 0.05
"""In an average, a subset with this share has its own parameters, and not the widest one's."""
_Moments = Callable[[Whitening, list[Fit]], tuple[Floats, Floats]]
"""From some models' fits to some quantities' means and variances, by quantity and model."""


@dataclass(frozen=True)
class CorrelatedSet(CandidateSet):
    """Linear models of related rows, which meet the reference at `seams/views.py`.

    A listed model has its own estimates of its structure's parameters. Subsets are scored at those
    of the widest, so that they are still walked once.
    """

    y: Floats
    structures: list[Structure]
    """One for each listed model, or one for all the subsets."""
    folds: Ints
    _models: dict[int, CorrelatedModel] = field(default_factory=dict)

    rivals = classical.METHODS

    def _plain(self, model: int) -> LinearModel:
        return LinearModel(self.geometry, self.fit(model))

    @cached_property
    def _regressions(self) -> list[GeneralisedLeastSquares]:
        return [
            GeneralisedLeastSquares.fit(
                structure, self.geometry.root, self._plain(model).span, self.y
            )
            for structure, model in zip(self.structures, self.space.widest, strict=True)
        ]

    def _whitened(self, regression: GeneralisedLeastSquares) -> Whitening:
        return Whitening(self.geometry, self.y, regression.structure, regression.logs)

    @cached_property
    def _whitenings(self) -> list[Whitening]:
        return list(map(self._whitened, self._regressions))

    def _linear(self, view: int) -> LinearSet:
        return LinearSet(self._whitenings[view].geometry, self.space)

    def _statistics(self, statistics: ViewStatistics, view: int) -> Statistics:
        """One view's statistics. The posterior spread of each parameter of its structure costs half
        a nat, which goes in as that much less entropy in the reference."""
        own, count = statistics.of_view(view), len(self.structures[view].priors)
        return replace(own, log_rss=own.log_rss - count / self.geometry.rows)

    @property
    def needs(self) -> Views:
        return Views(self.geometry.basis, [whitening.view for whitening in self._whitenings])

    def first_logs(self, structure: Structure, span: Floats) -> Floats:
        return GeneralisedLeastSquares.fit(structure, self.geometry.root, span, self.y).logs

    def at_rows(self, model: int) -> CorrelatedModel:
        if model not in self._models:
            scored = self._regressions[model % len(self.structures)]
            given = self._plain(model), self.y, scored.structure, scored.logs, self.folds
            self._models[model] = CorrelatedModel(*given)
        return self._models[model]

    def log_dprob(self, models: Ints, statistics: ViewStatistics) -> Floats:
        result, views = (
            np.empty((len(statistics.base), 1, len(models))),
            models % len(self.structures),
        )
        for view in np.unique(views):
            own = self._statistics(statistics, view)
            result[..., views == view] = self._linear(view).log_dprob(models[views == view], own)
        return result

    def scores(self, statistics: ViewStatistics) -> Blocks:
        if len(self.structures) == 1:
            return self._linear(0).scores(self._statistics(statistics, 0))
        models = np.arange(len(self.structures))
        return iter([(models, self.log_dprob(models, statistics)[0])])

    def scorer(self, statistics: ViewStatistics, estimator: int) -> Scorer:
        return self._linear(0).scorer(self._statistics(statistics, 0), estimator)

    def rival_scores(self, method: str, g: float | None, noise_variance: float) -> Blocks:
        if len(self.structures) == 1:
            return self._linear(0).rival_scores(method, g, noise_variance)
        if method not in ("bic", "aic"):
            raise InputError('Listed models of related rows have only the weights "bic" and "aic".')
        scores = [
            fit.maximum() - self.charge(method) * (fit.span.shape[1] + len(fit.logs))
            for fit in self._regressions
        ]
        return iter([(np.arange(len(scores)), np.array(scores))])

    def rival_scorer(self, method: str, g: float | None, noise_variance: float) -> Scorer:
        return self._linear(0).rival_scorer(method, g, noise_variance)

    def _batches(
        self, models: Ints, shares: Floats
    ) -> Iterator[tuple[Ints, GeneralisedLeastSquares]]:
        """The places of the models that have the same parameters, with the fit that gives those."""
        for place in np.flatnonzero(shares >= HEAVY):
            yield np.array([place]), self.at_rows(int(models[place])).regression
        for view, regression in enumerate(self._regressions):
            if len(
                places := np.flatnonzero((shares < HEAVY) & (models % len(self.structures) == view))
            ):
                yield places, regression

    def _summariser(self, models: Ints, shares: Floats) -> Callable[[_Moments], Satterthwaite]:
        """Prepare to find any quantities' moments and degrees of freedom, for these models."""
        batches = []
        for places, regression in self._batches(models, shares):
            nodes = [
                replace(self._whitened(regression), logs=logs)
                for logs in around(regression.logs, regression.uncertainty)
            ]
            fits = [
                [self.space.fit(node.geometry, int(m)) for m in models[places]] for node in nodes
            ]
            batches.append((places, nodes, fits))

        def summarise(moments: _Moments) -> Satterthwaite:
            parts = []
            for _, nodes, fits in batches:
                freedom = np.array([fit.degrees_of_freedom for fit in fits[0]])
                parts.append(Satterthwaite.of(list(map(moments, nodes, fits)), freedom))
            return Satterthwaite.joined(parts, np.concatenate([places for places, *_ in batches]))

        return summarise

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        kept, condensed = condense(shares)
        summarise = self._summariser(models[kept], condensed)

        def at(rows: NewRows) -> Floats:
            def moments(node: Whitening, fits: list[Fit]) -> tuple[Floats, Floats]:
                """Given the coefficients, the effects are linear in the residual."""
                geometry, covariance = node.geometry, node.covariance
                relation = node.structure.relate(rows.frame, node.logs)
                loadings = relation.loadings.matrix(covariance.layout.size)
                pull = loadings @ covariance.effects(np.column_stack([geometry.basis, self.y]))
                design = node.restandardised(rows.design) - pull[:, :-1] @ geometry.columns
                added = covariance.effect_variances_at(relation.loadings) + relation.variance(
                    rows.noise
                )
                centres = design @ np.transpose([fit.coefficients for fit in fits]) + pull[:, -1:]
                variances = [
                    f.noise_variance * (added + ((design @ f.root) ** 2).sum(axis=1)) for f in fits
                ]
                return centres, np.transpose(variances)

            summary = summarise(moments)
            return np.vstack([summary.centres @ condensed, interval(summary, condensed, level)])

        return at

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        def moments(node: Whitening, fits: list[Fit]) -> tuple[Floats, Floats]:
            units = node.geometry.to_user_units
            variances = [fit.noise_variance * ((units @ fit.root) ** 2).sum(axis=1) for fit in fits]
            return units @ np.transpose([fit.coefficients for fit in fits]), np.transpose(variances)

        summary = self._summariser(models, shares)(moments)
        return Coefficients(summary.centres, summary.variances, *interval(summary, shares, level))

    def averages(self, model: int, sums: Sums) -> Averages:
        def moments(node: Whitening, fits: list[Fit]) -> tuple[Floats, Floats]:
            design, (fit,) = sums.weights @ node.restandardised(sums.rows.design), fits
            variances = fit.noise_variance * ((design @ fit.root) ** 2).sum(axis=1)
            return (design @ fit.coefficients)[:, None], variances[:, None]

        summary = self._summariser(np.array([model]), np.ones(1))(moments)
        sds = np.sqrt(summary.variances[:, 0])
        return Averages(summary.centres[:, 0], sds, summary.freedom[:, 0])

    def noise_estimates(self, model: int, level: float) -> Estimates:
        regression = self.at_rows(model).regression
        nodes = around(regression.logs, regression.uncertainty)
        variances = [replace(regression, logs=logs).rss / regression.freedom for logs in nodes]
        given = regression.structure, regression.logs, regression.uncertainty, level
        return structure_estimates(*given, np.log(variances), regression.freedom)
