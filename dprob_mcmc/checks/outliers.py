"""The row that lies furthest from what the others predict."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from dprob_mcmc.candidates.general.tabulated import Tabulated
from dprob_mcmc.checks.simulation import LeastSquares
from dprob_mcmc.problem.problem import Problem


@dataclass(frozen=True)
class Outlier:
    row: int
    size: float
    """Its externally studentised residual."""
    p_value: float
    """Bonferroni's, over the rows. It is near exact when it is small and the model is true."""


def furthest(problem: Problem, model: int) -> Outlier | None:
    """Of a continuous response. A candidate with no closed form goes by its normal scores."""
    if problem.sample.counts is not None:
        return None
    if isinstance(own := problem.candidates.at_rows(model), Tabulated):
        span, scores = own.span, own.arrays.pivot[0]
        source = LeastSquares(span, own.fitted, scores - span @ (span.T @ scores))
    else:
        source = LeastSquares.of(problem, model)
    residual = source.residual
    freedom, whole = len(residual) - source.span.shape[1] - 1, residual @ residual
    if freedom < 2:
        return None
    squares = residual * source.left_out_residual
    row = int(squares.argmax())
    size = np.sqrt(freedom * squares[row] / max(whole - squares[row], 1e-12 * whole))
    p_value = min(2 * len(residual) * stdtr(freedom, -size), 1.0)
    return Outlier(row, float(np.copysign(size, residual[row])), float(p_value))
