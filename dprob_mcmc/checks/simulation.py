"""Responses for which a candidate's mean is right.

Each keeps the candidate's least-squares coefficients and residual sum of squares. The kinds differ
in the noise, whose part outside the candidate's span gives the new residual its direction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import stdtr

from dprob_mcmc.candidates.linear.fits import LinearModel, Shrinkage, fit_columns
from dprob_mcmc.candidates.linear.geometry import Geometry
from dprob_mcmc.candidates.tails import studentised
from dprob_mcmc.problem.problem import Problem
from dprob_mcmc.support import runner
from dprob_mcmc.support.arrays import Floats, Ints


def outside(span: Floats, values: Floats) -> Floats:
    """What is left of the values, once their part along some orthonormal columns is taken out."""
    return values - span @ (span.T @ values)


@dataclass(frozen=True)
class Outlier:
    """The row that lies furthest from what the others predict."""

    row: int
    size: float
    """Its externally studentised residual."""
    p_value: float
    """Bonferroni's p-value over the rows. It is near exact if small and the model is true."""


def furthest(errors: Floats, variances: Floats, rss: float, freedom: int) -> Outlier | None:
    """Find the largest studentised error, from each one's variance over that of the noise."""
    if freedom < 3:
        return None
    sizes = np.nan_to_num(studentised(errors, variances, rss, freedom))
    row = int(np.abs(sizes).argmax())
    p_value = min(2 * len(errors) * stdtr(freedom - 1, -abs(sizes[row])), 1.0)
    return Outlier(row, float(sizes[row]), float(p_value))


@dataclass(frozen=True)
class LeastSquares:
    """A least-squares fit."""

    span: Floats
    """An orthonormal basis of the model's columns."""
    fitted: Floats
    residual: Floats

    @classmethod
    def at(cls, geometry: Geometry, columns: Ints, response: Floats) -> Self:
        """Fit these columns of the design, with no shrinkage."""
        fit = LinearModel(geometry, fit_columns(geometry, columns, Shrinkage()))
        return cls(fit.span, fit.fitted, response - fit.fitted)

    @classmethod
    def of(cls, problem: Problem, model: int) -> Self:
        return cls.at(problem.geometry, problem.space.columns(model), problem.data.y)

    @cached_property
    def left_out_residual(self) -> Floats:
        """Each row's error when the others predict it, or zero if they cannot."""
        rest = 1 - (self.span**2).sum(axis=1)
        return self.residual / np.where(rest > 1e-10, rest, np.inf)

    def furthest(self) -> Outlier | None:
        """Find the largest studentised residual, if the rows are enough to judge it by."""
        rest, freedom = 1 - (self.span**2).sum(axis=1), len(self.residual) - self.span.shape[1]
        return furthest(self.residual, rest, float(self.residual @ self.residual), freedom)


def _wild(source: LeastSquares, rng: np.random.Generator) -> Floats:
    """Give each row the size of its own noise, and a random sign.

    Plain residuals are too small where the leverage is high, which is where a skewed predictor
    puts the largest noise. The test would then reject too often.
    """
    return source.left_out_residual * rng.choice([-1.0, 1.0], len(source.residual))


def _gaussian(source: LeastSquares, rng: np.random.Generator) -> Floats:
    """Normal noise. Given the sufficient statistics, it is the model's exact distribution."""
    return rng.standard_normal(len(source.residual))


NOISES: dict[str, Callable[[LeastSquares, np.random.Generator], Floats]] = {
    "wild": _wild,
    "gaussian": _gaussian,
}


@dataclass(frozen=True)
class Simulator:
    """A source of replicates of a least-squares fit, with one of the `NOISES`."""

    source: LeastSquares
    kind: str
    seed: int

    def _residual(self, index: int) -> Floats:
        span, observed = self.source.span, self.source.residual
        noise = NOISES[self.kind](self.source, runner.generator(self.seed, index))
        noise -= span @ (span.T @ noise)
        share = (noise @ noise) / (observed @ observed)
        # Among tied rows, signs can happen to put all the noise inside the span.
        return noise / np.sqrt(share) if index and share > 1e-20 else observed

    def residuals(self, indices: slice) -> Floats:
        """The residuals of these replicates, one a column. Number 0 is the observed one."""
        return np.column_stack([self._residual(i) for i in range(indices.start, indices.stop)])

    def responses(self, indices: slice) -> Floats:
        return self.source.fitted[:, None] + self.residuals(indices)
