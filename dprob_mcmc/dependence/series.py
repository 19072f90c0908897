"""Correlation in time, within each of some series. At even times it is AR(1)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dprob_mcmc.dependence.component import FOLDS
from dprob_mcmc.dependence.field import CorrelatedField
from dprob_mcmc.dependence.groups import Grouping
from dprob_mcmc.dependence.layout import Loadings
from dprob_mcmc.errors import InputError
from dprob_mcmc.support.arrays import Bools, Floats, Ints

_MOST_LAGS = 20


class TimeField(CorrelatedField):
    """An Ornstein-Uhlenbeck process in each series. A time follows the one before, exactly."""

    word = "time"

    def __init__(self, frame: pd.DataFrame, name: str, series: Grouping, has_noise: bool) -> None:
        self.columns, self.series = (name,), series
        # Complex numbers sort by series, and then by time.
        self._sites, sites = np.unique(
            series.codes + 1j * frame[name].to_numpy(), return_inverse=True
        )
        follows = np.diff(self._sites.real, prepend=-1) == 0
        if not follows.any():
            within = f" within each group of {series.label!r}" if series.by else ""
            raise InputError(
                f"The time {name!r} is constant{within}, so no row comes after another. Leave "
                "time= out, or give the column that orders the rows."
            )
        self._gaps = np.where(follows, np.diff(self._sites.imag, prepend=0), np.inf)
        places = np.arange(len(follows))[:, None] - np.outer(follows, [0, 1])
        extent = np.bincount(self._sites.real[follows].astype(int), self._gaps[follows]).max()
        super().__init__(sites, places, float(np.median(self._gaps[follows])), extent, has_noise)

    def _from_earlier(self, reach: float) -> tuple[Floats, Floats]:
        return np.exp(-self._gaps / reach)[:, None], -np.expm1(-2 * self._gaps / reach)

    def _from_fitted(self, rows: pd.DataFrame, reach: float) -> tuple[Loadings, Floats, Bools]:
        """Bridge the last fitted time of the row's series and the next."""
        codes, is_named = self.series.locate(rows)
        times = rows.get(self.columns[0], pd.Series(np.nan, rows.index)).to_numpy(float)
        is_timed = ~np.isnan(times)
        wanted = np.where(is_timed, codes, -1) + 1j * np.nan_to_num(times)
        either = self._sites.searchsorted(wanted, "right")[:, None] - [1, 0]
        places = either.clip(0, len(self._sites) - 1)
        offsets = self._sites[places] - wanted[:, None]
        is_near = (places == either) & (offsets.real == 0)
        each = np.where(is_near, np.exp(-np.abs(offsets.imag) / reach), 0.0)
        weights = (
            each * (1 - each[:, ::-1] ** 2) / (1 - each.prod(axis=1) ** 2).clip(1e-15)[:, None]
        )
        return Loadings(places, weights), 1 - (weights * each).sum(axis=1), is_named & is_timed

    def _pairs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        longest = int(np.bincount(self._sites.real.astype(int)).max())
        for lag in range(1, min(max(longest // 4, 6), _MOST_LAGS, longest - 1) + 1):
            offsets = self._sites[lag:] - self._sites[:-lag]
            earlier = np.flatnonzero(offsets.real == 0)
            yield earlier, earlier + lag, offsets.imag[earlier]

    def folds(self) -> Ints:
        count = len(self._sites)
        return self.layout.loadings.places[:, 0] * min(FOLDS, count) // count

    @property
    def left_out(self) -> str:
        return f"stretches of {self.columns[0]}"
