"""Events and counts of related rows, by Laplace's method.

The linear predictor is a known part, plus some columns X times coefficients c, plus the effects
A u. At the rows' curvatures W it is a weighted regression with the covariance `Covariance`, from
which the effects drop out, and leave the coefficients the precision S.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from dprob_mcmc.dependence.covariance import Covariance, by_row
from dprob_mcmc.dependence.layout import Loadings
from dprob_mcmc.dependence.least_squares import left_out_by_fold
from dprob_mcmc.families.discrete import Discrete
from dprob_mcmc.support.arrays import Floats, Ints

_LEAST_WEIGHT, _NUDGE, _SETTLED = 1e-7, 1e-3, 1e-6
_MOST_STEPS, _MOST_HALVINGS = 100, 30


class Position(NamedTuple):
    """Coefficients and effects, and what they add to the linear predictor."""

    coefficients: Floats
    effects: Floats
    moved: Floats

    def plus(self, other: "Position", share: float = 1.0) -> "Position":
        return Position(*(ours + share * theirs for ours, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class JointCurvature:
    """The joint curvature of the coefficients and the effects, factorised."""

    columns: Floats
    covariance: Covariance
    cross: Floats
    """A'WX"""
    factor: Floats
    """The Cholesky factor of S."""

    @classmethod
    def of(cls, columns: Floats, precision: Floats, covariance: Covariance) -> "JointCurvature":
        weighted = by_row(covariance.root, columns)
        cross = covariance.gathered(weighted)
        information = covariance.gram(weighted.T @ weighted, cross)
        factor = np.asarray(np.linalg.cholesky(information + precision), float)
        return cls(columns, covariance, cross, factor)

    @property
    def log_det(self) -> float:
        """log|S|"""
        return 2 * float(np.log(self.factor.diagonal()).sum())

    @cached_property
    def pull(self) -> Floats:
        """How far the effects fall as each coefficient rises."""
        return self.covariance.factor.solve(self.cross)

    def position(self, coefficients: Floats, effects: Floats) -> Position:
        moved = self.columns @ coefficients + self.covariance.layout.to_rows @ effects
        return Position(coefficients, effects, moved)

    def solve(
        self, slopes: Floats, priors: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    ) -> Position:
        """Newton's step for these slopes by row, less the priors' pulls on both sets."""
        sparse = self.covariance.factor
        gathered = self.covariance.layout.from_rows @ slopes - priors[1]
        gradient = self.columns.T @ slopes - priors[0] - self.cross.T @ sparse.solve(gathered)
        coefficients = lapack.dpotrs(self.factor, gradient, lower=1)[0]
        return self.position(coefficients, sparse.solve(gathered - self.cross @ coefficients))

    def from_coefficients(self, columns: Floats, loadings: Loadings) -> Floats:
        """By row, the variance that the coefficients leave in the linear predictor."""
        rest = columns - loadings.matrix(self.covariance.layout.size) @ self.pull
        return (solve_triangular(self.factor, rest.T, lower=True, check_finite=False) ** 2).sum(
            axis=0
        )

    @cached_property
    def variances(self) -> Floats:
        """By row, the posterior variance of the linear predictor."""
        own = self.from_coefficients(self.columns, self.covariance.layout.loadings)
        return own + self.covariance.effect_variances

    def draw(self, rng: np.random.Generator) -> Position:
        """A deviation from the mode, with the posterior's covariance."""
        covariance, layout = self.covariance, self.covariance.layout
        white = rng.standard_normal(len(self.factor))
        coefficients = solve_triangular(self.factor, white, lower=True, trans="T")
        pulls = covariance.gathered(rng.standard_normal(len(covariance.root)))
        pulls += layout.stepped(covariance.steps, rng.standard_normal(layout.size), transposed=True)
        return self.position(
            coefficients, covariance.factor.solve(pulls) - self.pull @ coefficients
        )


