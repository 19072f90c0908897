"""The size and the shape of the reference's noise, summarised for plots and advice."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dprob_mcmc.data.columns import is_factor
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.mixture import Mixture
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.arrays import Floats, Ints, one_blas_thread, spaced

_DRAWS, _ROWS, _BINS, _ROWS_PER_BIN = 60, 150, 10, 20
GRID = np.linspace(-5, 5, 161)
FITTED = None
"""The key that stands for the reference's fitted value, among the names of the predictors."""


def bins(values: pd.Series, least_rows: int = _ROWS_PER_BIN) -> tuple[Ints, pd.Index]:
    """Each row's bin, and the bins' levels or medians."""
    if is_factor(values):
        return values.cat.codes.to_numpy(), values.cat.categories
    count = int(np.clip(len(values) // least_rows, 2, _BINS))
    keys = values if values.nunique() <= count else (rankdata(values) - 0.5) * count // len(values)
    codes = np.unique(keys, return_inverse=True)[1]
    return codes, pd.Index(values.groupby(codes).median())


@dataclass(frozen=True)
class NoiseSummary:
    """The reference's noise at a few of its draws."""

    result: Result
    variances: Floats
    """Its variance: draws x rows."""
    rows: Ints
    densities: Floats
    """The standardised noise's density at those few `rows`: draws x rows x `GRID`."""

    @classmethod
    @one_blas_thread()
    def of(cls, result: Result) -> Self:
        if "plot_noise" not in result.problem.data.response.plots:
            raise InputError(
                "Events and counts have no noise of their own to draw. Use plot_fit, or "
                "plot_counts."
            )
        rows = np.random.default_rng(0).permutation(result.rows)[:_ROWS]
        draws = result.reference.rows(spaced(len(result.points), _DRAWS))
        mixtures = (cast(Mixture, draw.distributions) for draw in draws)
        pairs = [(noise.variance, noise.standard_density(rows, GRID)) for noise in mixtures]
        variances, densities = map(np.array, zip(*pairs, strict=True))
        return cls(result, variances, rows, densities)

    @property
    def fitted(self) -> Floats:
        return self.result.by_row("fitted") / self.result.problem.data.root

    def spreads(self, **others: Floats) -> dict[str | None, pd.DataFrame]:
        """By bin, the reference's standard deviation with its 90% interval, and its residuals'.

        The predictor along which it changes most comes first. `others` are variances by row, for
        further columns.
        """
        problem, tables, changes = self.result.problem, {}, {}
        squares = (problem.data.y - problem.data.root * self.fitted) ** 2
        if problem.data.structure:  # the noise is that of the whitened rows
            squares = self.result.by_row("standardised_residual") ** 2 * self.variances.mean()
        axes: dict[str | None, pd.Series] = dict(problem.frame[problem.predictors].items())
        if len(axes) > 1:
            axes[FITTED] = pd.Series(self.fitted)
        for name, values in axes.items():
            codes, index = bins(values)
            counts = np.bincount(codes)
            sds = np.sqrt([np.bincount(codes, row) / counts for row in [squares, *self.variances]])
            lower, middle, upper = np.quantile(sds[1:], [0.05, 0.5, 0.95], axis=0)
            columns = {"sd": middle, "lower": lower, "upper": upper, "residuals": sds[0]}
            columns |= {k: np.sqrt(np.bincount(codes, v) / counts) for k, v in others.items()}
            tables[name] = pd.DataFrame(columns, index=index)
            shown = middle if "spread" in self.result.aspects else sds[0].clip(1e-300)
            changes[name] = float(np.log(shown)[codes].std())
        return {name: tables[name] for name in sorted(tables, key=lambda name: -changes[name])}

    def contrast(self) -> tuple[str, Floats, Floats] | None:
        """The predictor whose halves differ most in shape, if any clearly do, with the densities
        for its lower half and its upper."""
        problem, contrasts = self.result.problem, []
        densities = self.densities.mean(axis=0)
        for name, values in zip(problem.predictors, problem.data.unit[self.rows].T, strict=True):
            is_low = rankdata(values) <= len(values) / 2
            if is_low.any() and not is_low.all() and not is_factor(problem.frame[name]):
                low, high = densities[is_low].mean(axis=0), densities[~is_low].mean(axis=0)
                contrasts.append((float(np.trapezoid(np.abs(low - high), GRID)), name, low, high))
        best = max(contrasts, key=lambda entry: entry[0], default=None)
        return best[1:] if best and best[0] > 0.15 else None
