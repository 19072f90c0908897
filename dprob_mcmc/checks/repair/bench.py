"""Quick fits of recipes by maximum likelihood, each scored by leave-one-out.

One fitter serves every family and scale, so their scores can be compared.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self, cast

import numpy as np
import pandas as pd
from scipy.linalg import khatri_rao
from scipy.special import ndtr

from dprob_mcmc.candidates.distributional.candidate import side_texts
from dprob_mcmc.candidates.distributional.newton import Block, Joint, Peak
from dprob_mcmc.candidates.distributional.parameters import (
    MEAN,
    SPREAD,
    ContinuousParameters,
    Parameters,
    parameters_of,
)
from dprob_mcmc.checks.recipes import Recipe
from dprob_mcmc.dependence.groups import Grouping
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.uncertain import normal_rule
from dprob_mcmc.formulas.design import response_values
from dprob_mcmc.formulas.groups import split_groups
from dprob_mcmc.formulas.terms import Formula, Part, Term
from dprob_mcmc.formulas.values import CURRENT, learn
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.responses.base import Response
from dprob_mcmc.support.arrays import Floats, Ints

Function = Callable[[Floats], Floats]
_TOLERANCE, _MOST_EFFECTS, _VARIANCE_ROUNDS = 0.02, 500, 12
_STEADYING = 1 / 5.0**2
"""The precision of a prior on each row's predictor of the zeros or the dispersion, summed over the
rows. It keeps a fit finite where the likelihood levels off."""


class Rescaling(NamedTuple):
    """A transformation of the response, its inverse, and the log of its slope."""

    forward: Function
    inverse: Function
    log_slope: Function


SCALES = {
    "log": Rescaling(np.log, np.exp, lambda y: -np.log(y)),
    "sqrt": Rescaling(np.sqrt, np.square, lambda y: -np.log(4 * y) / 2),
    "log1p": Rescaling(np.log1p, np.expm1, lambda y: -np.log1p(y)),
}
_SAME = Rescaling(np.positive, np.positive, np.zeros_like)


@dataclass(frozen=True)
class QuickFit:
    """A recipe at its maximum."""

    recipe: Recipe
    joint: Joint
    peak: Peak
    everywhere: Joint
    """The same at all the bench's rows, fitted or not. It serves only to give the predictors."""
    size: int
    """How many parameters it has. A set of group effects counts as one."""
    log_densities: Floats
    errors: Floats
    """Both are of each fitted row given the others, on the starting model's scale."""
    variances: dict[str, float]
    """Those of its group effects."""

    @property
    def score(self) -> float:
        return float(self.log_densities.sum())

    @property
    def error(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    def predictors(self, rows: Ints, steps: Floats | None = None) -> Floats:
        """Its predictors at some of the bench's rows: at the maximum, or else for each of some
        draws of standard normals, under its normal posterior."""
        points = self.peak.coefficients + (0 if steps is None else steps @ self.peak.root.T)
        return np.array(self.everywhere.predictors(points))[..., rows]

    @cached_property
    def projections(self) -> dict[str, tuple[Floats, Floats, Floats, Floats]]:
        """By predictor: its columns, the matrix that regresses others on them, and each row's
        weight and slope."""
        joint, found = self.joint, {}
        for i, (block, at) in enumerate(zip(joint.blocks, joint.places, strict=True)):
            weighted = block.columns.T * (weights := self.peak.curvatures[i, i].clip(0))
            gram = weighted @ block.columns + joint.precision[at, at]
            fitting = np.linalg.pinv(gram, hermitian=True) @ weighted
            found[joint.parameters.names[i]] = block.columns, fitting, weights, self.peak.slopes[i]
        return found


@dataclass(frozen=True)
class Bench:
    """The rows of a problem, of which some are fitted, and the recipe that the work starts from."""

    problem: Problem
    frame: pd.DataFrame
    """The problem's, with any groupings that it has left out."""
    start: Recipe
    rows: Ints
    _known: dict[object, object] = field(default_factory=dict)
    """Parsed formulas and columns. They owe nothing to the response, so all folds share them."""

    @classmethod
    def of(cls, problem: Problem, start: Recipe, frame: pd.DataFrame | None = None) -> Self:
        frame = problem.frame if frame is None else frame
        return cls(problem, frame, start, np.arange(len(frame)))

    def _remembered(self, key: object, make: Callable[[], object]) -> object:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def read(self, text: str) -> Formula:
        parse = self.problem.specification.parser
        return cast(Formula, self._remembered(text, lambda: parse(self.frame)(text)))

    def _values(self, part: Part) -> Floats:
        """A part's columns at all the rows. A basis takes its knots from the fitted rows, or some
        of its columns might have no row to fix them."""

        def learnt_from(frame: pd.DataFrame) -> Floats:
            return learn(part, frame, CURRENT, self.problem.specification.logical).at(self.frame)

        def of_the_fitted() -> Floats:
            try:
                return learnt_from(self.frame.iloc[self.rows])
            except InputError:  # they have too few distinct values
                return everywhere

        everywhere = cast(Floats, self._remembered(part, lambda: learnt_from(self.frame)))
        if part.is_column or everywhere.shape[1] == 1 or len(self.rows) == len(self.frame):
            return everywhere
        return cast(Floats, self._remembered((part, self.rows.tobytes()), of_the_fitted))

    def columns(self, term: Term) -> Floats:
        """Every product of its parts' columns, at all the rows."""
        return reduce(khatri_rao, (self._values(part).T for part in term.parts)).T

    @cached_property
    def response(self) -> Response:
        """The response at all the rows, on the starting model's scale."""
        part = cast(Part, self.read(f"{self.start.response} ~ 1").response)
        response = self.problem.data.response
        if not response.has_scales:
            return response
        return replace(response, values=response_values(part, self.frame, CURRENT))

    def _scale(self, recipe: Recipe) -> Rescaling:
        is_same = recipe.response == self.start.response
        return _SAME if is_same else SCALES[recipe.response.partition("(")[0]]

    def _span(self, terms: tuple[Term, ...], intercept: bool) -> Floats:
        """Columns at all the rows, which are orthonormal over the fitted ones."""
        columns = np.hstack([np.ones((len(self.frame), int(intercept))), *map(self.columns, terms)])
        if intercept:
            columns[:, 1:] -= columns[self.rows, 1:].mean(axis=0)
        columns /= np.linalg.norm(columns, axis=0).clip(1e-300)
        _, sizes, turn = np.linalg.svd(columns[self.rows], full_matrices=False)
        return columns @ (turn[sizes > 1e-8].T / sizes[sizes > 1e-8])

    def _effects(self, recipe: Recipe) -> dict[str, Floats]:
        """The columns of each independent set of group effects, unless they are too many."""
        sets: dict[str, Floats] = {}
        for source in recipe.effects:
            for term in split_groups(source, list(self.frame))[1]:
                grouping = Grouping(self.frame, term.by)
                slopes = self._span(term.effects.terms, term.effects.intercept).T
                if grouping.count * len(slopes) <= _MOST_EFFECTS:
                    members = np.eye(grouping.count)[grouping.codes] * np.sqrt(len(self.rows))
                    sets |= {f"{source} {i}": members * x[:, None] for i, x in enumerate(slopes)}
        return sets

    def _parameters(self, recipe: Recipe, rows: Ints) -> Parameters:
        return parameters_of(self.response.take(rows), **recipe.arguments)

    def log_densities(self, recipe: Recipe, predictors: Floats, rows: Ints) -> Floats:
        """Each response's log density, at these rows and their predictors."""
        family, scale = self._parameters(recipe, rows), self._scale(recipe)
        y = self.response.values[rows]
        return family.log_density(scale.forward(y), list(predictors)) + scale.log_slope(y)

    def means(self, recipe: Recipe, predictors: Floats, rows: Ints) -> Floats:
        """Each response's mean, on the starting model's scale."""
        family, scale = self._parameters(recipe, rows), self._scale(recipe)
        if scale is _SAME:
            return self.response.trials[rows] * family.mean(list(predictors))
        nodes, weights = normal_rule(7)
        quantile = cast(ContinuousParameters, family).quantile
        return weights @ scale.inverse(quantile(ndtr(nodes)[:, None], list(predictors)))

    def _start(self, joint: Joint, recipe: Recipe, near: QuickFit | None) -> Floats:
        def kind(each: Recipe) -> tuple[object, ...]:
            return each.response, each.family, each.arguments["link"]

        if (
            near
            and kind(near.recipe) == kind(recipe)
            and len(near.joint.blocks) == len(joint.blocks)
        ):
            if joint.log_density(point := joint.nearest(list(near.peak.predictors))) > -np.inf:
                return point
        return joint.start()

    @np.errstate(all="ignore")
    def fit(self, recipe: Recipe, near: QuickFit | None = None) -> QuickFit | None:
        """Fit a recipe, starting from another's fit if it can. Some have no finite fit."""
        rows, family, texts = (
            self.rows,
            self._parameters(recipe, self.rows),
            side_texts(recipe.arguments),
        )
        sides = [self.read(texts.get(name, "1")) for name in family.names[1:]]
        spans = [self._span(recipe.terms, recipe.intercept)]
        spans += [self._span(side.terms, side.intercept) for side in sides]
        effects, fixed = self._effects(recipe), spans[0].shape[1]
        if 2 * (size := sum(span.shape[1] for span in spans) + len(effects)) > len(rows) and near:
            return None
        spans[0] = np.hstack([spans[0], *effects.values()])
        known = {MEAN: self.response.offset, SPREAD: -np.log(self.problem.data.root)}
        offsets = [known.get(name, np.zeros(len(self.frame))) for name in family.names]
        steadying = _STEADYING / len(rows) * (not family.has_scale)
        blocks = [Block(s[rows], o[rows], steadying) for s, o in zip(spans, offsets, strict=True)]
        y = self._scale(recipe).forward(self.response.values[rows])
        joint = Joint(y, family, [replace(blocks[0], precision=steadying / 25), *blocks[1:]])
        joint, peak, variances = self._maximised(joint, recipe, near, effects, fixed)
        if not joint.log_density(peak.coefficients) > -np.inf:
            return None
        without, losses = joint.left_out(peak)
        logs = self.log_densities(recipe, peak.predictors, rows) - losses
        means = self.means(recipe, without, rows)
        is_alone = (joint.blocks[0].columns[:, :fixed] ** 2).sum(axis=1) > 1 - 1e-6
        if near:  # a row that alone fixes a coefficient keeps the score that it had
            logs = np.where(is_alone, near.log_densities, logs)
        errors = np.where(is_alone, 0.0, self.response.values[rows] - means)
        is_possible = np.isfinite(self.log_densities(recipe, without, rows) + logs + errors)
        if not (is_possible | is_alone).all():
            return None
        everywhere = replace(joint, blocks=list(map(Block, spans, offsets)))
        logs = logs if near else np.where(is_alone, 0.0, logs)
        return QuickFit(recipe, joint, peak, everywhere, size, logs, errors, variances)

    def _maximised(
        self,
        joint: Joint,
        recipe: Recipe,
        near: QuickFit | None,
        effects: dict[str, Floats],
        fixed: int,
    ) -> tuple[Joint, Peak, dict[str, float]]:
        """Maximise, and learn the variances of any group effects by Schall's method."""
        if not effects:
            return joint, joint.maximised(self._start(joint, recipe, near), _TOLERANCE), {}
        unit = np.var(joint.parameters.rough(joint.y)) / 4
        is_known = near and near.recipe.noise == recipe.noise
        variances = near.variances if near and is_known else dict.fromkeys(effects, float(unit))
        sizes = [columns.shape[1] for columns in effects.values()]
        owners, point = np.repeat(range(len(sizes)), sizes), None
        for _ in range(_VARIANCE_ROUNDS):
            precisions = 1 / np.array(list(variances.values()))[owners]
            prior = np.diag(np.append(np.zeros(fixed), precisions))
            joint = replace(
                joint, blocks=[replace(joint.blocks[0], precision=prior), *joint.blocks[1:]]
            )
            peak = joint.maximised(
                self._start(joint, recipe, near) if point is None else point, _TOLERANCE
            )
            point, places = peak.coefficients, slice(fixed, fixed + len(owners))
            learnt = np.bincount(owners, 1 - (peak.root[places] ** 2).sum(axis=1) * precisions)
            new = np.bincount(owners, point[places] ** 2) / learnt.clip(1e-9)
            if (learnt * np.log(new / list(variances.values())) ** 2).sum() / 4 < _TOLERANCE:
                break
            variances = dict(
                zip(effects, np.nan_to_num(new).clip(1e-8 * unit).tolist(), strict=True)
            )
        return joint, peak, variances

    def _standardised(self, term: Term) -> Floats:
        def make() -> Floats:
            columns = self.columns(term)
            return (columns - columns.mean(axis=0)) / columns.std(axis=0).clip(1e-300)

        return cast(Floats, self._remembered(term, make))

    def promise(self, fit: QuickFit, side: str, terms: tuple[Term, ...]) -> tuple[float, int]:
        """What the score test expects these terms to add to a log likelihood, and their rank."""
        old, fitting, weights, slopes = fit.projections[side]
        new = np.hstack([self._standardised(term) for term in terms])[self.rows]
        new -= old @ (fitting @ new)
        values, vectors = np.linalg.eigh((new.T * weights) @ new)
        is_new = values > 1e-7 * weights.sum()
        gains = (slopes @ new @ vectors[:, is_new]) ** 2 / values[is_new]
        return float(gains.sum() / 2), int(is_new.sum())
