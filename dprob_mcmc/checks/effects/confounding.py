"""The curves along which one predictor follows the others.

A reference shrinks a weak curve in b away. If a follows that same curve, what was shrunk is
credited to a. Leaving the reference free along a's own curve removes that bias, as a propensity
score does, and costs nothing where the predictors are not so related.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from dprob_mcmc.reference.data import Data
from dprob_mcmc.reference.fields import Fields
from dprob_mcmc.support.arrays import Floats

_SHARES = np.append(0.0, np.geomspace(0.01, 1.0, 7))
_CHANCES = np.append(0.9, np.full(7, 0.1 / 7))
"""The shares of a predictor's variance that one curve may hold, and their prior chances."""
_NEGLIGIBLE = 0.05
"""A curve of fewer of its predictor's standard deviations than this is dropped."""


def _shrunk_fit(basis: Floats, targets: Floats) -> Floats:
    """The posterior mean of a curve's coefficients, for each column of targets."""
    squares, turn = np.linalg.eigh(basis.T @ basis)
    kept = squares > 1e-9 * squares[-1]
    squares, turn = squares[kept], turn[:, kept]
    sums, signal = turn.T @ (basis.T @ targets), np.outer(_SHARES, squares)
    scores = sums**2 / np.outer(squares, targets.var(axis=0).clip(1e-12))
    evidence = ((signal / (1 + signal)) @ scores - np.log1p(signal).sum(axis=1)[:, None]) / 2
    chances = softmax(evidence + np.log(_CHANCES)[:, None], axis=0)
    return turn @ (sums * ((_SHARES[:, None] / (1 + signal)).T @ chances))


@dataclass(frozen=True)
class Confounding:
    """For each column of some predictors, the part that curves in the other predictors explain."""

    fields: Fields
    loadings: Floats
    """From the fields' basis to those parts, each over its own column's standard deviation."""

    @classmethod
    def of(cls, data: Data, axes: list[int]) -> Self:
        fields = Fields(data)
        if not axes:
            return cls(fields, np.zeros((len(fields.owners), 0)))
        effects = [data.main_effect(axis, data.unit) for axis in axes]
        owners = np.repeat(axes, [columns.shape[1] for columns in effects])
        lines = np.hstack(effects)
        lines = (lines - lines.mean(axis=0)) / lines.std(axis=0).clip(1e-12)
        products, rest = lines.T @ lines, lines.copy()
        for axis in axes:
            own, others = owners == axis, owners != axis
            slopes = np.linalg.lstsq(products[others][:, others], products[others][:, own], 1e-9)[0]
            rest[:, own] -= lines[:, others] @ slopes
        loadings = np.zeros((len(fields.owners), len(owners)))
        axis_of = np.cumsum(~fields.is_curve) - 1  # a curve comes after its line
        for group in np.flatnonzero(fields.is_curve):
            fit = _shrunk_fit(fields.groups[group], rest)
            loadings[fields.owners == group] = fit * (owners != axis_of[group])
        return cls(fields, loadings[:, (fields.basis @ loadings).std(axis=0) > _NEGLIGIBLE])

    def at(self, unit: Floats) -> Floats:
        """The parts at these rows, one a column."""
        if not self.loadings.size:
            return np.zeros((len(unit), 0))
        return self.fields.at(unit) @ self.loadings
