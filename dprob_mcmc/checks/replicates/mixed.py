"""Replicates of a generalised linear mixed model.

The mean and the dependence are tested on its working response, as for a linear model of related
rows. The dispersion and the zeros are tested on responses that are simulated from it.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from dprob_mcmc.candidates.correlated.mixed_model import GeneralisedMixedModel
from dprob_mcmc.candidates.fitted import Working
from dprob_mcmc.checks.gap import beyond
from dprob_mcmc.checks.relations.smoothing import smooth_columns
from dprob_mcmc.checks.replicates.base import CountReplicates
from dprob_mcmc.checks.replicates.refits import CountRegression, Refitted
from dprob_mcmc.checks.replicates.tails import tail_share
from dprob_mcmc.checks.simulation import LeastSquares, outside
from dprob_mcmc.dependence.generalised import GeneralisedMixedFit
from dprob_mcmc.dependence.least_squares import GeneralisedLeastSquares
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats
from dprob_mcmc.support.progress import progress

_TOLERANCE = 1e-2


class MixedRefits(CountReplicates):
    """Random signs on the working response, and the parametric bootstrap."""

    @property
    def simulation(self) -> str:
        return "mixed"

    @property
    def _model(self) -> GeneralisedMixedModel:
        return cast(GeneralisedMixedModel, self.fitted)

    @cached_property
    def working(self) -> Working:
        """The population's mean, at the weights of the rows' own means."""
        model = self._model
        root = model.working.term_weight.clip(1e-5)
        mean = model.counts.offset + model.design[0] @ model.own.mode.marginal.position.coefficients
        return Working(mean, root, root)

    @cached_property
    def source(self) -> LeastSquares:
        model, root = self._model, self.working.root_weight
        errors = model.counts.values - model.counts.trials * model.fitted
        response = root * (model.eta - model.counts.offset) + errors / np.sqrt(
            model.variances.clip(1e-10)
        )
        return LeastSquares(model.span, model.eta, outside(model.span, response))

    @cached_property
    def regression(self) -> GeneralisedLeastSquares:
        own, source = self._model.own, self.source
        return GeneralisedLeastSquares.fit(
            own.structure, self.working.root_weight, source.span, source.residual, own.logs
        )

    def model_residuals(self, batch: slice) -> Floats:
        raise NotImplementedError("The mean is tested by random signs, even for single trials.")

    def _with_a_fair_mean(self) -> GeneralisedMixedFit:
        """If the mean is wrong, add smooth curves, under a weak prior in case they separate."""
        fit = self._model.own
        if not self.has_wrong_mean:
            return fit
        columns, size = fit.template.columns, len(fit.template.precision)
        curves = smooth_columns(self.problem.data, [], (len(columns) - size) // 2)
        columns = np.hstack([columns, beyond(columns, curves, 1e-3)])
        precision = np.eye(columns.shape[1]) / (25 * len(columns))
        precision[:size, :size] = fit.template.precision
        return replace(
            fit, template=replace(fit.template, columns=columns, precision=precision)
        ).refitted()

    @cached_property
    def _p_values(self) -> dict[Any, float]:
        """Each replicate has effects of its own, from their posterior, and is fitted again at the
        observed parameters."""
        aspects = [aspect for aspect in self.aspects if hasattr(aspect, "by_refits")]
        fit, trial, plain = self._with_a_fair_mean(), self.trial, CountRegression.of(self._model)
        regression, mode, parts = fit.regression, fit.mode, []
        centre = mode.eta + mode.knock(mode.curvature.variances)[1].moved
        with progress("Simulating the noise", trial.count, trial.show) as meter:
            for number in range(trial.count):
                values, eta = regression.values, mode.eta
                if number:
                    rng = runner.generator(trial.seed, number)
                    truth = (centre + mode.curvature.draw(rng).moved).clip(
                        max=plain.counts.highest_predictor
                    )
                    values = regression.family.simulate(truth, regression.trials, rng)
                    eta = replace(regression, values=values).mode(eta, _TOLERANCE).eta
                refitted = Refitted(values[None], regression.family, eta[None])
                parts.append([a.by_refits(plain, refitted, self.contrasts) for a in aspects])
                meter.advance()
        return {
            aspect: tail_share(part) for aspect, part in zip(aspects, np.dstack(parts), strict=True)
        }

    def by_level(self) -> tuple[Floats, Floats, Floats]:
        """Each replicate has effects of its own, from their posterior."""
        fit, rng = self._with_a_fair_mean(), runner.generator(self.trial.seed, 0)
        family, trials, mode = fit.regression.family, fit.regression.trials, fit.mode
        etas = [mode.eta + mode.curvature.draw(rng).moved for _ in range(self.trial.count - 1)]
        values = np.vstack([fit.regression.values, family.simulate(np.array(etas), trials, rng)])
        return family.quadrature(mode.eta, trials)[1], fit.template.columns, values

    def p_value(self, aspect: Any) -> float:
        return self._p_values[aspect]