@dataclass(frozen=True)
class MixedRegression:
    """One regression, at one value of its family's and its structure's parameters."""

    family: Discrete
    values: Floats
    trials: Floats
    known: Floats
    columns: Floats
    precision: Floats
    """That of the coefficients' normal prior."""
    covariance: Covariance
    """Its `root` marks the rows that count with a 1, and any others with a 0."""

    def derivatives(self, eta: Floats, family: Discrete | None = None) -> tuple[Floats, Floats]:
        slopes, curvatures = (family or self.family).derivatives(self.values, eta, self.trials)
        return self.covariance.root * slopes, self.covariance.root * curvatures.clip(_LEAST_WEIGHT)

    def log_kernels(self, eta: Floats, family: Discrete | None = None) -> Floats:
        return self.covariance.root * (family or self.family).log_kernel(
            self.values, eta, self.trials
        )

    @np.errstate(all="ignore")  # a wild step may overflow, and is then refused
    def height(self, at: Position) -> float:
        """The log posterior, up to a constant."""
        white = self.covariance.layout.stepped(self.covariance.steps, at.effects)
        penalty = at.coefficients @ self.precision @ at.coefficients + white @ white
        return float(
            np.nan_to_num(self.log_kernels(self.known + at.moved).sum(), nan=-np.inf) - penalty / 2
        )

    def _curvature(self, weights: Floats) -> JointCurvature:
        covariance = self.covariance.reweighted(np.sqrt(weights))
        return JointCurvature.of(self.columns, self.precision, covariance)

    def _first(self, near: Floats) -> Position:
        """The mode, were the likelihood as quadratic everywhere as it is at `near`."""
        slopes, weights = self.derivatives(near)
        at = self._curvature(weights).solve(slopes + weights * (near - self.known))
        if np.abs(self.known + at.moved - near).max() < 3:
            return at
        return max((at.plus(at, share - 1) for share in (1.0, 0.5, 0.0)), key=self.height)

    def mode(self, near: Floats, tolerance: float = _SETTLED) -> "MixedMode":
        """Find the mode by Newton's method, from a linear predictor that is near it."""
        layout, steps = self.covariance.layout, self.covariance.steps
        height = self.height(at := self._first(near))
        for _ in range(_MOST_STEPS):
            slopes, weights = self.derivatives(self.known + at.moved)
            curvature = self._curvature(weights)
            on_effects = layout.stepped(steps, layout.stepped(steps, at.effects), transposed=True)
            step = curvature.solve(slopes, (self.precision @ at.coefficients, on_effects))
            if np.abs(step.moved).max() < tolerance:
                break
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                if (new := self.height(tried := at.plus(step, share))) >= height - 1e-12 * abs(
                    height
                ):
                    at, height = tried, new
                    break
            else:
                break
        return MixedMode(self, at, height, slopes, curvature)

    def left_out_log_density(self, near: Floats, folds: Ints) -> Floats:
        """See `left_out_by_fold`."""

        def evidence(kept: Floats) -> float:
            rows = self.columns[kept > 0]
            if np.linalg.eigvalsh(rows.T @ rows + self.precision)[0] < 1e-10:
                return np.nan
            fewer = replace(self, covariance=self.covariance.reweighted(kept))
            return fewer.mode(near, 1e-3).evidence + float(
                kept @ self.family.log_base(self.values, self.trials)
            )

        return left_out_by_fold(folds, evidence)


class Marginal(NamedTuple):
    """The coefficients' mode with the effects integrated out. It is not quite the joint one."""

    position: Position
    log_kernel: float
    """The log likelihood there, with no prior on the coefficients."""
    slopes: Floats
    """Its slopes in each row's linear predictor."""


@dataclass(frozen=True)
class MixedMode:
    """The joint mode of the coefficients and the effects."""

    regression: MixedRegression
    position: Position
    height: float
    slopes: Floats
    curvature: JointCurvature

    @property
    def eta(self) -> Floats:
        return self.regression.known + self.position.moved

    @property
    def weights(self) -> Floats:
        return self.curvature.covariance.root**2

    @property
    def profile(self) -> float:
        """The log posterior of the coefficients, with the effects integrated out."""
        return self.height - self.curvature.covariance.log_det / 2

    @property
    def evidence(self) -> float:
        """The log likelihood with the coefficients integrated out too, up to a constant."""
        return self.profile - self.curvature.log_det / 2

    def knock(self, variances: Floats) -> tuple[Floats, Position]:
        """How the log determinant pulls on each row, and how far that pull would move the mode."""
        up, down = (self.regression.derivatives(self.eta + h)[1] for h in (_NUDGE, -_NUDGE))
        pulls = variances * (down - up) / (4 * _NUDGE)
        return pulls, self.curvature.solve(pulls)

    @cached_property
    def marginal(self) -> Marginal:
        """Take one of Newton's steps from the joint mode."""
        curvature, precision = self.curvature, self.regression.precision
        pulls, knock = self.knock(curvature.covariance.effect_variances)
        step = knock.coefficients
        at = self.position.plus(curvature.position(step, -curvature.pull @ step))
        gain = (
            (curvature.factor.T @ step) ** 2
        ).sum() + at.coefficients @ precision @ at.coefficients
        return Marginal(
            at, self.profile + float(gain) / 2, self.slopes + pulls - self.weights * knock.moved
        )

    def gradient(
        self,
        logs: Floats,
        covariance_at: Callable[[Floats], Covariance],
        *,
        of_profile: bool = False,
    ) -> tuple[Floats, Floats]:
        """The slopes of `evidence` in the family's parameters, and then in the structure's `logs`.

        Second comes what the mode's own movement adds to the rows' slopes.
        """
        regression, curvature, effects = self.regression, self.curvature, self.position.effects
        variances = curvature.covariance.effect_variances if of_profile else curvature.variances
        pulls, knock = self.knock(variances)

        def by_family(parameter: str, nudge: float) -> float:
            family = regression.family.changed(lambda name, at: at + nudge * (name == parameter))
            slopes, weights = regression.derivatives(self.eta, family)
            return float(
                regression.log_kernels(self.eta, family).sum()
                - variances @ weights / 2
                + knock.moved @ slopes
            )

        def by_structure(moved: Floats) -> float:
            covariance = covariance_at(moved).reweighted(curvature.covariance.root)
            white, knocked = (
                covariance.layout.stepped(covariance.steps, u) for u in (effects, knock.effects)
            )
            log_det = covariance.log_det
            if not of_profile:
                log_det += JointCurvature.of(
                    regression.columns, regression.precision, covariance
                ).log_det
            return -float(white @ (white + 2 * knocked) + log_det) / 2

        changes = [
            by_family(name, _NUDGE) - by_family(name, -_NUDGE)
            for name in regression.family.auxiliary
        ]
        changes += [
            by_structure(logs + step) - by_structure(logs - step)
            for step in _NUDGE * np.eye(len(logs))
        ]
        return np.array(changes) / (2 * _NUDGE), pulls - self.weights * knock.moved
