"""A candidate's coefficients: whether their standard errors hold, and which terms are collinear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtr, chdtrc

from dprob_mcmc.checks.case import Case
from dprob_mcmc.checks.relations.finding import Finding
from dprob_mcmc.checks.rows import RowChecks
from dprob_mcmc.support.arrays import Floats, Ints

_INFLATED = 10.0
"""The usual limit for a variance inflation factor."""


@dataclass(frozen=True)
class ErrorRatio:
    """A coefficient's sandwich standard error, over the one that the candidate gives it."""

    name: str
    ratio: float
    p_value: float
    """Bonferroni's, over the coefficients."""


@dataclass(frozen=True)
class Collinear:
    """A predictor that the others nearly determine."""

    name: str
    partner: str
    """The one that is most like it."""
    factor: float
    """How many times larger that makes its standard errors."""


def understatements(case: Case, finding: Finding) -> Floats:
    """By coefficient, how many times too small its standard error is for the dependence found."""
    problem = case.result.problem
    columns, geometry = problem.candidates.estimable(case.model), problem.geometry
    design = geometry.basis @ geometry.columns[:, columns]
    return finding.understatements(design * (finding.fit.root / geometry.root)[:, None])


@dataclass(frozen=True)
class TermColumns:
    """The columns of a candidate's terms. One that has no formula has none."""

    rows: RowChecks

    @cached_property
    def columns(self) -> Ints:
        case = self.rows.case
        return case.result.problem.candidates.estimable(case.model)

    @cached_property
    def names(self) -> list[str]:
        return [self.rows.case.result.problem.columns.names[column] for column in self.columns]

    @cached_property
    def design(self) -> Floats:
        """The columns in the data's units, weighted as the candidate's fit weights them."""
        problem, weights = self.rows.case.result.problem, self.rows.case.fitted.working.term_weight
        return weights[:, None] * problem.columns.at(problem.frame, self.columns)

    def loadings(self, kept: Floats | float = 1.0) -> Floats:
        """By coefficient and row, what a weighted response adds to the estimate."""
        lengths = np.linalg.norm(self.design, axis=0).clip(1e-300)
        return np.linalg.pinv(self.design.T * kept / lengths[:, None], 1e-12).T / lengths[:, None]

    def worst_error(self) -> ErrorRatio | None:
        """The slope whose standard error is most clearly wrong, by the HC2 sandwich.

        Under the model the squared ratio is a weighted mean of squares that each have mean 1, and
        is taken for a scaled chi-square. Related rows have a test of their own instead.
        """
        case, is_slope = self.rows.case, self.columns > 0
        if not is_slope.any() or case.result.problem.data.structure:
            return None
        rest = 1 - case.fitted.leverage
        is_free = rest > 1e-6
        squares = self.rows.standardised[is_free] ** 2 / rest[is_free]
        shares = self.loadings()[is_slope][:, is_free] ** 2
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        scores = self.rows.residuals[is_free] ** 2
        spread = max(np.var(scores) / np.mean(scores) ** 2, 2.0)
        freedom = 2 / (spread * (shares**2).sum(axis=1).clip(1e-300))
        sizes = freedom * (shares @ scores)
        tails = np.minimum(chdtr(freedom, sizes), chdtrc(freedom, sizes))
        p_values, ratios = (2 * len(tails) * tails).clip(max=1), np.sqrt(shares @ squares)
        departures = np.abs(np.log(ratios.clip(1e-9)))
        worst = np.lexsort([-departures, p_values.clip(1e-3)])[0]
        name = np.array(self.names)[is_slope][worst]
        return ErrorRatio(str(name), float(ratios[worst]), float(p_values[worst]))

    def collinear(self) -> list[Collinear]:
        """The predictors whose generalised variance inflation passes 10 a column, the worst
        first. All the terms of one predictor count as one, so that x and x^2 are
        not held against each other. Interactions are left out for the same reason."""
        problem, blocks = self.rows.case.result.problem, dict[str, list[int]]()
        for place, column in enumerate(self.columns):
            if len(used := problem.columns.variables(np.array([column]))) == 1:
                blocks.setdefault(used[0], []).append(place)
        if len(blocks) < 2:
            return []
        level = self.rows.case.fitted.working.term_weight
        centred = self.design - np.outer(level, level @ self.design / (level @ level))
        centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
        bases = [orth(centred[:, places]) for places in blocks.values()]
        owner = np.repeat(range(len(bases)), [basis.shape[1] for basis in bases])
        products = np.hstack(bases).T @ np.hstack(bases)
        inverse, names, found = np.linalg.inv(products + 1e-12 * np.eye(len(owner))), [*blocks], []
        for block in np.unique(owner):
            is_own = owner == block
            inflation = np.exp(np.linalg.slogdet(inverse[is_own][:, is_own])[1] / is_own.sum())
            if inflation > _INFLATED:
                likeness = np.bincount(owner, (products[is_own] ** 2).sum(axis=0) * ~is_own)
                found.append(Collinear(names[block], names[likeness.argmax()], inflation**0.5))
        return sorted(found, key=lambda each: -each.factor)
