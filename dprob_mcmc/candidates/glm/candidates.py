"""Models of events and counts: scored as a set, or one at a time in a mixed list."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dprob_mcmc.candidates.base import STRATA, Candidate
from dprob_mcmc.candidates.glm.fits import Fits, Fitter
from dprob_mcmc.candidates.glm.model import GeneralisedModel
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
from dprob_mcmc.candidates.spaces import Blocks, Subsets
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.cumulative import Cumulative
from dprob_mcmc.families.discrete import EXTRA_ZEROS, OVERDISPERSION, Discrete
from dprob_mcmc.families.mixture import Mixture, condense
from dprob_mcmc.families.normal import Normal
from dprob_mcmc.families.uncertain import Means, Uncertainties
from dprob_mcmc.responses.discrete import DiscreteResponse
from dprob_mcmc.seams.moments import Moments, Needs, RowNodes
from dprob_mcmc.support.arrays import Bools, Floats, Ints, blocks

_NUDGE = 1e-4
_CELLS_AT_ONCE = 2**15
"""The models times rows in a batch. So few stay in the processor's cache."""


def delta_method(
    function: Callable[[Floats], Floats], estimates: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """A function of some estimates, and its standard errors."""
    values, vectors = np.linalg.eigh(covariance)
    centres, root = function(estimates), vectors * np.sqrt(values.clip(0))
    moves = [function(estimates + _NUDGE * step) - centres for step in root.T]
    return centres, np.linalg.norm(moves, axis=0) / _NUDGE


def plain_predictor(
    family: Discrete, design: Floats, offset: Floats, estimates: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The plain family's linear predictor at the same means, and its error by row."""
    size = design.shape[1]
    eta, auxiliary = design @ estimates[:size] + offset, estimates[size:]
    fitted, nudges = family.with_auxiliary(auxiliary), _NUDGE * np.eye(len(auxiliary))
    plain = fitted.as_plain(eta)
    others = [family.with_auxiliary(auxiliary + nudge).as_plain(eta) - plain for nudge in nudges]
    whole = np.column_stack([design * fitted.plain_pace(eta)[:, None], *np.divide(others, _NUDGE)])
    return plain, np.sqrt(((whole @ covariance) * whole).sum(axis=1).clip(0))


def by_delta_method(
    sums: Sums, means: Callable[[Floats], Floats], estimates: Floats, root: Floats
) -> Averages:
    """Estimate sums of a mean function, whose parameters have the covariance root root'."""
    centres = sums.weights @ means(estimates)
    moves = [sums.weights @ means(estimates + _NUDGE * step) - centres for step in root.T]
    return Averages(centres, np.linalg.norm(moves, axis=0) / _NUDGE)


@dataclass(frozen=True)
class GeneralisedSet(CandidateSet):
    """Generalised linear models, which meet the reference at `seams/moments.py`."""

    counts: DiscreteResponse
    families: list[Discrete]
    """One family for each listed model, or one for all the subsets."""
    rivals = ("bic", "aic")

    @cached_property
    def fitter(self) -> Fitter:
        return Fitter(self.geometry, self.counts)

    @property
    def needs(self) -> Needs:
        direct = [family for family in self.families if family.has_coefficients]
        auxiliary = {name for family in direct for name in family.auxiliary}
        nodes = RowNodes.of(self.counts.values, self.counts.largest)
        by_row = nodes if len(direct) < len(self.families) else None
        return Needs(EXTRA_ZEROS in auxiliary, OVERDISPERSION in auxiliary, by_row)

    def at_rows(self, model: int) -> GeneralisedModel:
        family, rank = self.families[model % len(self.families)], len(self.fit(model).shrinkage)
        return GeneralisedModel(self.fitter, family, self.space.columns(model), rank)

    @cached_property
    def _near(self) -> Floats | None:
        """The linear predictor that subsets start from, which is the widest one's."""
        return self.at_rows(self.space.widest[0]).eta if len(self.space.widest) == 1 else None

    def fits(self, models: Ints) -> Iterator[tuple[Ints, Fits]]:
        """Fit the models in batches, and yield each with its positions among them."""
        for index, family in enumerate(self.families):
            places = np.flatnonzero(models % len(self.families) == index)
            table = self.space.column_table(models[places])
            order = np.argsort((table >= 0).sum(axis=1), kind="stable")
            for block in blocks(len(places), max(_CELLS_AT_ONCE // self.geometry.rows, 4)):
                columns = table[order[block]]
                columns = columns[:, (columns >= 0).any(axis=0)]
                yield places[order[block]], self.fitter.fit(family, columns, self._near)

    def log_dprob(self, models: Ints, statistics: Moments) -> Floats:
        result = np.empty((len(statistics.base), 1, len(models)))
        for places, fits in self.fits(models):
            result[:, 0, places] = fits.log_dprob(statistics)
        return result

    def scores(self, statistics: Moments) -> Blocks:
        for models in self.space.models():
            yield models, self.log_dprob(models, statistics)[0]

    def rival_scores(self, method: str, g: float | None, noise_variance: float) -> Blocks:
        return ((models, self._criterion(method, models)) for models in self.space.models())

    def _criterion(self, method: str, models: Ints) -> Floats:
        scores = np.empty(len(models))
        for places, fits in self.fits(models):
            scores[places] = fits.log_kernel - self.charge(method) * fits.parameters
        return scores

    def _scorer(self, score: Callable[[Ints], Floats]) -> Scorer:
        """A scorer that remembers its scores, so that no model is fitted twice."""
        known: dict[int, float] = {}

        def remembered(chosen: Bools) -> Floats:
            models = cast(Subsets, self.space).numbers(chosen).tolist()
            if new := sorted({model for model in models if model not in known}):
                known.update(zip(new, score(np.array(new)), strict=True))
            return np.array([known[model] for model in models])

        rows, width = self.geometry.basis.shape
        work = rows * (400 + width**2) * (1 + 3 * len(self.families[0].auxiliary))
        return Scorer(remembered, lambda _: work)

    def scorer(self, statistics: Moments, estimator: int) -> Scorer:
        return self._scorer(lambda models: self.log_dprob(models, statistics)[0, 0])

    def rival_scorer(self, method: str, g: float | None, noise_variance: float) -> Scorer:
        return self._scorer(partial(self._criterion, method))

    def predictor(self, models: Ints, shares: Floats, level: float) -> Predictor:
        """Predict each model's mean at its estimates, as R does. The interval is for that mean."""
        kept, condensed = condense(shares)
        weights = np.bincount(kept, condensed, len(models))
        size = len(self.geometry.lengths)
        batches = [(part, fits.family, *fits.coefficients()) for part, fits in self.fits(models)]

        def at(rows: NewRows) -> Floats:
            design = rows.design
            mean, pieces = np.zeros(len(design)), []
            for part, family, estimates, covariances in batches:
                eta = estimates[:, :size] @ design.T + rows.offset
                mean += shares[part] @ family.with_auxiliary(estimates[:, size:]).mean(eta)
                for i in np.flatnonzero(weights[part]):
                    given = design, rows.offset, estimates[i], covariances[i]
                    plain = plain_predictor(family, *given)
                    pieces.append(Uncertainties(family.plain, weights[part[i]], *plain))
            return np.vstack([mean, Means(pieces).interval(level)])

        return at

    def averages(self, model: int, sums: Sums) -> Averages:
        fitted, size = self.at_rows(model), len(self.geometry.lengths)
        (estimates,), (covariance,) = fitted.fits.coefficients()

        def means(point: Floats) -> Floats:
            eta = sums.rows.design @ point[:size] + sums.rows.offset
            return fitted.kind.with_auxiliary(point[size:]).mean(eta)

        return Averages(*delta_method(lambda at: sums.weights @ means(at), estimates, covariance))

    def noise_estimates(self, model: int, level: float) -> Estimates:
        """The cuts of ordered levels, as R's clm and polr give them: with no intercept."""
        if not (names := self.counts.cut_names):
            return super().noise_estimates(model, level)
        fitted, units = self.at_rows(model), self.geometry.to_user_units
        (estimates,), (covariance,) = fitted.fits.coefficients()

        def cuts(point: Floats) -> Floats:
            family = cast(Cumulative, fitted.kind.with_auxiliary(point[len(units) :]))
            return family.cuts.ravel() - units[0] @ point[: len(units)]

        return Averages(*delta_method(cuts, estimates, covariance)).named(names, level)

    def estimates(self, model: int, names: list[str], level: float) -> Estimates:
        return super().estimates(model, names, level).joined(self.noise_estimates(model, level))

    def families_at(self, model: int, rows: NewRows) -> list[tuple[Discrete, Floats]]:
        fitted = self.at_rows(model)
        estimates = fitted.fits.coefficients()[0][0, : rows.design.shape[1]]
        return [(fitted.family, rows.design @ estimates + rows.offset)]

    def require_one_link(self, models: Ints) -> None:
        if len({self.families[model % len(self.families)].plain for model in models}) > 1:
            raise InputError(
                "These candidates have different links, so their coefficients are on different "
                'scales and have no average. Give using="best", or a model\'s label.'
            )

    def coefficients(self, models: Ints, shares: Floats, level: float) -> Coefficients:
        self.require_one_link(models)
        units = self.geometry.to_user_units
        size = len(units)
        centres, variances = np.empty((2, size, len(models)))
        for places, fits in self.fits(models):
            estimates, covariances = fits.coefficients()
            centres[:, places] = units @ estimates[:, :size].T
            variances[:, places] = ((units @ covariances[:, :size, :size]) * units).sum(axis=2).T
        kept, condensed = condense(shares)
        variances = variances.clip(0)  # rounding can take an absent coefficient's below zero
        mixture = Mixture(Normal(), condensed, centres[:, kept], np.sqrt(variances[:, kept]))
        return Coefficients(centres, variances, *mixture.interval(level))


class GeneralisedCandidate(Candidate):
    """A formula with a discrete family. It is never tabulated."""

    has_own_seam = True
    with_groups: ClassVar = {"kind": "counts with groups"}

    @cached_property
    def _fitted(self) -> GeneralisedModel:
        return cast(GeneralisedModel, self.context.closed_forms.at_rows(self.model))

    def samples(self, rows: pd.DataFrame) -> Floats:
        family, design = self._fitted.kind, self.design_at(rows)
        (estimates,), (covariance,) = self._fitted.fits.coefficients()
        offset = self.context.offset_at(rows)
        eta, sd = plain_predictor(family, design, offset, estimates, covariance)
        return family.plain.mean(eta + np.outer(ndtri(STRATA), sd))

    def estimates(self, level: float) -> Estimates:
        return self.context.closed_forms.estimates(self.model, self.context.columns.names, level)

    def maximum(self) -> tuple[float, int]:
        fitted, counts = self._fitted, self._fitted.counts
        base = fitted.kind.log_base(counts.values, counts.trials).sum()
        return float(base + fitted.fits.log_kernel[0]), int(fitted.fits.parameters[0])
